"""The rows that `GET /losses` makes as CSV."""

from typing import Any

from covarisk.analytics.losses import loss_columns


def loss_rows(reply: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each scenario. What holds for all stands once, in the first."""
    shared = {
        "run_id": reply["run_id"],
        "warnings": " ".join(reply["warnings"]),
        "currency": reply.get("currency"),
    }
    if "losses" not in reply:  # a stored run, whose replay gives them
        return [
            {name: reply[name] for name in ("as_of", "scenario_model", "scenarios", "seed", "digest")}
            | shared
        ]
    columns = {"scenario": range(reply["scenarios"])} | loss_columns(reply)
    first, *others = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    return [first | shared, *others]
