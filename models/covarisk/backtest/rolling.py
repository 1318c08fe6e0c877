"""Rolling forecasts through a price history, each from that day's past alone."""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from covarisk.backtest.books import RolledBooks
from covarisk.books.book import Book
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.fields import Currency, Day, Frozen, Number, Rate, Seed, Symbol
from covarisk.core.seeds import stream
from covarisk.core.threads import serial_blas
from covarisk.engine.chunks import Chunks
from covarisk.engine.query import Level
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.sample import BLOCK, rank_of, scenarios_needed
from covarisk.forecast.calibration import WINDOW, CalibrationTerms
from covarisk.forecast.historical import FilteredDays, filtered_days
from covarisk.forecast.law import Forecaster
from covarisk.forecast.past import Past
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.history import PriceHistory, kind_of
from covarisk.scenarios.bootstrap import RESAMPLES
from covarisk.scenarios.filtered import FilteredModel
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.index import drivers_of, shocked_vols_of
from covarisk.scenarios.models import Gaussian, ScenarioModel, StudentT

ModelName = Literal["gaussian", "student_t", "historical", "filtered"]

_FEWEST_PAST_DAYS, _USUAL_PAST_DAYS = 60, 250  # of returns before the first forecast


class BacktestSettings(Frozen):
    start: Day | None = Field(None, description="The first day whose loss is forecast")
    end: Day | None = None
    as_of: Day | None = Field(None, description="The close at which the books' terms hold; else the last")
    models: Annotated[tuple[ModelName, ...], Field(min_length=1)] = (
        "gaussian",
        "student_t",
        "historical",
        "filtered",
    )
    trading_days: Annotated[int, Field(ge=1, le=60)] = Field(1, description="Of each period; none overlap")
    level: Level = Field(0.99, description="Of each book's VaR")
    alpha: Level = 0.95
    beta: Level = 0.95
    dof: Annotated[Number, Field(gt=2, le=1000)] = 5.0
    rate: Rate | None = None
    base: Currency | None = None
    currencies: dict[Symbol, Currency] | None = Field(None, description="Of the symbols not in the base")
    futures: tuple[Symbol, ...] | None = Field(None, description="The symbols that are futures prices")
    scenarios: Annotated[int, Field(ge=1, le=2**18)] = Field(8192, description="For each day and model")
    seed: Seed = 0


@dataclass(frozen=True)
class Forecasts:
    """One scenario model's, by day."""

    var: Array  # [portfolio and given, days], at `level`
    given_var: Array  # at `alpha`
    covar_tail: Array
    es: Array | None = None  # as `var`


@dataclass(frozen=True)
class Backtest:
    settings: BacktestSettings
    dates: Sequence[dt.date]  # on which the periods ended
    losses: Array  # [portfolio and given, days]
    forecasts: dict[ModelName, Forecasts]
    notes: list[str]


class _DayForecast(NamedTuple):
    """One day of `Forecasts`."""

    var: tuple[float, float]
    given_var: float
    covar_tail: float
    es: tuple[float, float]


def backtest(
    history: PriceHistory,
    portfolio: Portfolio,
    given: Portfolio,
    settings: BacktestSettings | None = None,
    *,
    implied: PriceHistory | None = None,
    progress: Callable[[float], None] | None = None,
) -> Backtest:
    """`implied` holds implied volatilities; without it, options are priced at the realised one.

    `history` may hold yields, spreads and exchange rates beside the closes.
    """
    return backtests(
        history, [portfolio, given], [(0, 1)], settings or BacktestSettings(), implied, progress
    )[0]


def backtests(
    history: PriceHistory,
    portfolios: Sequence[Portfolio],
    pairs: Sequence[tuple[int, int]],
    settings: BacktestSettings,
    implied: PriceHistory | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Backtest]:
    """One for each pair of places in `portfolios`, the given book's last, on shared scenarios."""
    needed = max(scenarios_needed(settings.alpha, settings.beta), scenarios_needed(0, settings.level))
    if settings.scenarios < needed:
        raise InputError(f"scenarios: {settings.scenarios} are too few for these levels; {needed} are needed")
    if not any(portfolio.positions for portfolio in portfolios):
        raise InputError("both books are empty")
    priced = sorted(
        {symbol for portfolio in portfolios for symbol in portfolio.symbols if kind_of(symbol) == "closes"}
    )
    held = history.select([*priced, *history.symbols_of("curves", "fx")])
    terms = CalibrationTerms.parse(settings.model_dump(include=set(CalibrationTerms.model_fields)))
    rolled = RolledBooks(held, implied, portfolios, terms, settings.trading_days, settings.seed)
    symbols, length = rolled.history.symbols, settings.trading_days
    past = filtered_days(rolled.history, symbols, pegged=rolled.history.symbols_of("curves", "fx"))
    dates, names = past.dates.tolist(), list(dict.fromkeys(settings.models))
    span = _span(dates, settings)
    models = _Models(history.with_implied(implied), past, rolled.horizon, settings.dof)
    losses = np.empty((len(portfolios), len(span)))
    forecasts = {name: list[list[_DayForecast]]() for name in names}  # by day, then by pair
    with serial_blas():
        for place, day in enumerate(span):
            eve, key = past.eves[day].item(), stream(settings.seed, dates[day].isoformat())
            books = rolled.books_on(eve)
            for name in names:
                shared = SharedScenarios(books, models.on(eve, name, books, key))
                forecasts[name].append(_forecasts(shared, pairs, settings, key))
            moves = dict(zip(symbols, past.returns[day : day + length].T, strict=True))
            losses[:, place] = rolled.losses(shared, moves, dates[day + length - 1])
            if progress:
                progress((place + 1) / len(span))
    notes = rolled.notes() + models.notes
    if "historical" in names and length == 1 and min(span[0], WINDOW) < needed:
        notes.append(
            f"Historical scenarios draw on the last {WINDOW} days at most, as at the usual horizons, and on "
            f"{min(span[0], WINDOW)} at the start. A live one-day answer at these levels needs {needed}."
        )
    ends = [dates[day + length - 1] for day in span]
    return [
        Backtest(
            settings,
            ends,
            losses[[*pair]],
            {name: _by_day([by_pair[place] for by_pair in forecasts[name]]) for name in names},
            notes,
        )
        for place, pair in enumerate(pairs)
    ]


