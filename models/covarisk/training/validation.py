"""Checking a fit against fresh inner paths, in scenarios that it has not seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.generator import ChunkRandom
from covarisk.core.market import Market
from covarisk.core.seeds import stream
from covarisk.instruments.claim import Leg, Valuation
from covarisk.scenarios.layout import Layout
from covarisk.scenarios.shocks import Gaussian
from covarisk.scenarios.simulator import Scenarios, Simulator
from covarisk.surrogate.book import Book
from covarisk.surrogate.fitted import FittedHolding, Misfit, is_void
from covarisk.surrogate.holding import Holding
from covarisk.surrogate.report import ContractError, Report
from covarisk.surrogate.settings import Cover, TrainSettings
from covarisk.surrogate.sheet import REPLICATES
from covarisk.training.jobs import in_parallel
from covarisk.training.labels import Labeller, leg_formula

_POOL = 1024
# Ranks in the pool: twelve across the body, then the worst tenth.
_RANKS = np.r_[np.linspace(5, 880, 12), np.linspace(922, _POOL - 1, 12)].astype(int)
_TAIL = slice(12, None)
_HALVES = 2  # independent fresh labels, whose difference shows their own noise
_ROUNDING = 1e-5  # of the notional: an error that even a riskless book may have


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
    fresh: Array  # one unit's [holdings, halves, scenarios]
    deviation: float

    @property
    def units(self) -> Array:
        return np.array([holding.units for holding in self.holdings])

    @property
    def errors(self) -> Array:
        errors: Array = self.fitted - self.units @ self.fresh.mean(1)
        return errors

    @property
    def tail_error(self) -> float:
        return _rms(self.errors[_TAIL])

    @property
    def label_noise(self) -> float:
        return _rms(self.units @ (self.fresh[:, 0] - self.fresh[:, 1])) / 2


def check(
    book: Book, settings: TrainSettings, share: float, advance: Callable[[float], None]
) -> tuple[Check, Scenarios]:
    """Labels the book afresh, with `share` of the inner-path budget."""
    ledger = book.ledger
    layout = Layout(book.needs, ledger.market, ledger.correlation, book.horizon_days)
    simulator = Simulator(ledger.market, ledger.correlation, layout, Gaussian())
    pool = simulator.plain(ChunkRandom(stream(settings.seed or 0, "validation"), 0), _POOL)
    losses = book.on(layout).losses(pool, np.zeros(_POOL, bool))
    chosen = np.argsort(losses)[_RANKS]
    scenarios, holdings = pool.take(chosen), ledger.live()

    fresh, orders = np.empty((len(holdings), _HALVES, len(chosen))), []
    for row, holding in enumerate(holdings):
        valuation, cash = holding.valuation_in(scenarios)
        fresh[row] = -cash
        orders.append(_Fresh(holding.position.symbols, holding.valuation_today(), valuation, settings, share))
    for row, loss in enumerate(in_parallel(_fresh_losses, orders, settings.inner_paths)):
        fresh[row] += loss
        advance((row + 1) / len(orders))
    return Check(book, holdings, losses[chosen], fresh, float(losses.std())), scenarios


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
            each.total([_fresh_values(leg, labeller, settings, paths, share) for leg in each.legs])
            for each in (today, horizon)
        )
        losses.append(np.asarray(now - later))
    return losses


def _fresh_values(
    leg: Leg, labeller: Labeller, settings: TrainSettings, paths: int | None, share: float
) -> Array | float:
    if is_void(leg):
        return 0.0
    if settings.pricing == "auto" and (exact := leg_formula(leg)) is not None:
        return exact
    paths = paths or 2 * math.ceil(share) * leg.claim.default_paths(leg.dynamics)
    return labeller.leg_replicates(leg, paths, _HALVES)


def far_corner(market: Market, cover: Cover) -> Market:
    """A market near the edge of the cover: some names up and calm, the others down and wild."""
    underlyings = {}
    for index, (symbol, underlying) in enumerate(market.underlyings.items()):
        side = 0.9 if index % 2 else -0.9
        factor = cover.vol_factor**-side
        changes: dict[str, object] = {"spot": underlying.spot * (1 + side * cover.spot_move / 3)}
        if heston := underlying.heston:
            changes["heston"] = heston.model_copy(update={"v0": heston.v0 * factor**2})
        else:
            changes["vol"] = underlying.pricing_vol * factor
        underlyings[symbol] = underlying.model_copy(update=changes)
    later = {
        "as_of": after(market.as_of, cover.days),
        "rate": market.rate + cover.yield_reach / 2,
        "splits": None,
    }
    return market.model_copy(update=later | {"underlyings": underlyings})


def report_on(
    here: Check, scenarios: Scenarios, corner: Check | None, settings: TrainSettings
) -> tuple[Report, dict[str, Misfit]]:
    """The report, and each contract's error beyond what its replicates show."""
    fitted: Sequence[FittedHolding] = here.book.fitted
    losses = [each.loss_in(scenarios, replicates=True) for each in fitted]
    errors = [loss[0] - fresh.mean(0) for loss, fresh in zip(losses, here.fresh, strict=False)]
    departures = np.zeros((REPLICATES, len(scenarios)))
    for each, loss in zip(fitted, losses, strict=True):
        departures += each.holding.units * (loss[1:] - loss[0]) if len(loss) > 1 else 0.0
    expected = math.hypot(here.label_noise, _rms(departures) / math.sqrt(REPLICATES - 1))
    unexplained = _rms(here.errors) > 4 * expected

    misfits, contracts = {}, []
    for each, loss, error, fresh in zip(fitted, losses, errors, here.fresh, strict=False):
        if not each.holding.is_option:
            continue
        if unexplained or len(loss) == 1:
            noise = np.var(fresh[0] - fresh[1]) / 4
            misfits[each.holding.key] = Misfit(float(error.mean()), math.sqrt(max(error.var() - noise, 0)))
        money = each.holding.units * error
        payoffs = sum(sheet.payoffs for sheet in each.horizon_sheets.values())
        contracts.append(
            ContractError(
                position=each.holding.label,
                largest_error=float(np.abs(money).max()),
                tail_error=_rms(money[_TAIL]),
                payoffs=payoffs,
            )
        )

    return verdict(here, corner, settings, contracts), misfits


