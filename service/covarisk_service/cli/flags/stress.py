"""The flags of stress tests and Greeks, which are the same for files and for a server, and their output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from covarisk_service.cli.flags import common as options
from covarisk_service.cli.flags.common import given_flags
from covarisk_service.cli.output import amount, print_json, print_table, print_warnings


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


@dataclass(frozen=True)
class Output:
    as_json: options.AsJson = False
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False

    def show(self, kind: str, answer: dict[str, Any]) -> None:
        from covarisk.core.csv_text import csv_text
        from covarisk_service.api.csv_tables import TABLES

        print_warnings(answer["warnings"])
        if self.as_json:
            print_json(answer)
        elif self.as_csv:
            print(csv_text(TABLES[f"/{kind}"](answer)), end="")
        elif kind == "stress":
            _print_stress(answer)
        else:
            _print_greeks(answer)


def _figure(row: Mapping[str, Any], name: str = "loss") -> str:
    """With its standard error, where it is simulated."""
    error = row["standard_error" if name == "loss" else f"{name}_standard_error"]
    return amount(row[name]) + (f" ± {amount(error)}" if error else "")


def _print_stress(answer: Mapping[str, Any]) -> None:
    if cells := answer.get("grid"):
        losses = {(cell.get("spot_shock"), cell.get("vol_shock")): _figure(cell) for cell in cells}
        spots, vols = (list(dict.fromkeys(axis)) for axis in zip(*losses, strict=True))
        headers = ["Spot", *("Loss" if vol is None else f"Vol {vol:+.1%}" for vol in vols)]
        table = [
            ["" if spot is None else f"{spot:+.1%}", *(losses[spot, vol] for vol in vols)] for spot in spots
        ]
        print_table(headers, table)
        print("\nThe worst of these:")
    elif rows := answer.get("rows"):
        worst = max(range(len(rows)), key=lambda row: rows[row]["loss"])
        print(f"Scenario {worst + 1}, the worst of {len(rows):,}:")
    positions = [[position["id"], position["summary"], _figure(position)] for position in answer["positions"]]
    print_table(
        ["Id", "Contract", "Loss"], [*positions, ["Total", answer.get("currency") or "", _figure(answer)]], 2
    )
    print()
    factors = [[factor["id"], f"{factor['move']:+.2%}", _figure(factor)] for factor in answer["factors"]]
    print_table(
        ["Factor", "Move", "Loss alone"], [*factors, ["Interaction", "", amount(answer["interaction"])]]
    )


def _print_greeks(answer: Mapping[str, Any]) -> None:
    rows = []
    total: dict[str, Any] = {**answer, "id": "Total", "summary": answer.get("currency") or ""}
    for holder in [*answer["positions"], total]:
        names, theta = [holder["id"], holder["summary"]], _figure(holder, "theta")
        for factor in holder["factors"]:
            rows.append(
                [*names, factor["id"], *(_figure(factor, name) for name in ("delta", "gamma", "vega")), theta]
            )
            names, theta = ["", ""], ""
    print_table(["Id", "Contract", "Factor", "Delta", "Gamma", "Vega", "Theta"], rows, 3)
