"""`covarisk demo`"""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from covarisk_service.cli.output import amount, covar_facts, print_facts, print_warnings, progress_bar
from covarisk_service.demo_books import GIVEN_ID, PORTFOLIO_ID, demo_file


def demo() -> None:
    """Train the paper's two 100-stock books by nested simulation and ask for CoVaR, through the real API."""
    from covarisk_service.cli.client import Client
    from covarisk_service.cli.scratch_server import scratch_server

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the server is stopped too
    times = {}

    @contextmanager
    def stage(name: str, note: str = "") -> Iterator[Callable[[float], None]]:
        started = time.monotonic()
        with progress_bar(name + note) as progress:
            yield progress
        times[name] = f"{time.monotonic() - started:.2f} s"

    with ExitStack() as stack:
        home = Path(stack.enter_context(TemporaryDirectory(prefix="covarisk-demo-")))
        with stage("Start the server", " (the first run compiles its kernels)"):
            client = stack.enter_context(Client(stack.enter_context(scratch_server(home))))
        with stage("Store the market and books"):
            market = demo_file("market")
            client.call("PUT", f"/markets/{market['as_of']}", json=market)
            client.call("PUT", f"/portfolios/{GIVEN_ID}", json=demo_file("given"))
            client.call("PUT", f"/portfolios/{PORTFOLIO_ID}", json=demo_file("portfolio"))
        for name in GIVEN_ID, PORTFOLIO_ID:
            with stage(f"Train {name}") as progress:
                job = client.call("POST", "/train", json={"portfolio": name, "pricing": "simulate"})
                client.wait_for(job["job_id"], progress)
        with stage("GET /covar"):
            answer = client.call("GET", "/covar", params={"portfolio": PORTFOLIO_ID, "given": GIVEN_ID})

    reference = demo_file("reference")["figures"][0]["covar"]["value"]
    miss = answer["covar"] / reference - 1
    gap = f"{amount(reference)}  (by closed forms; the estimate is {miss:+.3%} off)"
    print_warnings(answer["warnings"])
    print_facts(covar_facts(answer) | {"Reference CoVaR": gap})
    print()
    print_facts(times)