def verdict(
    here: Check, corner: Check | None, settings: TrainSettings, contracts: Sequence[ContractError]
) -> Report:
    reason = _objection(here, settings, "") or (
        corner and _objection(corner, settings, " at the edge of the cover")
    )
    return Report(
        passed=not reason,
        reason=reason or None,
        largest_error=float(np.abs(here.errors).max()),
        tail_error=here.tail_error,
        allowed_error=_allowed(here, settings),
        cover_tail_error=corner.tail_error if corner else None,
        label_noise=here.label_noise,
        loss_deviation=here.deviation,
        fit=list(zip(here.fitted.tolist(), (here.fitted - here.errors).tolist(), strict=True)),
        contracts=sorted(contracts, key=lambda each: -each.tail_error)[:200],
        warnings=here.book.warnings,
    )


def too_noisy_to_judge(check: Check, settings: TrainSettings) -> bool:
    """Whether the fresh labels' own noise may be what fails the gate, and no budget forbids more of them."""
    return not settings.inner_paths and _allowed(check, settings) < check.tail_error < 4 * check.label_noise


def _allowed(check: Check, settings: TrainSettings) -> float:
    return settings.max_error * check.deviation + _ROUNDING * check.book.notional


def _objection(check: Check, settings: TrainSettings, where: str) -> str | None:
    if check.tail_error <= _allowed(check, settings):
        return None
    return (
        f"The loss's tail error{where} is {check.tail_error:.4g}, "
        f"above the {_allowed(check, settings):.4g} allowed "
        f"(max_error {settings.max_error:g} of its standard deviation, {check.deviation:.4g}). "
        "Raise inner_paths."
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
