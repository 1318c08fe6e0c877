"""Groups, exposures, explanations and hedges over HTTP, and the client's commands."""

import math

import pytest

from tests.service.books import BOOK_A, BOOK_B, PAIR, TODAY, TOMORROW, book, market, option, stock
from tests.service.commands import run_command
from tests.service.harness import ok, refused

FIXED = {"scenarios": 40_000, "seed": 1}
EMBEDDED = pytest.mark.parametrize("stack", ["embedded"], indirect=True)


def put_group(desk, name, *members):
    return desk.http.put(f"/groups/{name}", json={"members": members})


def test_a_group_answers_as_the_merged_book_and_replays_after_it_has_changed(trained_desk):
    desk = trained_desk
    desk.put_book("merged", book(*BOOK_A["positions"], *BOOK_B["positions"]))
    desk.train("merged")
    ok(put_group(desk, "inner", "b"))
    assert ok(put_group(desk, "firm", "a", "inner"))["books"] == ["a", "b"]
    for given in "a", "long:BBB":
        whole, merged = (
            desk.get("/measures", portfolio=name, given=given, **FIXED) for name in ("firm", "merged")
        )
        for name in "var", "es", "covar", "coes":
            noise = math.hypot(whole[name]["standard_error"], merged[name]["standard_error"])
            assert whole[name]["value"] == pytest.approx(merged[name]["value"], abs=4 * noise)
    parts = desk.get("/contributions", portfolio="firm", given="a", **FIXED)
    assert [member["id"] for member in parts["members"]] == ["a", "inner"]
    assert sum(member["contribution"] for member in parts["members"]) == pytest.approx(parts["covar"])
    shocked, plain = (
        desk.post("/stress", portfolio=name, spot_shocks={"*": -0.2}) for name in ("firm", "merged")
    )
    assert shocked["loss"] == pytest.approx(plain["loss"]) and shocked["positions"][-1]["id"] == "inner/b/1"
    assert desk.value("firm") == pytest.approx(desk.value("merged"))

    desk.set_limit("firm", measure="var", portfolio="firm", amount=1)
    assert "the limit firm" in refused(desk.http.delete("/groups/firm"), 409)
    ok(put_group(desk, "firm", "a"))
    assert desk.http.delete("/groups/inner").status_code == 204
    desk.train("b")
    desk.post("/models/prune", keep=0)
    assert all(map(desk.replays, (whole, parts, shocked)))


def test_a_group_that_would_count_a_book_twice_or_hold_itself_is_refused(desk):
    ok(put_group(desk, "inner", "b"))
    ok(put_group(desk, "firm", "a", "inner"))
    assert "count a twice" in refused(put_group(desk, "inner", "a", "b"), 422)
    assert "inside itself" in refused(put_group(desk, "inner", "firm"), 422)
    assert "nobody" in refused(put_group(desk, "other", "nobody"), 404)
    assert "is a book" in refused(put_group(desk, "a", "b"), 409)
    assert "is a group" in refused(desk.http.put("/portfolios/firm", json=BOOK_A), 409)
    assert "ZZZ" in refused(desk.ask(portfolio="long:AAA", given="short:ZZZ"), 422)


def test_a_files_desks_become_books_under_one_group(desk):
    def upload(text, **query):
        return desk.http.post(
            "/portfolios/firm/upload", params={"by_desk": True} | query, files={"file": ("all.csv", text)}
        )

    text = "Desk,Symbol,Quantity\nRates,AAA,1\nFlow,AAA,2\nFlow,BBB,3\n"
    assert ok(upload(text, dry_run=True))["books"] == []
    assert (
        "Long/Short" in refused(upload(text + "Long/Short,BBB,1\n"), 422)
        and len(desk.get("/portfolios")["portfolios"]) == 2
    )
    ok(upload(text))
    assert [desk.value(name) for name in ("Rates", "Flow", "firm")] == [100, 350, 450]
    assert "Rates" in ok(upload(text.replace("Rates,AAA,1\n", "")))["notes"][-1]


