"""Each smoother's error in CoVaR on the paper's books: `python -m benchmarks.accuracy.smoothers [--seeds N]`.

Every model is trained with the default cover and gate, stored, loaded again and then asked.
"""

import argparse
import time

import numpy as np

from benchmarks.common import reference
from covarisk import Model, Query, TrainSettings, covar, prepare, train
from tests.cases import books_of, market_of

BATCHING = {"estimator": "batching", "batches": 500, "batch_size": 500}
WINDOW = {"scenarios": 2**17}
# Layout, smoother, Γ, how CoVaR is estimated, and the largest error allowed.
ROWS = [("joint", name, 10**5, BATCHING, 0.10) for name in ("linear", "krr", "mlp")]
ROWS += [("per_contract", name, 10**4, WINDOW, 0.02) for name in ("spline", "linear", "kernel", "krr", "mlp")]


def measure(layout, smoother, budget, estimator, seed):
    """The relative error and `model_error`, whether both books passed, and CPU seconds to train one."""
    settings = TrainSettings(
        pricing="simulate", layout=layout, smoother=smoother, inner_paths=budget, seed=seed
    )
    started = time.process_time()
    models = [train(market_of("paper"), book, settings) for book in books_of("paper")]
    seconds = (time.process_time() - started) / 2
    books = [prepare(Model.from_files(model.to_files())) for model in models]
    answer = covar(*books, Query(**estimator, seed=seed, budget_seconds=900))
    exact, passed = reference("paper")[0], all(model.report.passed for model in models)
    return answer.covar / exact - 1, answer.model_error / exact, passed, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="*", metavar="LAYOUT/SMOOTHER", help="such as joint/krr")
    options, missed = parser.parse_args(), False
    for layout, smoother, budget, estimator, allowed in ROWS:
        if options.only and f"{layout}/{smoother}" not in options.only:
            continue
        runs = [measure(layout, smoother, budget, estimator, seed) for seed in range(options.seeds)]
        errors, model_errors, passed, seconds = np.array(runs).T
        worst = errors[np.abs(errors).argmax()]
        missed |= abs(worst) > allowed or not passed.all()
        print(
            f"{layout:12} {smoother:6} Γ={budget:<6} worst error {worst:+.2%} (allowed {allowed:.0%}),",
            f"model_error {model_errors.mean():.2%}, passed {passed.sum():.0f}/{len(runs)},",
            f"{seconds.mean():.0f} CPU s a book",
            flush=True,
        )
    raise SystemExit(int(missed))


if __name__ == "__main__":
    main()
