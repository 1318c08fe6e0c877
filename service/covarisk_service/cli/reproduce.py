"""`covarisk reproduce`"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli.output import print_warnings, progress_bar
from covarisk_service.demo_books import demo_file


def reproduce(
    out: Annotated[Path, Option(help="For tables, plots and finished replications.")] = Path("paper-results"),
    quick: Annotated[
        bool, Option("--quick", help="Two budgets and few replications: a few minutes.")
    ] = False,
    replications: Annotated[
        int | None, Option(min=1, help="At every budget; default 20, 10 and 5. The paper has 40.")
    ] = None,
    seed: Annotated[int, Option(min=0)] = 0,
) -> None:
    """Redo the paper's experiments on its two books. Run it again to resume after an interruption."""
    from covarisk import Market, Portfolio
    from covarisk.paper.experiment import FULL, QUICK, run_experiments
    from covarisk.paper.plots import plot_accuracy, plot_convergence
    from covarisk.paper.replication import Case
    from covarisk.paper.summary import tables
    from covarisk.smoothers.mlp import Mlp

    plan = QUICK if quick else FULL
    if replications:
        plan = replace(plan, replications=dict.fromkeys(plan.replications, replications))
    if reason := Mlp.missing():
        print_warnings([f"The mlp rows are left out, as {reason}"])
    case = Case(
        Market.parse(demo_file("market")),
        Portfolio.parse(demo_file("given")),
        Portfolio.parse(demo_file("portfolio")),
        demo_file("reference")["figures"][0]["covar"]["value"],
    )
    with progress_bar("Replicating") as progress:
        results = run_experiments(case, plan, out / "runs", seed, progress)
    text = tables(results)
    (out / "tables.md").write_text(text, encoding="utf-8")
    plot_accuracy(results, out / "accuracy.png")
    plot_convergence(results, out / "convergence.png")
    print(text, end="")
    print(f"Wrote tables.md, accuracy.png and convergence.png in {out}", file=sys.stderr)
