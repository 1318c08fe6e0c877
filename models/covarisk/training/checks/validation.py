"""Checking a fit against fresh inner paths, in scenarios that it has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covarisk.books.book import Book
from covarisk.books.sheet_book import SheetBook
from covarisk.claims.base import Leg, Valuation
from covarisk.core.arrays import Array, Values
from covarisk.core.generator import ChunkRandom
from covarisk.core.parallel import in_parallel
from covarisk.core.seeds import stream
from covarisk.positions.holding import Holding
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.settings import TrainSettings
from covarisk.training.fits.labels import Labeller, known_values

_POOL = 1024  # scenarios, from which those that are labelled afresh are picked
# Ranks in the pool: twelve across the body, then the worst tenth.
_RANKS = np.r_[np.linspace(5, 880, 12), np.linspace(922, _POOL - 1, 12)].astype(int)
TAIL = slice(12, None)
_HALVES = 2  # independent fresh labels, whose difference shows their own noise


class _Fresh(NamedTuple):
    """What a worker needs to label one holding: no scenarios, just its valuations."""

    symbols: tuple[str, ...]
    today: Valuation
    horizon: Valuation
    settings: TrainSettings
    share: float  # of the budget


@dataclass(frozen=True)
class Check:
    """Losses at one market, in the scenarios of `_RANKS`."""

    book: Book
    holdings: Sequence[Holding]
    fitted: Array  # the book's [scenarios]
    exact: Array  # that of all but `holdings`, by formula
    valuations: Sequence[tuple[Valuation, Values]]  # of `holdings`, each with its cash
    fresh: Array  # one unit's [holdings, halves, scenarios]
    deviation: float
    part: Sequence[FittedHolding] = ()  # if only these were checked, `fitted` is their loss alone

    @property
    def units(self) -> Array:
        return np.array([holding.units for holding in self.holdings])

    @property
    def errors(self) -> Array:
        errors: Array = self.fitted - self.exact - self.units @ self.fresh.mean(1)
        return errors

    @property
    def tail_error(self) -> float:
        return rms(self.errors[TAIL])

    @property
    def label_noise(self) -> float:
        return rms(self.units @ (self.fresh[:, 0] - self.fresh[:, 1])) / 2


def check(
    book: Book,
    settings: TrainSettings,
    share: float,
    advance: Callable[[float], None],
    part: Sequence[FittedHolding] = (),
) -> Check:
    """Labels the book or a part of it afresh, with `share` of the inner-path budget."""
    pool = book.gaussian_scenarios(ChunkRandom(stream(settings.seed or 0, "validation"), 0), _POOL)
    losses = book.losses_in(pool)
    chosen = np.argsort(losses)[_RANKS]
    scenarios, holdings = pool.take(chosen), book.ledger.live()
    fit, exact = losses[chosen], np.zeros(len(chosen))
    if part:
        holdings = [fitted.holding for fitted in part]
        fit = np.sum([fitted.holding.units * fitted.loss_in(scenarios)[0] for fitted in part], 0)
    elif isinstance(book, SheetBook):
        holdings, exact = [fitted.holding for fitted in book.learnt], book.exact_losses(scenarios)

    fresh, orders = np.empty((len(holdings), _HALVES, len(chosen))), []
    valuations = [holding.valuation_in(scenarios) for holding in holdings]
    for row, (holding, (valuation, cash)) in enumerate(zip(holdings, valuations, strict=True)):
        fresh[row] = -cash
        orders.append(_Fresh(holding.position.symbols, holding.valuation_today, valuation, settings, share))
    for row, loss in enumerate(in_parallel(_fresh_losses, orders, settings.inner_paths)):
        fresh[row] += loss
        advance((row + 1) / len(orders))
    return Check(book, holdings, fit, exact, valuations, fresh, float(losses.std()), part)


def _fresh_losses(orders: Sequence[_Fresh]) -> list[Array]:
    labellers: dict[tuple[str, ...], Labeller] = {}
    losses = []
    for symbols, today, horizon, settings, share in orders:
        labeller = labellers.setdefault(symbols, Labeller(settings.seed or 0, "fresh labels", symbols))
        paths = None
        if settings.inner_paths:
            points = _HALVES * (len(_RANKS) + 1) * max(len(today.legs), len(horizon.legs), 1)
            paths = max(int(share * settings.inner_paths) // points, 1)
        now, later = (
            valuation.total([_fresh_values(leg, labeller, settings, paths, share) for leg in valuation.legs])
            for valuation in (today, horizon)
        )
        losses.append(np.asarray(now - later))
    return losses


def _fresh_values(
    leg: Leg, labeller: Labeller, settings: TrainSettings, paths: int | None, share: float
) -> Array | float:
    if (known := known_values(leg, settings.pricing)) is not None:
        return known
    paths = paths or 2 * math.ceil(share) * leg.claim.default_paths(leg.dynamics)
    return labeller.leg_replicates(leg, paths, _HALVES)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
