"""Whether `GET /covar` keeps its budget when things are against it, as a client sees it."""

from concurrent.futures import ThreadPoolExecutor
from tempfile import TemporaryDirectory

from benchmarks.common import paper_server, row, start_training, timed, train_both


def ask(client, budget):
    question = {"portfolio": "portfolio", "given": "given", "budget_seconds": budget, "tolerance": 0}
    response, seconds = timed(client.get, "/covar", params=question)
    assert response.status_code in (200, 503), response.text
    return response.status_code == 200, seconds / budget


def report(what, asked):
    answered, slowest = sum(answer for answer, _ in asked), max(share for _, share in asked)
    measured = (
        f"{answered} of {len(asked)} answered, the rest 503; the slowest took {slowest:.0%} of its budget"
    )
    row(what, measured, "within budget", slowest <= 1)


def main():
    with TemporaryDirectory() as home:
        with paper_server(home) as client:
            fresh = []
            for _ in range(3):
                train_both(client)
                fresh.append(ask(client, 0.25))
            report("0.25 s, the moment a new version is live", fresh)
        with paper_server(home) as client, ThreadPoolExecutor(8) as pool:
            report("0.25 s, first request after start-up", [ask(client, 0.25)])
            report("0.25 s to 2 s, idle", [ask(client, budget) for budget in [0.25] * 10 + [0.5, 1, 2]])
            for budget in 0.25, 0.5, 2:
                asked = [each for _ in range(3) for each in pool.map(ask, [client] * 8, [budget] * 8)]
                report(f"{budget} s, eight at once", asked)
            job = start_training(client, "given", 10**8)
            report("0.25 s to 0.5 s, during training", [ask(client, budget) for budget in [0.25, 0.5] * 8])
            assert client.call("GET", f"/jobs/{job}")["status"] == "running"
            client.call("DELETE", f"/jobs/{job}")
