"""`timed_answers.py CASE FIRST_SEED SEEDS`: a case's CoVaR with default settings, by the public API alone.

It prints each answer's wall and CPU seconds, scenarios and figure. Every answer has freshly prepared books,
so each pays for its pilots.
"""

import json
import sys
import time
from pathlib import Path

from covarisk import Market, Portfolio, Query, TrainSettings, covar, prepare, train


def main(case, first_seed, seeds):
    def read(name):
        return json.loads((case / f"{name}.json").read_text(encoding="utf-8"))

    market, settings = Market.parse(read("market")), TrainSettings(seed=first_seed)
    models = [train(market, Portfolio.parse(read(side)), settings) for side in ("portfolio", "given")]
    covar(*map(prepare, models), Query(scenarios=2**14, budget_seconds=900))  # loads the kernels
    runs = []
    for seed in range(first_seed, first_seed + seeds):
        books, wall, cpu = [*map(prepare, models)], time.perf_counter(), time.process_time()
        answer = covar(*books, Query(seed=seed))
        runs.append([time.perf_counter() - wall, time.process_time() - cpu, answer.scenarios, answer.covar])
        assert answer.stopped_by == "tolerance"
    print(json.dumps(runs))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