class _Models:
    """Those of a live answer over `trading_days`, at each past close."""

    def __init__(self, history: PriceHistory, days: FilteredDays, horizon: Horizon, dof: float) -> None:
        self._history, self._days, self._horizon, self._dof = history, days, horizon, dof
        self._filtering: tuple[Array, Forecaster] | None = None
        self.notes: list[str] = []

    def on(self, eve: dt.date, name: ModelName, books: Sequence[Book], key: int) -> ScenarioModel:
        horizon = self._horizon
        market = books[0].ledger.market
        needs = {need for book in books for need in book.needs}
        if name == "student_t":
            return StudentT(self._dof, horizon.stretch)
        if name == "gaussian" or not needs:
            return Gaussian(horizon.stretch)
        if name == "historical":
            model = self._days.scenarios(None, eve, horizon, key)
            model.stretch = horizon.stretch
            return model
        if not self._filtering:  # the filter looks only back, so one pass serves every close
            past = Past(self._history, market.model_copy(update={"as_of": self._history.dates[-1]}), eve)
            factors, dates = [*drivers_of(needs), *shocked_vols_of(needs, market)], past.days.dates
            self._filtering, self.notes = (dates, Forecaster(past, factors, _closes(dates, eve))), past.notes
        dates, forecaster = self._filtering
        return FilteredModel(forecaster.law(_closes(dates, eve), market), market, horizon)


def _closes(dates: Array, eve: dt.date) -> int:
    return int(np.searchsorted(dates, np.datetime64(eve), "right"))


def _span(dates: Sequence[dt.date], settings: BacktestSettings) -> range:
    """The places among `dates` of the first day of each period to forecast."""
    first = max(min(_USUAL_PAST_DAYS, len(dates) // 2), _FEWEST_PAST_DAYS)
    if settings.start and (first := bisect_left(dates, settings.start)) < _FEWEST_PAST_DAYS:
        raise InputError(
            f"start: {first} days of returns precede {settings.start}, and {_FEWEST_PAST_DAYS} are needed"
        )
    end, length = bisect_right(dates, settings.end or dt.date.max), settings.trading_days
    if not (span := range(first, end - length + 1, length)):
        raise InputError(
            f"there is no day to forecast: the symbols share {len(dates)} days of returns, and the first "
            f"{first} come before the start" + (f"; the end is {settings.end}" if settings.end else "")
        )
    return span


def _forecasts(
    shared: SharedScenarios, pairs: Sequence[tuple[int, int]], settings: BacktestSettings, key: int
) -> list[_DayForecast]:
    """For each pair, from plain order statistics."""
    count = math.ceil(settings.scenarios / (RESAMPLES * BLOCK)) * RESAMPLES * BLOCK
    latent, _, random = Chunks(shared, Proposal(), key).latent(0, count)
    losses = shared.losses(latent, random)[0]
    var = [_quantile(of_book, settings.level) for of_book in losses]
    es = [
        edge + np.maximum(of_book - edge, 0).mean() / (1 - settings.level)
        for of_book, edge in zip(losses, var, strict=True)
    ]
    found = []
    for b, a in pairs:
        given_var = _quantile(losses[a], settings.alpha)
        covar_tail = _quantile(losses[b][losses[a] >= given_var], settings.beta)
        found.append(_DayForecast((var[b], var[a]), given_var, covar_tail, (es[b], es[a])))
    return found


def _by_day(days: Sequence[_DayForecast]) -> Forecasts:
    return Forecasts(*(np.array(figure, float).T for figure in zip(*days, strict=True)))


def _quantile(losses: Array, level: float) -> float:
    place = rank_of(level, len(losses)) - 1
    return float(np.partition(losses, place)[place])
