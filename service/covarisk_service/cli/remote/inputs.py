"""`covarisk client`: listing what is stored, and taking mistakes back."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.remote.replies import Remote, path_of

_Withdrawn = Annotated[bool, Option("--withdrawn", help="List the withdrawn ones.")]
_Which = Annotated[str, Argument(help="The market's date, the book's id, or the symbol.")]
_ImpliedVols = Annotated[
    bool, Option("--implied-vols", help="The symbol's implied vols, and not its closes.")
]
_BOOK_COLUMNS = "id revision as_of is_dated positions live_version created_at created_by"


class Stored(StrEnum):
    market = "market"
    book = "book"
    prices = "prices"


_ROUTES = {Stored.market: "markets", Stored.book: "portfolios", Stored.prices: "prices"}


@with_flag_groups
def books(remote: Remote, withdrawn: _Withdrawn = False) -> None:
    """List the books."""
    remote.show(
        "/portfolios", remote.call("GET", "/portfolios", params={"withdrawn": withdrawn}), _BOOK_COLUMNS
    )


@with_flag_groups
def markets(remote: Remote, withdrawn: _Withdrawn = False) -> None:
    """List the markets, newest first."""
    reply = remote.call("GET", "/markets", params={"withdrawn": withdrawn})
    remote.show("/markets", reply, "as_of revision underlyings created_at created_by")


@with_flag_groups
def revisions(book: str, remote: Remote) -> None:
    """List a book's revisions, newest first."""
    remote.show("/portfolios", remote.call("GET", path_of("portfolios", book, "revisions")), _BOOK_COLUMNS)


@with_flag_groups
def values(portfolio: Annotated[str, Option(help="A book or a group.")], remote: Remote) -> None:
    """Each position's value at the latest market."""
    reply = remote.call("GET", path_of("portfolios", portfolio, "values"))
    remote.show("/portfolios/{id}/values", reply, "id summary quantity unit_value value")


@with_flag_groups
def withdraw(what: Stored, which: _Which, remote: Remote, implied_vols: _ImpliedVols = False) -> None:
    """Withdraw a market, a book or a symbol's prices. It can be restored, and old runs still replay."""
    reply = remote.call(
        "DELETE", path_of(_ROUTES[what], which), params={"kind": "implied_vols"} if implied_vols else {}
    )
    remote.report(reply, f"{which} is withdrawn.")


@with_flag_groups
def restore(what: Stored, which: _Which, remote: Remote, implied_vols: _ImpliedVols = False) -> None:
    """Restore what was withdrawn."""
    path = path_of(_ROUTES[what], which, "restore")
    remote.report(
        remote.call("POST", path, params={"kind": "implied_vols"} if implied_vols else {}),
        f"{which} is restored.",
    )


@with_flag_groups
def rename(book: str, new_id: str, remote: Remote) -> None:
    """Rename a book. Its models, limits, groups, tokens and history follow it."""
    remote.report(
        remote.call("POST", path_of("portfolios", book, "rename"), json={"id": new_id}),
        f"{book} is now {new_id}.",
    )


@with_flag_groups
def revert(book: str, revision: int, remote: Remote) -> None:
    """Go back to a book's earlier revision."""
    reply = remote.call("POST", path_of("portfolios", book, "revert"), json={"revision": revision})
    remote.report(reply, f"Revision {revision} of {book} is stored again, as revision {reply['revision']}.")


@with_flag_groups
def remove_demo(remote: Remote) -> None:
    """Withdraw the demo's books and market."""
    remote.report(remote.call("DELETE", "/demo"), "The demo is removed.")
