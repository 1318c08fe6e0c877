"""Stress losses and Greeks as text, CSV or JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from covarisk_service.cli.flags import common as options
from covarisk_service.cli.output import amount, print_data, print_table, print_warnings


@dataclass(frozen=True)
class Output:
    as_json: options.AsJson = False
    as_csv: options.AsCsv = False

    def show(self, kind: str, answer: dict[str, Any]) -> None:
        print_warnings(answer["warnings"])
        if self.as_json or self.as_csv:
            print_data(f"/{kind}", answer, as_json=self.as_json)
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
