"""The smoother that a user names, or the search that stands behind `auto`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.smoothers.base import FEW_DIMENSIONS, Smoother
from covarisk.smoothers.compact import Compact
from covarisk.smoothers.krr import Krr
from covarisk.smoothers.linear import Linear
from covarisk.smoothers.polynomial import Polynomial
from covarisk.smoothers.spline import Spline
from covarisk.smoothers.tuning import Tuning, best_of, candidates

_HELD_OUT = 2000  # labels are noisy, and fewer cannot tell a good fit from a fair one
_QUADRATICS = Linear(degree=1), Linear(degree=2), Polynomial(degree=2)
# One of many flexible rivals often beats a true quadratic by a few labels' worth of squared error.
_BY_LUCK = 1 + 6 / _HELD_OUT
_MOST_TERMS = 1300  # of a basis that is tried unasked
_MOST_WEIGHTS = 400  # of the network, whose cost is their square
_POINTS_A_WEIGHT = 8  # at least, or the network would follow the labels' noise


class Fitted(Protocol):
    def predict(self, x: Array) -> Array: ...


@dataclass(frozen=True)
class Learner:
    """One book's smoother, with its hyperparameters settled."""

    smoother: Any  # one of ours, or a scikit-learn regressor
    tuning: Tuning | None = None

    def fit(self, x: Array, y: Array, seed: int) -> Fitted:
        if isinstance(self.smoother, Smoother):
            centre = x.mean(0)
            return _Centred(self.smoother.fit(x - centre, y, seed), centre)
        return _Regression(self.smoother, x, y, seed)

    def described(self) -> dict[str, Any]:
        return self.tuning.winner if self.tuning else {"kind": repr(self.smoother)}

    def warnings(self, factor_count: int) -> list[str]:
        return self.smoother.warnings(factor_count) if self.tuning else []


def predicted(pair: list[Fitted], factors: Array) -> Array:
    """Losses [2, n]."""
    return np.array([surface.predict(factors) for surface in pair])


def check_smoother(smoother: Any) -> None:
    """Before anything is simulated."""
    if isinstance(smoother, str | Mapping):
        _named(smoother, 1, 1)
    elif isinstance(smoother, type):
        raise InputError(f"smoother: pass an instance, such as {smoother.__name__}(), and not the class")
    elif not (hasattr(smoother, "fit") and hasattr(smoother, "predict")):
        raise InputError(
            'smoother: give a name such as "auto", a mapping with its "kind" and hyperparameters, or a '
            f"scikit-learn regressor, which has fit and predict; got {smoother!r:.60}"
        )


def learner_for(smoother: Any, x: Array, y: Array, seed: int) -> Learner:
    if not isinstance(smoother, str | Mapping):
        return Learner(smoother)
    tried = _named(smoother, *x.shape)
    winner, tuning = best_of(tried, x - x.mean(0), y, seed=seed, held_out=_HELD_OUT)
    errors = {
        rival: trial.error for rival, trial in zip(tried, tuning.trials, strict=True) if rival in _QUADRATICS
    }
    if smoother == "auto" and (error := min(errors.values())) ** 2 <= _BY_LUCK * tuning.error**2:
        winner = min(errors, key=errors.__getitem__)
        tuning = tuning.model_copy(update={"winner": winner.to_json(), "error": error})
    return Learner(winner, tuning)


def rough_learner(x: Array, y: Array, seed: int) -> Learner:
    """Good enough to say which scenarios lie in the tails."""
    return Learner(*best_of(_rough(*x.shape), x - x.mean(0), y, seed=seed, held_out=1))


def _named(smoother: str | Mapping[str, Any], points: int, factor_count: int) -> list[Smoother]:
    fixed = {"kind": smoother} if isinstance(smoother, str) else dict(smoother)
    kind = fixed.pop("kind", "auto")
    if kind == "auto" and not fixed:
        return _shortlist(points, factor_count)
    return candidates([kind], fixed, points, factor_count)


def _rough(points: int, factor_count: int) -> list[Smoother]:
    quadratic = [Polynomial.parse(choice) for choice in Polynomial.candidates(points, factor_count)[:1]]
    width = _network_width(points, factor_count, 8)
    return [Linear(degree=1), Linear(degree=2), *quadratic, Compact(width=width, steps=20, rough=True)]


def _shortlist(points: int, factor_count: int) -> list[Smoother]:
    """A few of each shape: smooth, kinked in single factors, and kinked along mixes of them.

    It needs no torch, so that the answer is the same on every installation.
    """
    most = min(points // 3, _MOST_TERMS)
    found: list[Smoother] = [Linear(degree=1), Linear(degree=2)]
    found += [Polynomial.parse(choice) for choice in Polynomial.candidates(points, factor_count)]
    found += [Linear(hinges=hinges) for hinges in (3, 8, 24) if factor_count * (2 + hinges) <= most]
    if factor_count > 1 and factor_count**2 * 8 <= most / 3:
        found.append(Linear(hinges=6, cross=1))
    if factor_count <= 2:
        found.append(Spline(intervals=48) if factor_count == 1 else Spline(intervals=12, other_intervals=12))
    if factor_count <= FEW_DIMENSIONS:
        centres = min(64 * factor_count, 320)
        found += [
            Krr(kernel="matern52", length_scale=2, stretch=0.5, centres=centres),
            Krr(kernel="matern32", length_scale=1.5, stretch=0.5, centres=centres),
        ]
    else:
        found.append(Krr(length_scale=4, trend=2, centres=320))
    return [*found, Compact(width=_network_width(points, factor_count, 12))]


def _network_width(points: int, factor_count: int, widest: int) -> int:
    """A hidden unit has a weight for each factor, a bias and a weight in the output."""
    weights = min(_MOST_WEIGHTS, points // _POINTS_A_WEIGHT)
    return int(np.clip(weights // (factor_count + 2), 2, widest))


@dataclass(frozen=True)
class _Centred:
    """Many factors are fitted in single precision, which would lose small moves about a large level."""

    surface: Fitted
    centre: Array

    def predict(self, x: Array) -> Array:
        return self.surface.predict(x - self.centre)


class _Regression:
    """A copy of the user's regressor, fitted to the factors as `outer` gave them."""

    def __init__(self, regressor: Any, x: Array, y: Array, seed: int) -> None:
        from sklearn.base import clone

        self._regressor = clone(regressor, safe=False)
        parameters = self._regressor.get_params() if hasattr(regressor, "get_params") else {}
        if open_seeds := [
            name for name, value in parameters.items() if name.endswith("random_state") and value is None
        ]:
            self._regressor.set_params(**dict.fromkeys(open_seeds, seed % 2**32))
        self._regressor.fit(x.copy(), y.copy())

    def predict(self, x: Array) -> Array:
        fitted = np.asarray(self._regressor.predict(x.copy()), float)
        name = type(self._regressor).__name__
        if fitted.size != len(x):
            raise InputError(f"smoother: {name} predicted shape {fitted.shape} for {len(x)} rows")
        if not np.isfinite(fitted).all():
            raise InputError(f"smoother: {name} predicted NaN or infinity")
        return fitted.reshape(-1)