@pytest.mark.parametrize("part", ["trades", "prices"])
def test_explain_gives_a_change_to_its_cause_and_outlives_pruning(trained_desk, part):
    desk = trained_desk
    desk.put_book("b", book(stock("BBB", 10)))
    desk.put_book("a", book(stock("AAA", 10)))
    assert "no close before" in refused(desk.http.get("/explain", params=PAIR), 409)
    if part == "trades":  # undated, and before tomorrow's market: the sealed close keeps its own
        desk.post(f"/closes/{TODAY}", tolerance=0.05)
        desk.put_book("b", book(stock("BBB", 20)))
    desk.put_market(market(TOMORROW, BBB=100.0 if part == "prices" else 50.0))
    answer = desk.get("/explain", since=TODAY, **PAIR, **FIXED)
    assert answer["after"] == pytest.approx(2 * answer["before"], rel=1e-3)
    assert answer["parts"][part] == pytest.approx(answer["before"], rel=1e-3)
    desk.post("/models/prune", keep=0, markets_before="2030-01-01")
    desk.service.cache.forget(lambda _: True)
    assert desk.replays(answer)
    assert "not before" in refused(desk.http.get("/explain", params=PAIR | {"since": TOMORROW}), 422)


def test_the_best_hedge_is_confirmed_by_a_what_if(trained_desk):
    desk = trained_desk
    answer = desk.post("/hedges", trades=[option("BBB", 48, 1) | {"id": "put"}], **PAIR, **FIXED)
    assert {one["id"] for one in answer["hedges"]} == {"AAA", "BBB", "put"} and desk.replays(answer)
    best = answer["hedges"][0]
    after = desk.post("/covar", trades=[best["trade"]], **PAIR | FIXED | {"seed": 2})["after"]
    noise = math.hypot(best["standard_error"], after["standard_error"])
    assert after["covar"] == pytest.approx(best["covar"], abs=4 * noise + 0.002 * answer["covar"])
    assert best["covar"] < answer["covar"] / 2


@EMBEDDED
def test_every_route_has_a_command(trained_desk, rough_reports, tmp_path, monkeypatch):
    monkeypatch.setenv("COVARISK_URL", str(trained_desk.http.base_url))
    (trades := tmp_path / "trades.csv").write_text("id,type,underlying,quantity\n[red]x,stock,BBB,-5\n")
    (pnl := tmp_path / "pnl.csv").write_text(f"date,P&L\n{TOMORROW},-1234\n")
    pair = "--portfolio b --given a --set scenarios=20000"

    def said(line, code=0):
        outcome = run_command(f"client {line}")
        assert outcome.code == code, outcome.errors
        return outcome.output

    said("groups set firm a b")
    said("limits set tight --portfolio firm --measure var --amount 1 --trading-days 1")
    assert "Share of VaR" in said(f"seal {TODAY}", code=3)
    assert said("report --csv") == trained_desk.http.get("/report?format=csv").text
    trained_desk.put_market(market(TOMORROW))
    for line, word in {
        "limits list": "BREACHED",
        "groups list": "a, b",
        "matrix a firm --set scenarios=20000": "Delta covar",
        "measures --portfolio firm --set scenarios=20000": "es_share of b",
        f"contributions {pair}": "underlying",
        f"explain {pair}": "correlation",
        f"hedges {pair} --trades {trades}": "[red]x",
        f"what-if {pair} --trades {trades}": "after",
        f"covar {pair} --csv": "model_error",
        f"upload pnl {pnl} --portfolio firm": "Stored 1 days",
        "track-record --portfolio firm": "1,234.00",
        "history --portfolio b --given a": "yes",
        "closes": TODAY,
        "runs": "explain",
        "alerts": "limit.breached",
        "values --portfolio firm": "b/1",
        "webhooks set desk http://127.0.0.1:1/ --event close.missed": "whsec_",
        "webhooks delete desk": "deleted",
        "limits delete tight": "deleted",
        "rename b 'b?#2'": "b?#2",
        "revert 'b?#2' 1": "revision 2",
        "revisions 'b?#2'": TODAY,
        f"withdraw market {TOMORROW}": "withdrawn",
        "markets --withdrawn": TOMORROW,
        f"restore market {TOMORROW}": "restored",
        "books": "b?#2",
    }.items():
        assert word in said(line), line
