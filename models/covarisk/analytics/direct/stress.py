"""Stress tests: what a book loses if the market moves just after today's close."""

import datetime as dt
from collections import defaultdict
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from covarisk.analytics.answers import InMoney
from covarisk.analytics.direct.revaluation import REPLICATES, Valuer, estimate, is_smooth, over_holdings
from covarisk.analytics.direct.stress_moves import factors_of, from_history, from_rows, from_shocks
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.fields import Day, Frozen, Number, Symbol, decimal_between
from covarisk.core.notices import Noticed
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.factors import Factor
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.market.shifts import THE_REST, Shift, Shocks
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.positions.smile_misses import misses_under
from covarisk.scenarios.uploaded import ScenarioSet
from covarisk.surfaces.settings import Pricing

# Moves valued between two looks at the deadline: by lattice or simulation, and in closed form.
_FEW_MOVES, _MANY_MOVES = 32, 1024

_Axis = Annotated[tuple[Annotated[Number, decimal_between(-0.99, 4)], ...], Field(max_length=41)]


class Grid(Frozen):
    """Every pair of a spot shock and a vol shock."""

    spot_shocks: _Axis = ()
    vol_shocks: _Axis = ()
    symbol: Symbol = Field(THE_REST, description="What they move: by default all that no other shock names")

    @model_validator(mode="after")
    def _has_an_axis(self) -> Self:
        if not self.spot_shocks and not self.vol_shocks:
            raise ValueError("give spot_shocks, vol_shocks or both, as lists")
        return self

    @property
    def cells(self) -> list[tuple[float | None, float | None]]:
        return [(spot, vol) for spot in self.spot_shocks or [None] for vol in self.vol_shocks or [None]]

    def over(self, shocks: Shocks) -> Shocks:
        """`shocks`, in which the grid's symbol has an array of moves: one for each cell."""
        axes = zip(("spot_shocks", "vol_shocks"), zip(*self.cells, strict=True), strict=True)
        return shocks.model_copy(
            update={
                field: getattr(shocks, field) | {self.symbol: np.array(moves)}
                for field, moves in axes
                if getattr(self, field)
            }
        )


class Stress(Shocks):
    """Shocks, perhaps over a grid; or a span of history."""

    grid: Grid | None = None
    start: Day | None = Field(None, description="With end: the moves from this close to that one")
    end: Day | None = None

    @property
    def has_shocks(self) -> bool:
        return bool(self.grid) or any(
            getattr(self, name) for name in Shocks.model_fields.keys() - {"propagate"}
        )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("a span of history needs both start and end")
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start, {self.start}, must come before end, {self.end}")
        if self.start and self.has_shocks:
            raise ValueError("give either shocks or a span of history (start and end), not both")
        for field in "spot_shocks", "vol_shocks":
            if self.grid and getattr(self.grid, field) and self.grid.symbol in getattr(self, field):
                raise ValueError(f"{field} and the grid both move {self.grid.symbol}")
        return self


class Loss(Frozen):
    loss: float
    standard_error: float  # 0 unless something is simulated


class PositionLoss(Loss):
    id: str
    summary: str


class FactorLoss(Loss):
    """The loss if this factor alone moved."""

    id: str
    move: float


class CellLoss(Loss):
    spot_shock: float | None = None
    vol_shock: float | None = None


class StressAnswer(Noticed, Loss, InMoney):
    """With a grid or uploaded rows, `loss`, `positions` and `factors` are those of the worst."""

    as_of: dt.date
    positions: list[PositionLoss]
    factors: list[FactorLoss]
    interaction: float  # loss, less the sum over factors
    grid: list[CellLoss] | None = None
    rows: list[Loss] | None = None
    start: dt.date | None = None  # the closes that were really used
    end: dt.date | None = None
    seed: int


