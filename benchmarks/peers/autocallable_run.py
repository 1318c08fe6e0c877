"""Trains one case with the library on the path, saves the model of each seed, and prints the CPU times."""

import json
import sys
import time
from pathlib import Path

import covarisk

folder, seeds = Path(sys.argv[1]), int(sys.argv[2])
case = json.loads((folder / "case.json").read_text(encoding="utf-8"))
market, portfolio = covarisk.Market.parse(case["market"]), covarisk.Portfolio.parse(case["portfolio"])
covarisk.train(market, portfolio, covarisk.TrainSettings(inner_paths=10_000))  # loads the kernels
seconds = []
for seed in range(seeds):
    started = time.process_time()
    model = covarisk.train(market, portfolio, covarisk.TrainSettings(seed=seed))
    seconds.append(time.process_time() - started)
    model.save(folder / sys.argv[3] / str(seed))
print(json.dumps(seconds))
