"""Adrian and Brunnermeier's CoVaR (American Economic Review, 2016): quantile regressions on returns."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from covarisk.analytics.conditioning import MEDIAN
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen, Seed
from covarisk.core.seeds import stream
from covarisk.core.threads import on_all_cores, serial_blas
from covarisk.engine.query import Level
from covarisk.estimators.batching import fewest_for
from covarisk.estimators.sample import rank_of
from covarisk.research.quantile_fit import quantile_fits
from covarisk.research.returns import cleaned_returns, lagged_states

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("var", "covar", "delta_covar")
_FIGURES = (*MEASURES, "slope")
_THIN_TAIL = 5  # rows beyond a quantile for each term, under which bootstrap errors are too small
_LINEAR = (
    "Regression CoVaR takes the system's quantile to be linear in each return, over one row's period. "
    "Its errors cover the sample's luck, and not that assumption."
)


class _Terms(Frozen):
    alpha: Level
    beta: Level
    resamples: Annotated[int, Field(ge=0, le=10_000)]
    seed: Seed


def regression_covar(
    returns: "pd.DataFrame",
    system: Hashable,
    *,
    states: "pd.DataFrame | pd.Series | None" = None,
    alpha: float = 0.95,
    beta: float = 0.95,
    resamples: int = 200,
    seed: int = 0,
    by_date: bool = False,
) -> "pd.DataFrame":
    """The `system` column's CoVaR given each other one, by symbol, as positive losses in the returns' unit.

    `var` is a symbol's loss at `alpha`, `covar` the system's at `beta` when the symbol loses that, and
    `delta_covar` how much less that is when the symbol is at its median. Each symbol uses the rows that it
    has. Standard errors come from `resamples` of blocks of rows; 0 skips them. `attrs["warnings"]` lists
    what was left out.

    `states` are lagged here: a return meets the states that were known at the row before it. The figures
    then vary by date, and their means are given; `by_date` gives each date's instead, without errors.
    """
    import pandas as pd

    terms = _Terms.parse(
        {"alpha": alpha, "beta": beta, "resamples": 0 if by_date else resamples, "seed": seed}
    )
    if terms.resamples == 1:
        raise InputError("resamples: one gives no error; ask for 0, or for 100 or more")
    table, warnings = cleaned_returns(returns, system)
    known = np.empty((len(table), 0)) if states is None else lagged_states(states, table.index, warnings)
    system_losses, symbols = -table[system].to_numpy(), [name for name in table if name != system]
    usable = np.isfinite(known).all(1) & np.isfinite(system_losses)
    losses = {name: -table[name].to_numpy() for name in symbols}
    rows = {name: usable & np.isfinite(losses[name]) for name in symbols}
    samples = {
        name: (known[rows[name]], losses[name][rows[name]], system_losses[rows[name]]) for name in symbols
    }
    unfit = {name: reason for name in symbols if (reason := _why_unfit(*samples[name][:2], terms))}
    if len(unfit) == len(symbols):
        raise InputError(f"no symbol can be fitted: {symbols[0]} {unfit[symbols[0]]}")
    fit = [name for name in symbols if name not in unfit]
    with serial_blas():
        found = dict(zip(fit, on_all_cores(lambda name: _fitted(*samples[name], terms), fit), strict=True))

    warnings += [f"No figures for {name}, which {reason}." for name, reason in unfit.items()]
    counts = {name: int(rows[name].sum()) for name in symbols}
    if shorter := [f"{name} ({counts[name]})" for name in fit if counts[name] < usable.sum()]:
        warnings.append(
            f"Some symbols have fewer than the {usable.sum()} rows, so their figures are of other times: "
            f"{listed(shorter)}."
        )
    enough = _THIN_TAIL * (known.shape[1] + 2) * fewest_for(max(terms.alpha, terms.beta))
    if thin := [str(name) for name in fit if counts[name] < enough]:
        warnings.append(
            f"The tail holds few rows for {listed(thin)}, so the figures are rough and their errors too "
            f"small: about {enough} rows are needed."
        )
    if by_date:
        parts = {name: pd.DataFrame(found[name][0], table.index[rows[name]], MEASURES) for name in fit}
        frame = pd.concat(parts, names=["symbol"])
    else:
        frame = (
            pd.DataFrame([_row(found[name][1]) for name in fit], fit).reindex(symbols).rename_axis("symbol")
        )
        frame["observations"] = list(counts.values())
    frame.attrs["warnings"] = [*warnings, _LINEAR]
    return frame


def _why_unfit(states: Array, losses: Array, terms: _Terms) -> str | None:
    if len(losses) < (needed := (states.shape[1] + 2) * fewest_for(max(terms.alpha, terms.beta))):
        return f"has {len(losses)} usable rows, where these levels and states need {needed}"
    if not np.ptp(losses):
        return "never moves"
    columns = np.column_stack([states, losses])
    if (
        not np.ptp(columns, axis=0).all()
        or np.linalg.matrix_rank(np.corrcoef(columns.T), 1e-10) < columns.shape[1]
    ):
        return "has rows over which a state is constant, or is a sum of the others"
    return None


def _fitted(states: Array, losses: Array, system: Array, terms: _Terms) -> tuple[Array, Array]:
    """`MEASURES` by date [n, 3], and `_FIGURES` [1 + resamples, 4], the sample's own first."""
    counts = _counts(len(losses), terms)
    x = np.column_stack([np.ones(len(losses)), states - states.mean(0)])
    var, median = (_symbol_quantiles(x, losses, level, counts) for level in (terms.alpha, MEDIAN))
    of_system = quantile_fits(np.column_stack([x, losses]), system, terms.beta, counts)
    slopes = of_system[:, -1:]
    coefficients = np.stack([var, of_system[:, :-1] + slopes * var, slopes * (var - median)], -1)
    means = np.einsum("st,stm->sm", counts @ x / len(x), coefficients)
    return x @ coefficients[0], np.column_stack([means, slopes])


def _symbol_quantiles(x: Array, losses: Array, level: float, counts: Array) -> Array:
    """With no states, the ⌈level · n⌉-th smallest loss: of the regression's solutions, the usual one."""
    if x.shape[1] > 1:
        return quantile_fits(x, losses, level, counts)
    order = np.argsort(losses)
    quantiles: Array = losses[order][(counts[:, order].cumsum(1) < rank_of(level, len(losses))).sum(1), None]
    return quantiles


def _counts(rows: int, terms: _Terms) -> Array:
    """How often each sample has each row. Circular blocks keep the runs of wild days that markets have."""
    length, random = math.ceil(rows ** (1 / 3)), np.random.default_rng(stream(terms.seed, "blocks"))
    counts = np.ones((1 + terms.resamples, rows), np.int32)
    for sample in counts[1:]:
        starts = random.integers(rows, size=(math.ceil(rows / length), 1))
        sample[:] = np.bincount((starts + np.arange(length)).ravel()[:rows] % rows, minlength=rows)
    return counts


def _row(figures: Array) -> dict[str, Any]:
    row = dict(zip(_FIGURES, figures[0], strict=True))
    if len(figures) > 1:
        errors = figures[1:].std(0, ddof=1)
        row |= {f"{name}_standard_error": error for name, error in zip(_FIGURES, errors, strict=True)}
    return row
