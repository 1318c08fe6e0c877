"""Flags that several commands share. One left out takes the library's default."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from covarisk_service.cli.client import Client

AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
AsCsv = Annotated[bool, Option("--csv", help="Print CSV.")]
DryRun = Annotated[bool, Option("--dry-run", help="Store nothing; show what would be stored.")]
Seed = Annotated[int | None, Option(help="Makes the result repeatable.")]
Pricing = Annotated[str | None, Option(help="auto (default), or simulate: no formula for an option's price.")]
InnerPaths = Annotated[int | None, Option(help="Simulated payoffs for each contract.")]
AsOf = Annotated[str | None, Option(help="The market's date; by default the latest.")]
Fields = Annotated[
    list[str] | None, Option("--set", help="Any other field of the route, as NAME=VALUE; may be repeated.")
]


@dataclass(frozen=True)
class Server:
    url: Annotated[str, Option(envvar="COVARISK_URL", help="The server.")] = "http://127.0.0.1:8000"

    def connect(self) -> "Client":
        from covarisk_service.cli.client import connect

        return connect(self.url)


def given_flags(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def json_flag(name: str, text: str | None) -> Any:
    from covarisk import InputError
    from covarisk_service.json_text import decode_json

    try:
        return None if text is None else decode_json(text.encode(errors="replace"))
    except InputError as error:
        raise InputError(f"--{name}: {error}") from None


def set_fields(pairs: list[str] | None) -> dict[str, Any]:
    """A value that starts with a brace or a bracket is JSON; the server reads numbers from text."""
    from covarisk import InputError

    fields = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {pair!r}")
        fields[name.replace("-", "_")] = json_flag("set", text) if text.startswith(("{", "[")) else text
    return fields
