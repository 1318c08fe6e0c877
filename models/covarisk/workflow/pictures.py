"""Plots of answers, by matplotlib, which is imported only when one is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from covarisk.analytics.losses import LossesAnswer
from covarisk.analytics.matrix import MatrixAnswer
from covarisk.analytics.measures import MeasuresAnswer
from covarisk.backtest.reported import BacktestAnswer
from covarisk.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000  # more only darken the cloud
_MOST_LABELLED = 12  # books whose cells have room for a figure


def plot(
    answer: LossesAnswer | MeasuresAnswer | MatrixAnswer | BacktestAnswer, ax: "Axes | None" = None
) -> "Axes":
    """Draws joint losses, the CoVaR matrix or a backtest of the portfolio's VaR, on `ax` or a new figure.

    Joint losses come from `losses`, whose first two books are drawn, or from `measures` with `plot=True`.
    """
    if isinstance(answer, LossesAnswer) and len(answer.portfolios) < 2:
        raise InputError("joint losses need two books")
    if isinstance(answer, MeasuresAnswer) and not answer.plot:
        raise InputError("these measures have no losses to draw: ask for them with plot=True")
    if not (draw := next((draw for kind, draw in _DRAWERS.items() if isinstance(answer, kind)), None)):
        raise InputError(
            f"a {type(answer).__name__} has no plot; the answers of losses, matrix, run_backtest and "
            "measures(..., plot=True) have one"
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    draw(answer, ax)
    return ax


def _losses(answer: LossesAnswer, ax: "Axes") -> None:
    (portfolio, given, *_), (losses, given_losses, *_) = answer.portfolios, answer.losses
    ax.scatter(given_losses[:_MOST_POINTS], losses[:_MOST_POINTS], s=6, alpha=0.3, linewidths=0)
    _label_pair(ax, answer, _plain(portfolio), _plain(given))


def _measures(answer: MeasuresAnswer, ax: "Axes") -> None:
    assert answer.plot
    ax.scatter(answer.plot.given_losses, answer.plot.losses, s=10, alpha=0.5, linewidths=0)
    ax.axvline(answer.given_var.value, color="grey", label=f"The given book's VaR at {answer.alpha:g}")
    ax.axhline(answer.var.value, color="grey", linestyle=":", label=f"The portfolio's VaR at {answer.beta:g}")
    ax.plot(answer.given_var.value, answer.covar.value, "o", color="C3", label="CoVaR")
    ax.legend()
    _label_pair(ax, answer, "the portfolio", "the given book")


def _label_pair(ax: "Axes", answer: LossesAnswer | MeasuresAnswer, portfolio: str, given: str) -> None:
    ax.set(
        title=f"Joint losses{_in(answer.currency)}, {answer.scenario_model} scenarios",
        xlabel=f"Loss of {given}",
        ylabel=f"Loss of {portfolio}",
    )


def _matrix(answer: MatrixAnswer, ax: "Axes") -> None:
    grid, names = np.array(answer.covar), list(map(_plain, answer.portfolios))
    reach = np.abs(grid).max() or 1
    image = ax.imshow(grid, "RdBu_r", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label=f"Loss{_in(answer.currency)}")
    ax.set_xticks(range(len(names)), names, rotation=45, ha="right")
    ax.set_yticks(range(len(names)), names)
    ax.set(
        title=f"CoVaR at alpha {answer.alpha:g} and beta {answer.beta:g}", xlabel="Given", ylabel="Portfolio"
    )
    for (row, column), value in np.ndenumerate(grid if len(names) <= _MOST_LABELLED else []):
        text = f"{value:,.0f}" if reach >= 1000 else f"{value:.3g}"
        colour = "white" if abs(value) > reach / 2 else "black"
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")


def _backtest(answer: BacktestAnswer, ax: "Axes") -> None:
    dates, losses = np.array(answer.dates, "datetime64[D]"), answer.losses[0]
    ax.vlines(dates, 0, losses, color="silver", linewidth=1, label="Loss")
    for model, forecasts in answer.forecasts.items():
        breaches = losses > forecasts.var[0]
        (line,) = ax.plot(dates, forecasts.var[0], linewidth=1, label=f"{model}, breaches: {breaches.sum()}")
        ax.plot(dates[breaches], losses[breaches], "o", markersize=4, color=line.get_color())
    expected = len(dates) * (1 - answer.settings.level)
    ax.set(
        title=f"The portfolio's VaR at {answer.settings.level:g}: {expected:.1f} breaches expected",
        ylabel="Loss",
    )
    ax.tick_params("x", labelrotation=30)
    ax.legend()


def _in(currency: str | None) -> str:
    return f" in {currency}" if currency else ""


def _plain(name: str) -> str:
    """matplotlib would set the text between two dollar signs as a formula."""
    return name.replace("$", r"\$")


_DRAWERS: dict[type, Any] = {
    LossesAnswer: _losses,
    MeasuresAnswer: _measures,
    MatrixAnswer: _matrix,
    BacktestAnswer: _backtest,
}
