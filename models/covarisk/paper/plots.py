"""The experiments' plots."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from covarisk.paper import published
from covarisk.paper.experiment import Results
from covarisk.paper.summary import errors, estimators, slope, theory

_PANELS = {4: "Plain nesting", 3: "Coupled smoothing", 2: "Decoupled, with n growing as Γ"}
_PERCENT = FuncFormatter(lambda value, _: f"{100 * value:g}%")


def plot_convergence(results: Results, path: Path) -> None:
    """RMSE against Γ on log axes, each family beside its theoretical slope."""
    budgets, figure = np.array(list(results.estimates)), Figure((13, 5.2), layout="constrained")
    for axes, (root, title) in zip(figure.subplots(1, 3, sharey=True), _PANELS.items(), strict=True):
        first = 0.0
        for name in (name for name in estimators(results) if theory(name) == root):
            rmse = [errors(results, name, budget).rmse for budget in results.estimates]
            axes.loglog(budgets, rmse, "o-", label=f"{name}: {slope(results, name)[0]:.2f}")
            first = max(first, rmse[0])
        guide = 1.4 * first * (budgets / budgets[0]) ** (-1 / root)
        axes.loglog(budgets, guide, "--", color="grey", label=f"theory: -1/{root}")
        axes.set(title=title, xlabel="Γ, inner paths for each contract")
        axes.yaxis.set_major_formatter(_PERCENT)
        axes.grid(alpha=0.3)
        axes.legend(title="Slope", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, fontsize="small")
    figure.axes[0].set_ylabel("Relative RMSE of CoVaR")
    figure.savefig(path, dpi=100)


def plot_accuracy(results: Results, path: Path) -> None:
    """Each estimator's RMSE at each budget, beside the paper's."""
    names, figure = estimators(results), Figure((12, 4.8), layout="constrained")
    panels = figure.subplots(1, len(results.estimates), sharex=True, sharey=True, squeeze=False)[0]
    for axes, budget in zip(panels, results.estimates, strict=True):
        theirs = [figures.rmse if (figures := published.errors(name, budget)) else np.nan for name in names]
        axes.semilogx([errors(results, name, budget).rmse for name in names], names, "o", label="here")
        axes.semilogx(theirs, names, "x", label="the paper, on its own market")
        axes.set(title=f"Γ = {budget:,}", xlabel="Relative RMSE of CoVaR")
        axes.xaxis.set_major_formatter(_PERCENT)
        axes.grid(alpha=0.3)
    panels[0].invert_yaxis()
    panels[0].legend(loc="upper left", fontsize="small")
    figure.savefig(path, dpi=100)
