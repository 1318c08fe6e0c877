"""The experiments' results as statistics, and as Markdown tables beside the published figures."""

from collections.abc import Iterable, Sequence

import numpy as np

from covarisk.core.arrays import Array
from covarisk.paper import published
from covarisk.paper.experiment import Results
from covarisk.paper.published import Errors

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_RESAMPLES = 2000


def estimators(results: Results) -> list[str]:
    return list(next(iter(results.estimates.values()))[0])


def relative_errors(results: Results, estimator: str, budget: int) -> Array:
    return np.array([estimates[estimator] / results.covar - 1 for estimates in results.estimates[budget]])


def errors(results: Results, estimator: str, budget: int) -> Errors:
    """The deviation divides by the count, so that bias² + deviation² = rmse², as in the paper."""
    misses = relative_errors(results, estimator, budget)
    return Errors(float(misses.mean()), float(misses.std()), float(np.sqrt(np.mean(misses**2))))


def theory(estimator: str) -> int | None:
    """The error should fall as Γ^(−1/this). Batching at a fixed k and h has a floor instead."""
    if estimator == "nested":
        return 4
    if estimator.startswith("coupled"):
        return 3
    return 2 if estimator == "default" or estimator.endswith("window") else None


def slope(results: Results, estimator: str) -> tuple[float, float]:
    """Of log RMSE against log Γ, with its standard error from resampling the replications."""
    budgets, generator = list(results.estimates), np.random.default_rng(0)
    squares = [relative_errors(results, estimator, budget) ** 2 for budget in budgets]
    fitted = np.polyfit(np.log(budgets), [np.log(of_budget.mean()) / 2 for of_budget in squares], 1)[0]
    resampled = [
        np.log(generator.choice(of_budget, (_RESAMPLES, len(of_budget))).mean(1)) / 2 for of_budget in squares
    ]
    return float(fitted), float(np.polyfit(np.log(budgets), resampled, 1)[0].std())


def tables(results: Results) -> str:
    parts = [part for budget in results.estimates for part in _accuracy(results, budget)]
    if len(results.estimates) > 1:
        parts += ["### Error against Γ", _slopes(results)]
    if results.timed:
        parts += ["### The five phases", _phases(results)]
    return "\n\n".join(parts) + "\n"


def _accuracy(results: Results, budget: int) -> list[str]:
    rows = []
    for name in estimators(results):
        theirs = published.errors(name, budget)
        rows.append(
            [
                name,
                *_percentages(errors(results, name, budget)),
                *(_percentages(theirs) if theirs else [""] * 3),
            ]
        )
    headers = ["Estimator", "Bias", "SD", "RMSE", "Paper's bias", "Paper's SD", "Paper's RMSE"]
    return [f"### Γ = {_power(budget)}, {len(results.estimates[budget])} replications", _table(headers, rows)]


def _slopes(results: Results) -> str:
    rows = []
    for name in filter(theory, estimators(results)):
        fitted, error = slope(results, name)
        theirs = ""
        if name in published.ERRORS:
            rmse = [each[2] for each in published.ERRORS[name]]
            theirs = f"{np.polyfit(np.log(published.BUDGETS), np.log(rmse), 1)[0]:.2f}"
        rows.append([name, f"{fitted:.2f} ± {error:.2f}", f"-1/{theory(name)}", theirs])
    return _table(["Estimator", "Fitted slope", "Theory", "Slope of the paper's table"], rows)


def _phases(results: Results) -> str:
    rows = []
    for name, run in results.timed.items():
        theirs = published.TIMINGS[name]
        ours = (
            [run["seconds"][phase] for phase in published.PHASES],
            f"{run['estimate'] / results.covar - 1:+.2%}",
        )
        for label, (points, paths, batches), (seconds, error) in (
            (f"{name}, CPU seconds", results.plan.timed[name], ours),
            (f"{name}, paper's seconds on 48 cores", theirs[:3], (theirs.seconds, f"RMSE {theirs.rmse:.2%}")),
        ):
            times = [f"{each:.1f}" for each in (*seconds, sum(seconds))]
            rows.append([label, f"{points:,} × {paths}", f"{batches:,}", *times, error])
    return _table(
        ["Smoother", "m × l", "k = h", *map(str.capitalize, published.PHASES), "Total", "Error"], rows
    )


def _percentages(figures: Errors) -> list[str]:
    return [f"{figures.bias:+.2%}", f"{figures.deviation:.2%}", f"{figures.rmse:.2%}"]


def _power(budget: int) -> str:
    exponent = len(str(budget)) - 1
    return "10" + str(exponent).translate(_SUPERSCRIPTS) if budget == 10**exponent else f"{budget:,}"


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] + ["--:"] * (len(headers) - 1)
    return "\n".join("| " + " | ".join(row) + " |" for row in (headers, rule, *rows))
