"""What a prepared book says of itself: what was refitted and why, and what its figures leave out."""

from collections.abc import Sequence

from covarisk.books.warnings import estimate_warnings, frozen_rate_warnings, frozen_vol_warnings
from covarisk.core.errors import listed
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.positions.smile_misses import misses_in_scenarios
from covarisk.surfaces.model import Model

_MOST_NAMED = 20  # contracts in one warning
_ONE_CLOSE = "scripts and contracts under local volatility are fitted to each market"
_JOINT_ONLY = "a joint model covers only the close and the positions that it was trained on"
_OUTSIDE = "their market is outside the model's cover"


def book_warnings(
    model: Model, ledger: Ledger, new: Sequence[Holding], moved: Sequence[Holding]
) -> list[str]:
    """`new` were refitted as the model does not know them, and `moved` as its sheets no longer serve."""
    warnings, is_trained = [], bool(model.timings)
    why_new = "they are new since training" if is_trained else "their book has no trained model"
    if is_trained and model.trained_days and (refits := [*new, *moved]):
        warnings.append(
            f"{len(refits)} contracts were refitted for this horizon, as the model was trained for "
            f"{model.trained_days} days: {_named(refits)}."
        )
        new = moved = ()
    if not model.report.passed:
        warnings.append(f"The model failed validation. {model.report.reason}")
    for holdings, why in (
        (new, _JOINT_ONLY if model.joint else why_new),
        ([holding for holding in moved if holding.is_fitted_for_one_close], _ONE_CLOSE),
        ([holding for holding in moved if not holding.is_fitted_for_one_close], _OUTSIDE),
    ):
        if holdings:
            warnings.append(
                f"{len(holdings)} contracts were refitted for this close, because {why}: {_named(holdings)}."
            )
    warnings += misses_in_scenarios(ledger.live(), model.settings.horizon_days)
    return warnings + frozen_vol_warnings(ledger) + frozen_rate_warnings(ledger) + estimate_warnings(ledger)


def _named(holdings: Sequence[Holding]) -> str:
    return listed((holding.label for holding in holdings), _MOST_NAMED)
