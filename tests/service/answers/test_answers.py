"""GET and POST /covar."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from statistics import NormalDist

import pytest

from covarisk import DeadlineError, prepare
from covarisk_service.actions.answers.preload import Preloader
from covarisk_service.actions.answers.resolving import resolve
from tests.service.books import BOOK_B, PAIR, TODAY, TOMORROW, book, market, option, stock
from tests.service.harness import ok, refused, wait_until

FIXED = {"seed": 5, "scenarios": 20_000}


def stock_covar(spot, vol=0.3, rho=0.6, quantity=10):
    """Exact, for one long stock given another: its shock is normal given the other's."""
    z, tau = NormalDist().inv_cdf(0.95), 14 / 365
    shock = -z * (rho + math.sqrt(1 - rho**2))
    return quantity * spot * (1 - math.exp(vol * math.sqrt(tau) * shock - vol**2 * tau / 2))


@pytest.fixture
def stock_desk(desk):
    for name, symbol in ("a", "AAA"), ("b", "BBB"):
        desk.put_book(name, book(stock(symbol, 10)))
        desk.train(name)
    return desk


def test_covar_matches_the_closed_form_at_the_latest_or_a_named_close(stock_desk):
    stock_desk.put_market(market(TOMORROW, BBB=55.0))
    for question, as_of, spot in ({}, TOMORROW, 55), ({"as_of": TODAY}, TODAY, 50):
        answer = stock_desk.covar(seed=1, **question)
        assert answer["covar"] == pytest.approx(stock_covar(spot), abs=4 * answer["standard_error"])
        assert (answer["as_of"], answer["version"], answer["stopped_by"]) == (as_of, 1, "tolerance")


def test_a_seed_and_a_count_repeat_the_answer_on_another_server(trained_desk, open_desk):
    assert trained_desk.covar(**FIXED)["covar"] == open_desk(cache_bytes=0).covar(**FIXED)["covar"]


def test_bad_questions_name_their_cause(trained_desk):
    ask = trained_desk.ask
    assert "0.95" in refused(ask(alpha=0.05), 422)
    assert "decimal" in refused(ask(beta=95), 422)
    assert "alpha" in refused(ask(alpha="nan"), 422)
    assert "at least" in refused(ask(alpha=0.99, beta=0.99, scenarios=50), 422)
    assert "budget: unknown field" in refused(ask(budget=5), 422)
    assert "nobody" in refused(ask(given="nobody"), 404)
    assert "version 7" in refused(ask(version=7), 404)
    assert "2026-01-01" in refused(ask(as_of="2026-01-01"), 404)
    assert "budget_seconds" in refused(ask(budget_seconds=0.001), 503)
    assert ok(trained_desk.http.get("/runs")) == {"runs": []}


def test_untrained_books_and_unlike_horizons_are_409(desk):
    desk.train("a", horizon_days=1)
    assert "b has no live model" in refused(desk.ask(), 409)
    desk.train("b")
    assert "horizon" in refused(desk.ask(), 409)


def test_the_current_revision_answers_and_a_new_contract_is_fitted_once(trained_desk):
    desk, before = trained_desk, trained_desk.covar(**FIXED)
    desk.put_book("b", book(*(one | {"quantity": 2 * one["quantity"]} for one in BOOK_B["positions"])))
    doubled = desk.covar(**FIXED)
    assert (doubled["covar"], doubled["refitted"]) == (pytest.approx(2 * before["covar"], rel=1e-4), 0)

    desk.put_book("b", book(*BOOK_B["positions"], option("BBB", 52, -10, type="american")))
    assert desk.covar(**FIXED)["refitted"] == 0  # it has a formula

    terms = {"type": "asian", "average": "arithmetic", "fixings": ["2027-06-02", "2027-07-02"]}
    desk.put_book("b", book(*BOOK_B["positions"], option("BBB", 52, -10, id="late trade", **terms)))
    first, second = desk.covar(**FIXED), desk.covar(**FIXED)
    assert (first["refitted"], second["refitted"]) == (1, 0)
    assert first["covar"] == second["covar"] > before["covar"]
    assert any("late trade" in warning for warning in first["warnings"])


def test_a_fixing_comes_from_the_stored_closes(desk):
    terms = {"type": "asian", "average": "arithmetic", "fixings": [TOMORROW, "2027-07-02"]}
    desk.put_book("b", book(option("BBB", 50, -10, **terms)))
    desk.train("a")
    desk.train("b")
    desk.put_market(market("2027-01-06"))
    detail = refused(desk.ask(), 409)
    assert "BBB" in detail and TOMORROW in detail

    desk.put_market(market(TOMORROW, BBB=46.0))
    from_closes = desk.covar(**FIXED)["covar"]
    desk.put_book("b", book(option("BBB", 50, -10, **terms, past_fixings={TOMORROW: 46.0})))
    desk.put_market(market(TOMORROW, BBB=54.0))
    assert desk.covar(**FIXED)["covar"] == from_closes


