"""schemathesis against every route of a real server. `FUZZ_EXAMPLES=200` makes it a deep run."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

from tests.service.books import PAIR, TODAY
from tests.service.harness import ok

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "6"))
METHODS = ["GET", "POST", "PUT", "DELETE"]


def steer(case, known):
    """Name things that exist, so that the request gets past 404."""
    for fields in case.path_parameters, case.query, case.body:
        if isinstance(fields, dict):
            fields.update({name: known[name] for name in fields if name in known})


def keep_short(case):
    spec = case.operation.definition.raw
    if any(parameter["name"] == "budget_seconds" for parameter in spec.get("parameters", [])):
        case.query = (case.query or {}) | {"budget_seconds": 0.5}
    elif case.path == "/covar" and isinstance(case.body, dict):
        case.body["budget_seconds"] = 0.5


def replies(operation, url, known):
    """The replies to valid and invalid requests."""
    found = []

    @seed(0)
    @settings(
        max_examples=2 * EXAMPLES,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of([operation.as_strategy(mode) for mode in schemathesis.GenerationMode]), st.booleans())
    def send(case, blind):
        if not blind:
            steer(case, known)
            keep_short(case)
        found.append(case.call(base_url=url, timeout=300))

    send()
    return found


@pytest.mark.parametrize("method", METHODS)
def test_no_request_gets_a_500(trained_desk, method, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    known = PAIR | {"id": "b", "portfolios": "a,b", "as_of": TODAY, "job_id": trained_desk.submit("a")}
    known |= dict.fromkeys(("version", "given_version", "old", "new", "revision"), 1)
    known["run_id"] = trained_desk.covar(scenarios=4096)["run_id"]
    schema = schemathesis.openapi.from_dict(ok(trained_desk.http.get("/openapi.json")))
    operations = [each.ok() for each in schema.get_all_operations()]

    found = [
        reply
        for operation in operations
        if operation.method.upper() == method
        for reply in replies(operation, str(trained_desk.http.base_url), known)
    ]
    assert {operation.method.upper() for operation in operations} == set(METHODS)
    assert any(reply.status_code < 300 for reply in found)
    failures = [
        (reply.request.url, reply.request.body, reply.text)
        for reply in found
        if reply.status_code >= 500 and (reply.status_code != 503 or "is unavailable" in reply.text)
    ]
    assert failures == []
