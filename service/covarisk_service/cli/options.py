"""Flags that several commands share. One left out takes the library's default."""

from typing import Annotated, Any

from typer import Option

AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Seed = Annotated[int | None, Option(help="Makes the result repeatable.")]
Pricing = Annotated[str | None, Option(help="auto (default), or simulate: no formula for an option's price.")]
InnerPaths = Annotated[int | None, Option(help="Simulated payoffs for each contract.")]


def training_flag(help_text: str) -> Any:
    return Option(help=help_text, rich_help_panel="Training")


def estimating_flag(help_text: str) -> Any:
    return Option(help=help_text, rich_help_panel="Estimating")


def given_flags(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def json_flag(name: str, text: str | None) -> Any:
    from covarisk import InputError
    from covarisk_service.json_text import decode_json

    try:
        return None if text is None else decode_json(text.encode(errors="replace"))
    except InputError as error:
        raise InputError(f"--{name}: {error}") from None
