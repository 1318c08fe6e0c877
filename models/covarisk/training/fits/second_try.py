"""`smoother: auto` keeps the grid spline while its held-out error is fine, and else searches the rest."""

from dataclasses import replace

from covarisk.surfaces.grid_sheet import GridSheet
from covarisk.surfaces.model import Model
from covarisk.surfaces.settings import TrainSettings

_FINE = TrainSettings().max_error  # a stricter gate than this needs more paths, not another smoother


def worth_a_search(model: Model) -> bool:
    report = model.report
    return (
        model.settings.smoother == "auto"
        and any(isinstance(sheet, GridSheet) for sheet in model.sheets)
        and not report.passed
        and _held_out(model) > max(_FINE * report.loss_deviation, 2 * report.label_noise)
    )


def better_of(grid: Model, searched: Model) -> Model:
    """Both were checked against fresh labels in the same way. The report keeps the loser's trials too."""
    best = min(grid, searched, key=lambda model: (not model.report.passed, _held_out(model)))
    choice = {
        "surfaces": "all, by the book's tail error",
        "winner": {"design": "grid" if best is grid else "scattered"},
        "error": _held_out(best),
        "trials": [
            {"smoother": {"kind": "spline", "design": "grid"}, "error": _held_out(grid)},
            {"smoother": {"kind": "auto", "design": "scattered"}, "error": _held_out(searched)},
        ],
    }
    return replace(
        best,
        timings={phase: seconds + searched.timings[phase] for phase, seconds in grid.timings.items()},
        report=best.report.model_copy(update={"tuning": [choice, *searched.report.tuning]}),
    )


def _held_out(model: Model) -> float:
    return max(model.report.tail_error, model.report.cover_tail_error or 0.0)
