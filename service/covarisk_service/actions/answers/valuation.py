"""A stored book's or a group's positions, valued at the latest market."""

import datetime as dt
import time
from dataclasses import replace

from pydantic import Field

from covarisk import DeadlineError, InputError, Market, Portfolio, StateError, price
from covarisk.core.fields import if_any
from covarisk.core.notices import Notice, notices_of
from covarisk.readers.positions.at_market.marks import beside_marks
from covarisk_service.actions.answers.kinds.direct import positions_of
from covarisk_service.actions.answers.resolving import NOT_A_BOOK, BookChoice, BookRef, resolve
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import View
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.marking import BookFile, marked
from covarisk_service.actions.inputs.books.portfolios import (
    LeftOutRow,
    find_portfolio,
    left_out_rows,
    load_portfolio,
    summary_of,
)
from covarisk_service.actions.inputs.markets import load_market

VALUATION_SECONDS = 60.0
_BYTES_PER_POSITION = 800


class ValuedPosition(View):
    id: str
    summary: str
    quantity: float
    unit_value: float | None = None
    value: float | None = None
    mark: float | None = if_any("Its price in the file of the positions")
    quoted_value: float | None = if_any(
        "Our value in the mark's units: in its own currency, and a bond clean"
    )


class Valuation(View):
    revision: int = Field(description="0 for a group")
    as_of: dt.date | None = None
    currency: str | None = None
    value: float | None = None
    standard_error: float | None = None
    positions: list[ValuedPosition]
    warnings: list[str] = Field(description="With the reason, if there are no values")
    positions_as_of: dt.date | None = None
    notices: list[Notice] = Field(default_factory=list)
    left_out: list[LeftOutRow] = Field(default_factory=list, description="Rows of its file")


def value_book(service: Service, caller: Caller, name: str, started: float) -> Valuation:
    """Priced directly, so a book needs no model for this."""
    with service.database.read() as connection:
        (tree := Tree(connection)).require(connection, caller, "reader", name)
        revision = find_portfolio(connection, name).revision if name in tree.books else NOT_A_BOOK
        left_out = left_out_rows(connection, name, revision) if revision else []
        day = summary_of(connection, name, revision).as_of if revision else None
    try:
        valuation = _priced(service, name, started + 0.9 * VALUATION_SECONDS)
    except (InputError, StateError, DeadlineError) as error:
        portfolio = load_portfolio(service, name, revision) if revision else Portfolio(positions=())
        positions = [
            ValuedPosition(id=own, summary=position.summary(), quantity=position.quantity)
            for own, position in zip(portfolio.ids(), portfolio.positions, strict=True)
        ]
        valuation = Valuation(
            revision=revision, positions=positions, warnings=[f"There are no values: {error}"]
        )
    return valuation.model_copy(
        update={"left_out": left_out, "positions_as_of": day, "notices": notices_of(valuation.warnings)}
    )


def _priced(service: Service, name: str, deadline: float) -> Valuation:
    resolved = resolve(service, [BookChoice(name)], None, models={})
    [ref], known = resolved.books, resolved.known

    def keep_time(_: float) -> None:
        if time.monotonic() > deadline:
            raise DeadlineError("pricing takes too long here; use `covarisk price`")

    def load() -> tuple[Valuation, int]:
        market, portfolio = load_market(service, resolved.market), positions_of(service, resolved, ref)
        prices = price(
            market, portfolio, seed=0, closes=known.of(service, portfolio.symbols), progress=keep_time
        )
        marks = _marks(service, ref, portfolio, market)
        rows = [dict(row) | marks.get(row.id, {}) for row in prices.positions]
        valuation = Valuation.model_validate(
            dict(prices) | {"revision": ref.revision, "as_of": market.as_of, "positions": rows}
        )
        return valuation, _BYTES_PER_POSITION * (1 + len(prices.positions))

    key = "valuation", ref, repr(resolved.members), resolved.market, known.snapshot.digest
    valuation = service.cache.get(key, load, deadline)
    return valuation.model_copy(update={"warnings": [*valuation.warnings, *resolved.warnings]})


def _marks(service: Service, ref: BookRef, held: Portfolio, market: Market) -> dict[str, dict[str, float]]:
    """By position id."""
    with service.database.read() as connection:
        file = BookFile.fetch(connection, ref.portfolio, ref.revision)
    if not (file and file.read.marks):
        return {}
    try:
        read = marked(service, file._replace(implies_vols=False), market.as_of)[0]  # for the marks' units
    except InputError:
        return {}
    checks = beside_marks(replace(read, portfolio=held), market)
    return {one.id: {"mark": one.mark, "quoted_value": one.unit_value} for one in checks}
