"""Ranking the scenarios in which a book's loss is flat to rounding, as a far out-of-the-money option's is.

An option's time value falls as exp(−d²/2), with d its distance in deviations, and is soon below a surface's
ripple. A higher volatility divides every d alike, so the same book at that volatility ranks those scenarios
in the same order, and resolves them.
"""

from dataclasses import dataclass

import numpy as np

from covarisk.books.book import Book
from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.errors import DeadlineError, InputError, StateError
from covarisk.core.generator import ChunkRandom
from covarisk.estimators.flatness import resolution
from covarisk.estimators.sample import rank_of
from covarisk.market.factors import price_of
from covarisk.scenarios.block import Scenarios
from covarisk.training.prepare import at_higher_vols

_PILOT, _FEWEST_FLAT = 4096, 8  # scenarios
_MOST_CONTRACTS = 32  # a larger book is hardly ever flat, and slow to fit again
_VOL_FACTORS = (1.4, 1.9, 2.6, 3.6, 5, 8, 14, 25)  # tried in turn: the least that resolves is the truest
# In resolutions: a crowd within _CLOSE of the quantile is flat, and all within _REACH is ranked again.
# The two orders differ a little, which would distort a window at the edge of that stretch.
_CLOSE, _REACH = 0.1, 10.0
_TILT = 1e-3  # of the reach
_DOUBT = 0.05  # for each unit of the factor above 1: measured against brute force under a moving volatility
_IN_STEP = 0.98  # a correlation of ranks that only a surface's ripple keeps from 1
# A mean at one loss moves with the order to first order, so it must stay further from rounding.
_MARGIN_FOR_MEANS = 10.0
_NO_STAKE = 1e-9  # of a contract's notional


@dataclass(frozen=True)
class TieBreak:
    """Deals the losses near `centre` out again, in the order of `wide`'s."""

    centre: float
    reach: float
    factor: float
    wide: Book  # the book at `factor` times its volatilities
    keys: Array  # `wide`'s losses in a pilot's flat scenarios, rising
    losses: Array  # the book's losses in those, rising
    doubt: float  # about how far the borrowed order can move another book's quantile, in its deviations

    def apply(self, losses: Array, scenarios: Scenarios) -> None:
        if len(flat := np.flatnonzero(np.abs(losses - self.centre) <= self.reach)):
            keys = self.wide.losses_in(scenarios.take(flat))
            tilt = np.arctan((keys - self.keys.mean()) / np.ptp(self.keys))  # orders what rounding made equal
            losses[flat] = np.interp(keys, self.keys, self.losses) + _TILT * self.reach * tilt


def tie_breaks(book: Book, levels: tuple[float, ...], deadline: float) -> list[TieBreak]:
    """One for each flat stretch that holds a level's quantile.

    Out of time, it raises: going on without them would make the figure depend on the budget.
    """
    known: list[TieBreak] | None = book.memo.get((TieBreak, levels))
    if known is None:
        known = book.memo[TieBreak, levels] = _tie_breaks(book, levels, deadline)
    return known


def tie_break_near(book: Book, pilot: Scenarios, loss: float, deadline: float) -> TieBreak | None:
    """For a mean where the book loses `loss`, which many of the `pilot` scenarios should be near."""
    if not _can_widen(book):
        return None
    losses = book.losses_in(pilot)
    level = float(np.mean(losses <= loss))
    return _tie_break(book, pilot, losses, level, deadline, _MARGIN_FOR_MEANS)


def _tie_breaks(book: Book, levels: tuple[float, ...], deadline: float) -> list[TieBreak]:
    if not _can_widen(book):
        return []
    pilot = book.gaussian_scenarios(ChunkRandom(0, 0), _PILOT)
    losses = book.losses_in(pilot)
    found = [_tie_break(book, pilot, losses, level, deadline) for level in levels]
    kept: list[TieBreak] = []
    for candidate in sorted(filter(None, found), key=lambda tie_break: -tie_break.factor):
        if all(abs(candidate.centre - other.centre) > candidate.reach + other.reach for other in kept):
            kept.append(candidate)
    return kept


def _tie_break(
    book: Book, pilot: Scenarios, losses: Array, level: float, deadline: float, margin: float = 1.0
) -> TieBreak | None:
    place = rank_of(level, len(losses)) - 1
    centre, reach = float(np.sort(losses)[place]), margin * _REACH * resolution(losses, book.noise)
    flat = np.flatnonzero(np.abs(losses - centre) <= reach)
    crowd = max(_FEWEST_FLAT, int(0.2 * min(1 - level, 0.1) * len(losses)))
    if len(flat) < crowd or book.is_riskless(losses):
        return None
    undecided = flat[_has_time_value(book, pilot.take(flat))]
    place -= int(np.count_nonzero(losses < centre - reach))

    def is_crowded(losses: Array) -> bool:
        gaps = np.abs(losses[undecided] - np.sort(losses[flat])[place])
        return bool(np.count_nonzero(gaps <= margin * _CLOSE * resolution(losses, book.noise)) >= crowd)

    if not is_crowded(losses):
        return None
    for factor in _VOL_FACTORS:
        try:
            wide = at_higher_vols(book, factor, deadline)
        except InputError:  # too volatile to be valued
            return None
        except StateError:
            raise DeadlineError(
                "a book's loss is flat, and the fits that rank it need more time: "
                "ask again (finished fits are kept), or raise budget_seconds"
            ) from None
        if not is_crowded(keys := wide.losses_in(pilot)):
            around = flat[np.argsort(keys[flat])][max(place - 2 * crowd, 0) : place + 2 * crowd]
            doubt = 0.0 if _follows_one_price(book, pilot.take(around)) else _DOUBT * min(factor - 1, 2)
            return TieBreak(centre, reach, factor, wide, np.sort(keys[flat]), np.sort(losses[flat]), doubt)
    return None


def _follows_one_price(book: Book, ranked: Scenarios) -> bool:
    """Whether these scenarios are in the order of the book's one price, which no volatility then changes."""
    symbols = {symbol for holding in book.ledger.live() for symbol in holding.position.symbols}
    if len(symbols) > 1:
        return False
    order = np.argsort(ranked.of(price_of(*symbols)))
    return bool(abs(np.corrcoef(order, np.arange(len(order)))[0, 1]) > _IN_STEP)


def _can_widen(book: Book) -> bool:
    """Whether it is small, and has options that outlive the horizon, all of which take their own `vol`."""
    holdings = book.ledger.live()
    if not book.by_contract or len(holdings) > _MOST_CONTRACTS:
        return False
    end = after(book.ledger.market.as_of, book.horizon_days)
    later = [holding for holding in holdings if holding.has_time_value_on(end)]
    return bool(later) and all(
        holding.position.takes_own_vol and holding.underlyings[0].vol for holding in later
    )


def _has_time_value(book: Book, scenarios: Scenarios) -> Array:
    """[n]. Where contracts have expired, been knocked out or reached their exercise value, ties are real."""
    undecided, exercised = np.zeros((2, len(scenarios)), bool)
    for holding in (holding for holding in book.ledger.live() if holding.units):
        valuation = holding.valuation_in(scenarios)[0]
        for leg in valuation.legs:
            undecided |= np.abs(leg.scale) > _NO_STAKE * holding.notional
            if leg.claim.has_early_exercise:
                exercised |= np.asarray(valuation.floor) > 0
    open_ended: Array = undecided & ~exercised
    return open_ended
