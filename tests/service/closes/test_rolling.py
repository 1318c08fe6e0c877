"""What a stored book and a market carry from one close to the next."""

import pytest

from covarisk import Market, Portfolio, price
from tests.service import firm
from tests.service.books import TODAY, TOMORROW, book, market, option, stock
from tests.service.harness import codes, ok

LATER = "2027-01-06"
KNOCK_IN = option("AAA", 100, 1, type="barrier", barrier=90, barrier_type="down-and-in")
MARKED = "type,underlying,quantity,option,strike,expiry,mark\neuropean,AAA,1,put,100,2027-07-02,7.10\n"


def priced(close, *positions):
    return pytest.approx(price(Market.parse(close), Portfolio.parse(book(*positions)), seed=0).value)


def upload_prices(desk, text):
    return ok(desk.http.post("/prices/upload", files={"file": ("prices.csv", text)}))


def test_a_resized_note_is_not_taken_as_restated_for_a_split(desk):
    note = {
        "type": "autocallable",
        "initial_levels": {"AAA": 100},
        "observations": ["2027-04-05", "2027-07-06"],
    }
    note |= {"coupon": 0.02, "coupon_level": 0.8, "knock_in_level": 0.7}
    desk.put_book("notes", book(note | {"quantity": 10_000}))
    desk.put_market(market(TOMORROW, AAA=25.0) | {"splits": {"AAA": 4}})
    before = desk.value("notes")
    desk.put_book("notes", book(note | {"quantity": 10_001}))
    assert desk.value("notes") == pytest.approx(1.0001 * before)


def test_restated_shares_that_come_before_the_split_are_not_split_again(desk):
    desk.put_book("shares", book(stock("AAA", 10)))
    desk.put_book("shares", book(stock("AAA", 40)), as_of=TOMORROW)
    assert "shares" in desk.put_market(market(TOMORROW, AAA=25.0) | {"splits": {"AAA": 4}})["warnings"][0]
    assert desk.value("shares") == pytest.approx(1000)


def test_a_hit_survives_a_new_id_another_book_and_a_late_file(desk):
    desk.put_book("first", book(KNOCK_IN | {"id": "old"}))
    desk.put_market(market(TOMORROW, AAA=85.0))
    desk.put_market(today := market(LATER))
    desk.put_book("first", book(KNOCK_IN | {"id": "new"}))
    desk.put_book("copy", book(KNOCK_IN))
    for name in "first", "copy":
        values = desk.get(f"/portfolios/{name}/values")
        assert values["value"] == priced(today, option("AAA", 100, 1)) and "past_inherited" in codes(values)

    other = KNOCK_IN | {"strike": 105}
    desk.put_book("late", book(other), as_of=LATER)
    assert desk.value("late") == priced(today, other)
    desk.put_book("late", book(other), as_of=TODAY)
    assert desk.value("late") == priced(today, option("AAA", 105, 1))


def test_own_vols_move_with_their_underlyings(trained_desk):
    desk, doubled = trained_desk, market(TOMORROW)
    doubled["underlyings"]["BBB"]["vol"] = 0.6
    desk.put_book("b", book(option("BBB", 48, -20, vol=0.35)))
    desk.put_market(doubled)
    assert desk.value("b") == priced(doubled, option("BBB", 48, -20, vol=0.7))
    carried = desk.covar(scenarios=20_000, seed=1)
    assert "own_vols_carried" in codes(carried)
    desk.put_book("b", book(option("BBB", 48, -20, vol=0.7)))
    assert desk.covar(scenarios=20_000, seed=1)["covar"] == pytest.approx(carried["covar"])
    desk.put_market(market(AAA=101.0))
    assert desk.replays(carried)


def test_marks_imply_vols_whenever_the_market_comes(empty_desk):
    desk = empty_desk
    ok(desk.http.post("/portfolios/first/upload", files={"file": ("marked.csv", MARKED)}))
    desk.put_market(market())
    assert desk.value("first") == pytest.approx(7.10, abs=1e-4)
    ok(
        desk.http.post(
            "/portfolios/first/upload", files={"file": ("marked.csv", MARKED)}, params={"as_of": TOMORROW}
        )
    )
    for spot in 97.0, 104.0:
        desk.put_market(market(TOMORROW, AAA=spot))
        assert desk.value("first") == pytest.approx(7.10, abs=1e-4)


def test_a_calibration_keeps_what_users_set_and_renews_the_rest(empty_desk):
    desk, (first, second, third, fourth) = empty_desk, map(str, firm.CLOSES[:4])
    upload_prices(desk, firm.prices(firm.CLOSES[3]))
    actions = {"dividends": {"BBB": {"2027-02-01": 2.0}}, "splits": {"BBB": {third: 4}}}
    edited = desk.post("/markets/calibrate", as_of=first, rate=0.01, **actions)["market"]
    edited["underlyings"]["AAA"] |= {"vol_of_vol": 1.5, "dividend_yield": 0.02}
    desk.put_market(edited)
    kept = desk.post("/markets/calibrate", as_of=second)["market"]
    after = desk.post("/markets/calibrate", as_of=fourth)["market"]  # the split's own close was missed
    for made in kept, after:
        own = made["underlyings"]["AAA"]
        assert (made["rate"], own["vol_of_vol"], own["dividend_yield"]) == (0.01, 1.5, 0.02)
        assert own["vol"] != edited["underlyings"]["AAA"]["vol"]
    assert after["splits"] == {"BBB": 4} and after["underlyings"]["BBB"]["dividends"] == {"2027-02-01": 0.5}
    assert desk.post("/markets/calibrate", as_of=fourth)["market"] == after
    fresh = desk.post("/markets/calibrate", as_of=fourth, keep=False, splits=actions["splits"])["market"]
    assert fresh["rate"] == 0.04 and fresh["underlyings"]["AAA"]["vol_of_vol"] != 1.5


def test_a_corrected_close_flags_the_market_that_was_calibrated_from_it(empty_desk):
    desk, day = empty_desk, firm.CLOSES[0]
    upload_prices(desk, firm.prices(day))
    desk.post("/markets/calibrate")
    desk.put_book("a", book(stock("AAA", 1)))
    assert not any("corrected" in note for note in upload_prices(desk, firm.prices(firm.CLOSES[1]))["notes"])
    assert "market_corrected" not in codes(desk.get("/greeks", portfolio="a"))
    assert f"markets of {day}" in upload_prices(desk, f"date,AAA\n{day},101\n")["notes"][-1]
    assert "market_corrected" in codes(desk.get("/greeks", portfolio="a"), "critical")
    desk.post("/markets/calibrate", as_of=str(day))
    assert "market_corrected" not in codes(desk.get("/greeks", portfolio="a")) and desk.value("a") == 101