def test_a_barrier_hit_at_a_stored_close_stays_hit_through_later_revisions(desk):
    knock_out = option("BBB", 50, 10, type="barrier", option="call", barrier=47, barrier_type="down-and-out")
    desk.put_book("b", book(knock_out))
    desk.train("a")
    desk.train("b")
    assert desk.covar(**FIXED)["covar"] > 1
    desk.put_market(market(TOMORROW, BBB=46.0))
    desk.put_market(market("2027-01-06"))
    desk.put_book("b", book(knock_out | {"quantity": 20}))
    assert desk.covar(**FIXED)["covar"] == 0


def test_a_symbol_that_left_the_market_is_409(trained_desk):
    trained_desk.put_market(
        {"as_of": TOMORROW, "rate": 0.05, "underlyings": {"AAA": {"spot": 99, "vol": 0.2}}}
    )
    assert "BBB" in refused(trained_desk.ask(), 409)


def test_what_if_gives_both_figures_and_changes_nothing(stock_desk):
    change = {"trades": [stock("BBB", 10)], "spot_shocks": {"BBB": -0.1}}
    answer = ok(stock_desk.http.post("/covar", json=PAIR | FIXED | change))
    before, after = answer["before"], answer["after"]
    assert before["covar"] == pytest.approx(stock_covar(50), abs=4 * before["standard_error"])
    assert after["covar"] == pytest.approx(2 * 0.9 * before["covar"], rel=1e-3)
    assert answer["change"] == after["covar"] - before["covar"]
    assert ok(stock_desk.http.get("/portfolios/b")) == book(stock("BBB", 10))
    assert ok(stock_desk.http.get(f"/markets/{TODAY}")) == market()
    assert "CCC" in refused(stock_desk.http.post("/covar", json=PAIR | {"vol_shocks": {"CCC": 1}}), 422)


def test_a_stalled_store_gets_a_503_and_a_full_server_refuses_at_once(trained_desk, open_desk, monkeypatch):
    desk, read, release = (
        open_desk(max_concurrent_answers=1),
        trained_desk.service.artifacts.read,
        threading.Event(),
    )
    monkeypatch.setattr(desk.service.artifacts, "read", lambda *what: release.wait(60) and read(*what))
    try:
        assert "within 1 s" in refused(desk.ask(budget_seconds=1), 503)
        assert "the limit" in refused(desk.ask(), 503)
    finally:
        release.set()
    assert "covarisk_deadline_misses_total 1.0" in desk.http.get("/metrics").text


def test_simultaneous_questions_read_each_artifact_once(trained_desk, open_desk, monkeypatch):
    desk, read, reads = open_desk(), trained_desk.service.artifacts.read, []
    monkeypatch.setattr(desk.service.artifacts, "read", lambda *what: reads.append(what) or read(*what))
    with ThreadPoolExecutor(8) as pool:
        figures = set(pool.map(lambda _: desk.covar(**FIXED)["covar"], range(8)))
    assert (len(figures), len(reads)) == (1, 2)


def test_books_loaded_ahead_answer_without_the_store(trained_desk, open_desk, monkeypatch):
    desk = open_desk()
    Preloader(desk.service, lambda: False).load_live_books()
    monkeypatch.setattr(desk.service.artifacts, "read", None)
    assert desk.covar(**FIXED)["covar"] == trained_desk.covar(**FIXED)["covar"]


def test_books_that_were_too_slow_to_load_are_ready_for_the_next_question(
    trained_desk, open_desk, monkeypatch
):
    desk, prepared = open_desk(), []

    def out_of_time_for_a_question(*inputs, refit, **options):
        if refit:
            raise DeadlineError
        prepared.append(prepare(*inputs, **options))
        return prepared[-1]

    monkeypatch.setattr("covarisk_service.actions.answers.books.prepare", out_of_time_for_a_question)
    assert "still loading" in refused(desk.ask(), 503)
    wait_until(lambda: len(prepared) == 2)
    assert (desk.covar()["version"], len(prepared)) == (1, 2)


def test_a_short_budget_is_refused_at_once_in_a_crowd_and_a_long_one_is_not(
    trained_desk, open_desk, monkeypatch
):
    monkeypatch.setenv("COVARISK_THREADS", "2")
    desk, release, stalled = open_desk(), threading.Event(), []

    def stall(*inputs, **options):
        stalled.append(inputs)
        release.wait(60)
        return resolve(*inputs, **options)

    monkeypatch.setattr("covarisk_service.actions.answers.questions.resolve", stall)
    with ThreadPoolExecutor(10) as pool:
        patient = [pool.submit(desk.covar, **FIXED) for _ in range(10)]
        wait_until(lambda: len(stalled) == 10)
        hasty = desk.ask(budget_seconds=0.25)
        release.set()
    assert "10 answers leave no room" in refused(hasty, 503)
    assert len({each.result()["covar"] for each in patient}) == 1
