"""Requests at a cap are served, and those past it are refused in words, before the work."""

from covarisk.instruments.portfolio import MOST_POSITIONS
from covarisk.market.dependence import MOST_UNDERLYINGS
from tests.production.fixtures import embedded_only
from tests.service.harness import ok, refused

pytestmark = embedded_only


def test_too_many_positions_are_refused_unread(empty_desk):
    """Were they read, the refusal would be of their unreadable quantities."""
    table = "symbol,quantity\n" + "KO,1x\n" * (MOST_POSITIONS + 1)
    positions = [{"type": "stock", "underlying": "KO", "quantity": "1x"}] * (MOST_POSITIONS + 1)
    for response in (
        empty_desk.http.post("/portfolios/a/upload", files={"file": ("book.csv", table)}),
        empty_desk.http.put("/portfolios/a", json={"positions": positions}),
    ):
        assert "past the limit of 100,000 positions" in refused(response, 422)


def test_batches_count_towards_the_cap_on_scenarios(desk):
    response = desk.ask(estimator="batching", batches=10**6, batch_size=10**6)
    assert "past the limit of 2,000,000,000 scenarios" in refused(response, 422)


def test_prices_may_come_in_a_file_for_each_symbol(empty_desk):
    files = [("file", (f"S{n}.csv", "Date,Close\n2027-01-04,10")) for n in range(MOST_UNDERLYINGS + 1)]
    assert "limit of 5,000 files" in refused(empty_desk.http.post("/prices/upload", files=files), 422)
    assert len(ok(empty_desk.http.post("/prices/upload", files=files[1:]))["symbols"]) == MOST_UNDERLYINGS
