"""`python -m benchmarks [NAME ...]` prints the rows of docs/performance.md. Run it on an idle machine.

Long runs resume from build/benchmarks, as long as the code is unchanged.
"""

import sys

from benchmarks.accuracy import intervals, own_simulator, paper_books, pricing, random_books
from benchmarks.reliability import deadline
from benchmarks.speed import (
    autocallable,
    dealers,
    filtered,
    firm,
    growth,
    inner_paths,
    online_loop,
    ore,
    over_http,
    scaling,
    scripted_notes,
)

BENCHMARKS = {
    "accuracy": paper_books.main,
    "coverage": intervals.main,
    "random-books": random_books.main,
    "pricing": pricing.main,
    "main-job": firm.main_job,
    "firm": firm.main,
    "sampled-firm": firm.sampled,
    "sealed-firm": firm.sealed,
    "small-firm": firm.small,
    "marks": firm.marks,
    "ore": ore.main,
    "speed": over_http.main,
    "inner-paths": inner_paths.main,
    "dealers": dealers.main,
    "autocallable": autocallable.main,
    "scripted-autocallable": scripted_notes.against_the_built_in,
    "scripted-notes": scripted_notes.against_nesting,
    "cores": scaling.cores,
    "growth": growth.main,
    "deadline": deadline.main,
    "online-loop": online_loop.main,
    "forecast-speed": filtered.main,
    "nested": own_simulator.main,
    "nested-others": own_simulator.others,
    "plot": over_http.plot,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
