"""Options on the sum, the least or the greatest of weight · price over several names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from covarisk.core.arrays import Array, Values
from covarisk.core.errors import listed
from covarisk.core.fields import Number, Positive, Symbol, lower_case
from covarisk.dynamics.base import Conditions
from covarisk.instruments.base import Option, State
from covarisk.instruments.claim import Leg, Valuation
from covarisk.instruments.least_of import least_of
from covarisk.instruments.multi_name import (
    LEAST_DEVIATION,
    MOST_NAMES,
    Coordinates,
    MultiNameClaim,
    by_symbol,
    jointly_until,
    squashed,
)
from covarisk.instruments.views import Snapshot

_COMBINE = {"sum": np.add, "min": np.minimum, "max": np.maximum}
_FLOATS_AT_ONCE = 2**17  # stays in a core's cache
_LARGEST_LOG = 60.0  # keeps float32 finite


def _blocks_of_logs(starts: Array, slopes: Array, shocks: Array) -> Iterator[Array]:
    """Log prices [points, names, paths], a few points at a time."""
    size = max(_FLOATS_AT_ONCE // shocks.size, 1)
    for first in range(0, len(starts), size):
        logs = slopes[first : first + size, :, None] * shocks
        logs += starts[first : first + size, 0, :, None]
        yield logs


def _around_strike(
    sign: float, long: Array, short: Array, deviation: Array, more: list[Array]
) -> Coordinates:
    """For the payoff (sign · (long − short))⁺, given both forwards and the deviation of their log ratio."""
    z = np.log(long / short) / deviation
    width, bend = deviation * 2 * long * short / (long + short), np.exp(-1.7 * np.abs(z))
    baseline = np.maximum(sign * (long - short), 0) + width * np.log1p(bend) / 1.7  # the kink, rounded off
    # The learnt part grows no faster than the payoff, and fades far out of the money.
    unit = (deviation * long if sign > 0 else width) / (1 + np.minimum(sign * z / 3, 0) ** 2)
    return Coordinates(np.column_stack([squashed(z, 3.0), np.sqrt(deviation), *more]), baseline, unit)


@dataclass(frozen=True)
class PutOnSum(MultiNameClaim):
    """(1 − Σ ±S)⁺ on martingales that start at exp(x). A call is this put plus a forward."""

    signs: tuple[float, ...]

    @property
    def picks_a_name(self) -> bool:
        return False

    def mean_payoffs(
        self, starts: Array, slopes: Array, rates: Array, shocks: Array, weights: Array
    ) -> Array:
        signs = np.array(self.signs, np.float32)
        sums = (signs @ np.exp(logs, out=logs) for logs in _blocks_of_logs(starts, slopes, shocks))
        return np.concatenate([np.maximum(1 - total, 0) @ weights for total in sums])

    def coordinates(self, x: Array, conditions: Conditions, correlation: Array) -> Coordinates:
        forwards, held = np.exp(x), np.array(self.signs) > 0
        long, short = forwards @ held, 1 + forwards @ ~held
        shares = forwards / np.where(held, long[:, None], -short[:, None])  # the log ratio's gradient
        exposures = shares * conditions.spread
        pulls = exposures @ correlation  # each shock's covariance with the log ratio
        variance = np.einsum("ij,ij->i", exposures, pulls) + LEAST_DEVIATION**2
        deviation = np.sqrt(variance)
        # The log ratio's curvature gives its skew, and how far the names stray from each other.
        betas = pulls * conditions.spread
        skew = np.einsum("ij,ij,ij->i", shares, betas, betas)
        skew += ((shares * betas) @ ~held) ** 2 - ((shares * betas) @ held) ** 2
        stray = np.einsum("ij,ij->i", exposures, conditions.spread) / deviation
        more = [squashed(skew / (variance * deviation), 1.0), squashed(stray, 2.0)]
        more.append(exposures * pulls / variance[:, None])
        return _around_strike(-1.0, long, short, deviation, more)


@dataclass(frozen=True)
class OptionOnExtreme(MultiNameClaim):
    """(sign · (the least or greatest S − 1))⁺ on martingales that start at exp(x)."""

    sign: float
    least: bool

    def mean_payoffs(
        self, starts: Array, slopes: Array, rates: Array, shocks: Array, weights: Array
    ) -> Array:
        extremes = (
            logs.min(1) if self.least else logs.max(1) for logs in _blocks_of_logs(starts, slopes, shocks)
        )
        prices = (np.exp(np.minimum(logs, _LARGEST_LOG)) for logs in extremes)
        return np.concatenate([np.maximum(self.sign * (price - 1), 0) @ weights for price in prices])

    def coordinates(self, x: Array, conditions: Conditions, correlation: Array) -> Coordinates:
        side = 1.0 if self.least else -1.0
        law = least_of(side * (x - conditions.spread**2 / 2), conditions.spread, correlation)
        forward = np.exp(side * law.mean + law.deviation**2 / 2)
        more = [*law.shape, law.shares]
        return _around_strike(self.sign, forward, np.ones(len(x)), law.deviation, more)


class Basket(Option):
    type: Literal["basket"] = "basket"
    strike: Positive
    weights: Annotated[
        dict[Symbol, Number],
        Field(min_length=1, max_length=MOST_NAMES, description="A sum may have negative ones: a spread"),
        AfterValidator(by_symbol),
    ]
    combine: Annotated[Literal["sum", "min", "max"], BeforeValidator(lower_case)]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if idle := [symbol for symbol, weight in self.weights.items() if abs(weight) < 1e-12]:
            raise ValueError(f"weights gives 0 to {listed(idle)}; leave out a name that does not count")
        negative = [symbol for symbol, weight in self.weights.items() if weight < 0]
        if negative and self.combine != "sum":
            raise ValueError(f"the weight of {listed(negative)} is negative, which only combine sum allows")
        if len(negative) == len(self.weights):
            raise ValueError("weights needs at least one that is positive")
        return self

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def unit_notional(self, spots: Sequence[float]) -> float:
        return float(sum(map(abs, self._weighted(spots))))

    def _weighted(self, prices: Sequence[Values]) -> list[Values]:
        return [weight * price for weight, price in zip(self.weights.values(), prices, strict=True)]

    def payoff(self, state: State, prices: list[Values]) -> Values:
        level = reduce(_COMBINE[self.combine], self._weighted(prices))
        return np.maximum(self.sign * (level - self.strike), 0)

    def unexpired(self, state: State, at: Snapshot) -> Valuation:
        dynamics, (spreads, rates, dividends) = jointly_until(at, self.expiry)
        growth = [np.exp(rate - dividend) for rate, dividend in zip(rates, dividends, strict=True)]
        forwards = self._weighted([quote.spot * each for quote, each in zip(at.quotes, growth, strict=True)])
        x = tuple(np.log(np.abs(forward) / self.strike) for forward in forwards)
        discount, none = np.exp(-rates[0]), (0.0,) * len(x)
        claim: MultiNameClaim = OptionOnExtreme(self.sign, self.combine == "min")
        exact = 0.0
        if self.combine == "sum":
            claim = PutOnSum(tuple(1.0 if weight > 0 else -1.0 for weight in self.weights.values()))
            exact = discount * (sum(forwards) - self.strike) if self.sign > 0 else 0.0
        leg = Leg(claim, dynamics, Conditions(spreads, none, none), x, discount * self.strike)
        return Valuation(exact, (leg,))
