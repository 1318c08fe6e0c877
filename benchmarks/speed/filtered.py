"""The default question under filtered scenarios, against Gaussian ones, on the paper's number of names."""

import numpy as np

from benchmarks.common import row, timed
from covarisk import Query, calibrate, covar
from covarisk.analytics.warm_up import warm_up
from tests.cases import market_of, read
from tests.forecast.invented import history_of, ready, shares, stock_moves

REPEATS = 3


def pairs():
    """The history and its market; and each pair's positions."""
    paper = market_of("paper")
    symbols, spots = list(paper.underlyings), np.array([one.spot for one in paper.underlyings.values()])
    history = history_of(stock_moves(len(symbols), 2520), symbols, paper.as_of, spots)
    neutral = shares(*symbols[::2]) + shares(*symbols[1::2], quantity=-1000)
    return (
        history,
        calibrate(history),
        {
            "Two long stock books": (shares(*symbols[30:]), shares(*symbols[:70])),
            "A long book given a long/short one": (shares(*symbols[30:]), neutral),
            "The paper's books": tuple(read(f"paper/{side}")["positions"] for side in ("portfolio", "given")),
        },
    )


def main():
    warm_up()
    history, market, by_name = pairs()
    for name, positions in by_name.items():
        times = {"gaussian": [], "filtered": []}
        for seed in range(REPEATS):
            books, fresh = [ready(market, each) for each in positions], history.select(history.symbols)
            for model, source in ("gaussian", None), ("filtered", fresh):
                runs = [
                    timed(covar, *books, Query(scenario_model=model, seed=seed), source=source)
                    for _ in range(2)
                ]
                assert all(answer.stopped_by == "tolerance" for answer, _ in runs)
                times[model].append([seconds for _, seconds in runs] + [runs[0][0].scenarios])
        old, new = (np.median(times[model], 0) for model in times)
        for place, when in enumerate(("first", "again")):
            measured = f"{new[place]:.2f} s against {old[place]:.2f} s: {new[place] / old[place]:.1f}×"
            row(
                f"{name}, {when}",
                f"{measured} ({new[2]:.0f} and {old[2]:.0f} scenarios)",
                "≤ 5×",
                new[place] <= 5 * old[place],
            )
