"""Tests of a backtest's breaches."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, stdtr, xlogy

from covarisk.backtest.rolling import Backtest
from covarisk.core.arrays import Array, Values

WHOLE = "all"
CAVEATS = (
    "covar itself cannot be backtested: it is conditioned on a loss that equals the VaR exactly, which never "
    "happens. The joint tests are of covar_tail, which comes from the same scenarios.",
    "The tests have little power, so a pass is weak evidence. Power is the chance that Kupiec's test, at 5%, "
    "rejects a model that is breached twice as often as it claims.",
)
_SIZE = 0.05
_FEWEST_BREACHES = 3


class Score(NamedTuple):
    """`test` is `var` of a book, `joint` breaches among all days, or `covar_tail` among the stressed days."""

    model: str
    test: str
    book: str
    period: str
    days: int
    expected: float
    breaches: int
    kupiec_p: float
    independence_p: float  # Christoffersen's
    conditional_coverage_p: float  # both at once
    light: str
    power: float
    pinball: float | None = None  # the mean quantile loss, in money: lower is better
    es_ratio: float | None = None  # the mean of loss over forecast ES, in the breaches
    es_p: float | None = None  # the chance of so high a ratio if ES is right


def kupiec(breaches: Values, days: int, rate: float) -> Values:
    """The likelihood ratio of the proportion of failures (Kupiec, 1995): χ² with one degree of freedom."""
    claimed = xlogy(breaches, rate) + xlogy(days - breaches, 1 - rate)
    return np.maximum(2 * (_best_fit(breaches, days) - claimed), 0)


def christoffersen(hits: Array) -> float:
    """The likelihood ratio of a breach depending on the day before (Christoffersen, 1998): the same χ²."""
    apart = sum(
        _best_fit(following.sum(), len(following))
        for following in (hits[1:][hits[:-1]], hits[1:][~hits[:-1]])
    )
    return max(2 * float(apart - _best_fit(hits[1:].sum(), len(hits[1:]))), 0.0)


def traffic_light(breaches: int, days: int, rate: float) -> Literal["green", "yellow", "red"]:
    """The Basel zones, which for 250 days at 99% start at 5 and at 10 breaches."""
    as_few = bdtr(breaches, days, rate) if breaches else 0.0
    return "green" if as_few < 0.95 else "yellow" if as_few < 0.9999 else "red"


def power(days: int, rate: float) -> float:
    counts = np.arange(days + 1)
    chances = np.diff(bdtr(counts, days, min(2 * rate, 1)), prepend=0)
    return float(chances[chdtrc(1, kupiec(counts, days, rate)) < _SIZE].sum())


def pinball(losses: Array, forecasts: Array, level: float) -> float:
    """Its expectation is least for the true quantile (Koenker and Bassett, 1978)."""
    return float(np.mean((level - (losses < forecasts)) * (losses - forecasts)))


def shortfall_test(losses: Array, es: Array) -> tuple[float | None, float | None]:
    """Of the breaches alone (McNeil and Frey, 2000): the mean ratio, and Student's one-sided p."""
    ratios = losses[es > 0] / es[es > 0]
    if len(ratios) < _FEWEST_BREACHES or not ratios.std():
        return (float(ratios.mean()) if len(ratios) else None), None
    score = (ratios.mean() - 1) / ratios.std(ddof=1) * len(ratios) ** 0.5
    return float(ratios.mean()), float(stdtr(len(ratios) - 1, -score))


def scores(result: Backtest, names: Sequence[str]) -> list[Score]:
    """For the whole span, then for each year. `names` are the portfolio's and the given book's."""
    years = np.array([day.year for day in result.dates])
    periods = {WHOLE: years > 0} | {str(year): years == year for year in np.unique(years)}
    return [
        _score((trial.model, trial.test, trial.book, period), trial, within & trial.counted)
        for period, within in periods.items()
        for trial in _trials(result, names)
    ]


def daily_rows(result: Backtest) -> Iterator[dict[str, Any]]:
    for model, forecasts in result.forecasts.items():
        columns = {
            "loss": result.losses[0],
            "var": forecasts.var[0],
            "given_loss": result.losses[1],
            "given_var_at_level": forecasts.var[1],
            "given_var": forecasts.given_var,
            "covar_tail": forecasts.covar_tail,
        }
        for day, *figures in zip(
            result.dates, *(column.tolist() for column in columns.values()), strict=True
        ):
            yield {"date": day, "model": model} | dict(zip(columns, figures, strict=True))


class _Trial(NamedTuple):
    test: str
    book: str
    model: str
    hits: Array
    counted: Array  # the days that the test is about
    rate: float  # of hits, as claimed
    quantile: tuple[Array, Array] | None = None  # the losses and the forecasts that the hits compare
    es: Array | None = None


def _trials(result: Backtest, names: Sequence[str]) -> Iterator[_Trial]:
    settings, losses, every = result.settings, result.losses, np.ones(len(result.dates), bool)
    for book, name in enumerate(names):
        for model, forecasts in result.forecasts.items():
            compared, es = (
                (losses[book], forecasts.var[book]),
                None if forecasts.es is None else forecasts.es[book],
            )
            yield _Trial("var", name, model, np.greater(*compared), every, 1 - settings.level, compared, es)
    pair, tail = f"{names[0]} given {names[1]}", 1 - settings.beta
    for test in "joint", "covar_tail":
        for model, forecasts in result.forecasts.items():
            stressed = losses[1] >= forecasts.given_var
            hits = stressed & (losses[0] > forecasts.covar_tail)
            if test == "joint":
                yield _Trial(test, pair, model, hits, every, tail * (1 - settings.alpha))
            else:
                yield _Trial(test, pair, model, hits, stressed, tail, (losses[0], forecasts.covar_tail))


def _score(labels: tuple[str, str, str, str], trial: _Trial, kept: Array) -> Score:
    hits, rate = trial.hits[kept], trial.rate
    days, breaches = len(hits), int(hits.sum())
    loss = None
    of_es: tuple[float | None, float | None] = None, None
    if trial.quantile and days:
        losses, forecasts = (each[kept] for each in trial.quantile)
        loss = pinball(losses, forecasts, 1 - rate)
        of_es = of_es if trial.es is None else shortfall_test(losses[hits], trial.es[kept][hits])
    coverage, clustering = float(kupiec(breaches, days, rate)), christoffersen(hits)
    chances = chdtrc([1, 1, 2], [coverage, clustering, coverage + clustering]).tolist()
    return Score(
        *labels,
        days,
        round(days * rate, 6),
        breaches,
        chances[0],
        chances[1],
        chances[2],
        traffic_light(breaches, days, rate),
        power(days, rate),
        loss,
        *of_es,
    )


def _best_fit(hits: Values, days: int) -> Values:
    """The log likelihood at the observed rate."""
    rate = hits / max(days, 1)
    return xlogy(hits, rate) + xlogy(days - hits, 1 - rate)
