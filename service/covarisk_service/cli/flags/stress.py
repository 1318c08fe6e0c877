"""The flags of stress tests and Greeks, which are the same for files and for a server."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from covarisk_service.cli.flags import common as options
from covarisk_service.cli.flags.common import given_flags


def _move(help_text: str, *names: str) -> Any:
    return Option(*names, help=help_text, rich_help_panel="The move")


@dataclass(frozen=True)
class Move:
    spot_shock: Annotated[
        list[str] | None, _move("As SPX=-0.2, or *=-0.2 for the rest; may be repeated.")
    ] = None
    vol_shock: Annotated[list[str] | None, _move("The same for vols: SPX=0.5 is half as much again.")] = None
    rate_shock: Annotated[list[str] | None, _move("Added to rates: USD=0.01 is 100 basis points.")] = None
    skew_shock: Annotated[list[str] | None, _move("Steepens a surface's smile: SPX=0.5.")] = None
    spread_shock: Annotated[list[str] | None, _move("Added to a credit spread: BBB=0.01.")] = None
    propagate: Annotated[bool | None, _move("Move what is not named by its correlation with what is.")] = None
    grid_spots: Annotated[str | None, _move("A grid's spot shocks, as -0.1,0,0.1.")] = None
    grid_vols: Annotated[str | None, _move("A grid's vol shocks, as 0,0.5.")] = None
    grid_symbol: Annotated[str | None, _move("What the grid moves; by default all that is not named.")] = None
    start: Annotated[str | None, _move("With --end: replay the moves between two past closes.")] = None
    end: Annotated[str | None, _move("The later of those closes.")] = None

    def fields(self) -> dict[str, Any]:
        """Those of a `Stress`. Numbers stay text, which it reads."""
        grid = given_flags(
            spot_shocks=self.grid_spots and self.grid_spots.split(","),
            vol_shocks=self.grid_vols and self.grid_vols.split(","),
            symbol=self.grid_symbol,
        )
        fields = given_flags(propagate=self.propagate, grid=grid or None, start=self.start, end=self.end)
        shocks = {name: pairs for name, pairs in vars(self).items() if name.endswith("_shock") and pairs}
        return fields | {f"{name}s": _by_name(name, pairs) for name, pairs in shocks.items()}


def _by_name(flag: str, pairs: Sequence[str]) -> dict[str, str]:
    from covarisk import InputError

    moves: dict[str, str] = {}
    for pair in pairs:
        name, _, move = pair.rpartition("=")  # a symbol may hold one too, as ES=F does
        if not name or name in moves:
            raise InputError(f"--{flag.replace('_', '-')} takes NAME=MOVE, once for each name, not {pair!r}")
        moves[name] = move
    return moves


@dataclass(frozen=True)
class Valuing:
    pricing: options.Pricing = None
    inner_paths: options.InnerPaths = None
    seed: Annotated[int | None, Option(help="For contracts that have no formula; 0 by default.")] = None

    def fields(self) -> dict[str, Any]:
        return given_flags(**vars(self))
