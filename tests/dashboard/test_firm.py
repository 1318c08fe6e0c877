"""The demo firm on every page. These tests share one install and one tab, and change no input."""

import pytest
from playwright.sync_api import expect

from covarisk_service.demo_books import firm
from tests.dashboard.tab import LAPTOP, fresh_install, last_run, numbers_in, open_tab, shows
from tests.service.harness import finish_next_job, ok

PAIR = {"portfolio": firm.EQUITIES, "given": f"long:{firm.INDEX}"}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with fresh_install(tmp_path_factory.mktemp("firm")) as desk:
        for _ in ok(desk.http.post("/demo", params={"firm": True}))["jobs"]:
            finish_next_job(desk.service)
        yield desk


@pytest.fixture(scope="module")
def shared_tab(window, desk):
    with open_tab(window, desk) as tab:
        yield tab


@pytest.fixture
def tab(shared_tab):
    shared_tab.page.set_viewport_size(LAPTOP)
    yield shared_tab
    shared_tab.check_conduct()


def test_every_page_fits_a_phone(tab):
    tab.visit_every_page_on_a_phone()


def test_the_tree_gives_each_desk_its_share(tab, desk):
    [group] = desk.get("/report")["groups"]
    tab.open("report")
    expect(tab.table("Risk by book").locator("tbody tr")).to_contain_text([firm.GROUP, *firm.DESKS])
    shows(tab.cells("Risk by book", firm.GROUP).nth(3), group["var"], group["standard_error"])
    for member in group["members"]:
        percent, amount = numbers_in(tab.cells("Risk by book", member["id"]).nth(5).inner_text())
        assert percent == round(100 * member["var"] / group["var"])
        assert amount == round(member["var"], -2)


def test_stress_tests_the_grid_and_the_greeks_are_the_services(tab, desk):
    def loss(**shocks):
        return desk.post("/stress", portfolio=firm.GROUP, **shocks)["loss"]

    tab.open("stress", portfolio=firm.GROUP)
    shows(
        tab.page.get_by_title("Price −10%, Vol +50%:"), loss(spot_shocks={"*": -0.1}, vol_shocks={"*": 0.5})
    )
    tab.fill(moved="BANK", spot=-30, vol="", rates=50, spreads=100, fx=-5)
    tab.button("Run").click()
    expect(tab.panel("Stress test")).to_contain_text("firm loses")
    expect(tab.cells("Loss by factor", "spread:BBB").nth(1)).to_have_text("+100.0 bp")
    expected = loss(
        spot_shocks={"BANK": -0.3, "fx:EUR": -0.05},
        rate_shocks={"USD": 0.005, "EUR": 0.005},
        spread_shocks={"BBB": 0.01},
    )
    shows(tab.panel("Stress test").locator(".total strong"), expected)

    tab.fill(moved=firm.INDEX, spot="", skew=40, rates="", spreads="", fx="")
    tab.button("Run").click()
    expect(tab.panel("Stress test")).to_contain_text("INDEX skew +40%")
    shows(tab.panel("Stress test").locator(".total strong"), loss(skew_shocks={firm.INDEX: 0.4}))

    first = desk.get("/markets")["markets"][-1]["as_of"]
    tab.fill(portfolio=firm.OPTIONS)
    tab.link("Greeks").click()
    expect(tab.panel("By factor")).to_be_visible()
    tab.fill(as_of=first)
    expect(tab.panel("By factor")).to_contain_text(first)
    greeks = desk.get("/greeks", portfolio=firm.OPTIONS, as_of=first, held=True)
    shows(tab.panel("By factor").locator(".total strong"), greeks["theta"])
    for factor in greeks["factors"]:
        for place, name in enumerate(("delta", "gamma", "vega"), start=2):
            shows(tab.cells("Greeks by factor", factor["id"]).nth(place), factor[name])


def test_a_hedge_is_tried_in_a_what_if_and_an_option_is_offered(tab, desk):
    tab.open("pair", **PAIR, view="hedges")
    tab.button("Try ACME").click()
    [hedge] = [one for one in last_run(desk, "hedges")["hedges"] if one["id"] == "ACME"]
    shows(tab.cells("Hedges", "ACME").nth(1), hedge["covar"], hedge["standard_error"])
    expect(tab.field("quantity")).to_have_value(f"{hedge['size']:.0f}")
    after = tab.panel("What if").locator(".tile", has_text="CoVaR after").locator("strong")
    [figure] = numbers_in(after.inner_text())
    assert figure == pytest.approx(hedge["covar"], abs=8 * hedge["standard_error"])

    expiry = desk.get(f"/smiles/{firm.INDEX}")["expiries"][0]["expiry"]
    tab.fill(type="european", underlying="BANK", strike=55, expiry=expiry, quantity=1)
    tab.button("Find its best size").click()
    expect(tab.table("Hedges")).to_contain_text(f"BANK {expiry} 55 european put")


def test_a_smile_is_drawn_through_its_quotes(tab, desk):
    smile = desk.get(f"/smiles/{firm.INDEX}")["expiries"][-1]
    tab.open("market", view="smiles")
    tab.fill(expiry=smile["expiry"])
    expect(tab.page.get_by_role("img", name=f"for {smile['expiry']}")).to_be_visible()
    quotes = tab.panel("Smile").locator("rect.quote")
    expect(quotes).to_have_count(len(smile["quotes"]))
    expect(quotes.first).to_contain_text(f"bid {smile['quotes'][0]['bid_vol']:.2%}")
    fitted, lowest = (one.bounding_box() for one in (tab.panel("Smile").locator("polyline"), quotes.first))
    assert (fitted["x"], fitted["y"]) == pytest.approx((lowest["x"], lowest["y"]), abs=10)


def test_marks_stand_beside_values_and_forecasts_beside_losses(tab, desk):
    values = desk.get(f"/portfolios/{firm.RATES}/values")
    bond = values["positions"][0]
    tab.open("book", id=firm.RATES)
    cells = tab.cells("Positions", bond["summary"])
    assert numbers_in(cells.nth(3).inner_text()) == pytest.approx(
        [bond["mark"], bond["quoted_value"]], abs=0.005
    )
    shows(cells.last, bond["value"])
    expect(tab.panel("Positions")).to_contain_text(f"Positions of {values['positions_as_of']}")

    day = desk.get("/track-record", portfolio=firm.GROUP)["days"][0]
    tab.open("track-record", portfolio=firm.GROUP)
    for place, name in enumerate(("var", "loss", "actual_loss"), start=1):
        shows(tab.cells("Closes", day["as_of"]).nth(place), day[name])
    expect(tab.panel("Forecasts and losses").locator("circle.point")).to_have_count(firm.CLOSES - 1)
