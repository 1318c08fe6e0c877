"""`covarisk token`: works on the database itself, so it needs no server and no token."""

from typing import Annotated

from typer import Argument, Option, Typer

from covarisk_service.cli.output import print_table

app = Typer(help="Make, list and revoke access tokens.", no_args_is_help=True)


@app.command()
def create(
    name: Annotated[str, Argument(help="Who holds it; the audit trail shows this.")],
    role: Annotated[str, Option(help="reader, trainer or admin.")] = "reader",
    book: Annotated[list[str] | None, Option(help="Limit it to this portfolio; may be repeated.")] = None,
) -> None:
    """Print a new token, once. From the first one on, every request needs a token."""
    from covarisk_service.actions.admin.tokens import NewToken, create_token
    from covarisk_service.actions.callers import operator
    from covarisk_service.actions.context import open_service

    token = NewToken.parse({"name": name, "role": role, "books": book or None})
    with open_service() as service:
        print(create_token(service, operator(), token))


@app.command("list")
def list_all() -> None:
    """List tokens, without their secrets."""
    from covarisk_service.actions.admin.tokens import list_tokens
    from covarisk_service.actions.callers import operator
    from covarisk_service.actions.context import open_service

    with open_service() as service:
        tokens = list_tokens(service, operator())
    rows = [
        (
            token.name,
            token.role,
            ", ".join(token.books or ["(all)"]),
            f"{token.created_at:%Y-%m-%d}",
            f"{token.revoked_at:%Y-%m-%d}" if token.revoked_at else "",
        )
        for token in tokens
    ]
    print_table(("Name", "Role", "Books", "Created", "Revoked"), rows, text_columns=5)


@app.command()
def revoke(name: str) -> None:
    """Revoke a token, with effect from the next request."""
    from covarisk_service.actions.admin.tokens import revoke_token
    from covarisk_service.actions.callers import operator
    from covarisk_service.actions.context import open_service

    with open_service() as service:
        revoke_token(service, operator(), name)