def stress(
    market: Market,
    portfolio: Portfolio,
    test: Stress | None = None,
    *,
    history: PriceHistory | None = None,
    implied: PriceHistory | None = None,
    scenarios: ScenarioSet | None = None,
    closes: Closes | None = None,
    pricing: Pricing = "auto",
    inner_paths: int | None = None,
    seed: int = 0,
    budget_seconds: float | None = None,
) -> StressAnswer:
    """Values each position in full before and after the move. No time passes, and no model is needed.

    A span is read from `history`, and from `implied` volatilities. Each row of `scenarios` is one move.
    """
    valuer, test = Valuer(pricing, inner_paths, seed, budget_seconds), test or Stress()
    ledger = Ledger(market, portfolio, closes)
    felt, span = factors_of(ledger), None
    if scenarios:
        if test.start or test.has_shocks:
            raise InputError("uploaded scenarios do not go with shocks, a grid or a span of history")
        shift, warnings = from_rows(market, scenarios, test.propagate, felt)
    elif test.start and test.end:
        if history is None:
            raise InputError("start and end need a price history")
        asked = test.start, test.end
        shift, warnings, span = from_history(market, asked, history, implied, test.propagate, felt)
    else:
        shift, warnings = from_shocks(market, test.grid.over(test) if test.grid else test, felt)
        if not test.has_shocks:
            warnings.append("No shock was given, so nothing moves.")
    shift = {factor: shift[factor] for factor in felt if np.any(shift.get(factor, 0.0))}

    grid = rows = None
    if count := scenarios.count if scenarios else len(test.grid.cells) if test.grid else 0:
        shift = {factor: np.broadcast_to(moves, count) for factor, moves in shift.items()}
        totals = np.zeros((REPLICATES, count))
        for holding, losses in over_holdings(partial(_unit_losses, valuer, shift), ledger.live()):
            totals += holding.units * losses
        shift = {factor: moves[totals.mean(0).argmax()] for factor, moves in shift.items()}
        if test.grid:
            cells = zip(test.grid.cells, totals.T, strict=True)
            grid = [CellLoss(spot_shock=spot, vol_shock=vol, **_loss(total)) for (spot, vol), total in cells]
        else:
            rows = [Loss(**_loss(total)) for total in totals.T]

    by_position, by_factor = _split(valuer, ledger, shift)
    return StressAnswer(
        **_loss(by_position.sum(0)),
        as_of=market.as_of,
        currency=ledger.currency,
        positions=[
            PositionLoss(id=name, summary=position.summary(), **_loss(losses))
            for name, position, losses in zip(portfolio.ids(), portfolio.positions, by_position, strict=True)
        ],
        factors=[
            FactorLoss(id=factor.id, move=shift[factor], **_loss(by_factor[factor])) for factor in shift
        ],
        interaction=float(np.mean(by_position.sum(0) - sum(by_factor.values()))),
        grid=grid,
        rows=rows,
        start=span[0] if span else None,
        end=span[1] if span else None,
        seed=seed,
        warnings=ledger.warnings + warnings + misses_under(ledger.live(), shift),
    )


def _loss(replicates: Array) -> dict[str, float]:
    return dict(zip(("loss", "standard_error"), estimate(replicates), strict=True))


def _split(valuer: Valuer, ledger: Ledger, shift: Shift) -> tuple[Array, dict[Factor, Array]]:
    """Replicates of one move's loss: for each position, and for each factor if it moved alone."""
    positions = ledger.portfolio.positions
    by_position = np.zeros((len(positions), REPLICATES))
    by_factor: dict[Factor, Array] = defaultdict(lambda: np.zeros(REPLICATES))
    for holding, (together, alone) in over_holdings(partial(_unit_split, valuer, shift), ledger.live()):
        for place in holding.places:
            by_position[place] = positions[place].units * together
        for factor, losses in alone.items():
            by_factor[factor] += holding.units * losses
    return by_position, by_factor


def _unit_split(valuer: Valuer, shift: Shift, holding: Holding) -> tuple[Array, dict[Factor, Array]]:
    moved = [factor for factor in holding.factors if factor in shift]
    # The first move has all the factors. Where there are several, a move of each alone follows.
    shares = np.hstack([np.ones((len(moved), 1)), np.eye(len(moved))]) if len(moved) > 1 else np.ones((1, 1))
    moves = {factor: shift[factor] * shares[row] for row, factor in enumerate(moved)}
    losses = _unit_losses(valuer, moves, holding).T
    return losses[0], dict(zip(moved, losses[-len(moved) :], strict=False))


def _unit_losses(valuer: Valuer, shift: Shift, holding: Holding) -> Array:
    """[replicates, moves]. Each block of moves is valued with today's market, so that errors cancel."""
    felt = {factor: shift[factor] for factor in holding.factors if factor in shift}
    if not felt:
        return np.zeros((1, 1))
    count = max(map(len, felt.values()))
    losses, first, size = np.empty((REPLICATES, count)), 0, _FEW_MOVES
    while first < count:
        block = slice(first, first + size)
        values = valuer.unit_values(
            holding, {factor: np.r_[0, moves[block]] for factor, moves in felt.items()}
        )
        losses[:, block], first = values[:, :1] - values[:, 1:], block.stop
        if first < count and len(values) == 1 and is_smooth(holding.valuation_today.legs):
            size = _MANY_MOVES
    return losses
