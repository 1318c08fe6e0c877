"""A figure is of one run, on the terms that are shown, and to the digits that its error supports."""

import csv
import re

import pytest
from playwright.sync_api import expect

from covarisk.readers.tables.source import option
from tests.dashboard.tab import PHONE, last_run, numbers_in, shows
from tests.service import books

A4_TEXT_PX = 703  # 210 mm, less the sheet's margins
_BROKEN_WORDS = """(headings) => headings.flatMap((heading) => {
    const text = heading.firstElementChild.firstChild;
    return [...text.data.matchAll(/[^ -]+/g)].filter((word) => {
        const range = new Range();
        range.setStart(text, word.index);
        range.setEnd(text, word.index + word[0].length);
        return range.getClientRects().length > 1;
    }).map(String);
})"""


def test_the_csv_is_of_the_sheet_on_screen_though_someone_recomputes(tab, desk):
    cell = tab.page.get_by_title("b given a:")
    tab.open("report")
    expect(cell).to_be_visible()
    shown = last_run(desk, "matrix")
    [recomputed] = desk.get("/report", fresh=True)["matrices"]
    assert recomputed["run_id"] != shown["run_id"]
    tab.poll()
    with tab.page.expect_download() as download:
        tab.button("Download CSV").click()
    cells = {cell for row in csv.reader(download.value.path().open()) for cell in row}
    assert shown["run_id"] in cells and recomputed["run_id"] not in cells
    expect(tab.page.locator(".sheet footer")).to_contain_text(shown["run_id"])
    shows(cell, shown["covar"][1][0], shown["standard_error"][1][0])


@pytest.mark.parametrize("is_sealed", [False, True])
def test_a_cell_of_an_earlier_report_gives_that_closes_own_figure(tab, desk, is_sealed):
    [matrix] = (desk.post(f"/closes/{books.TODAY}", beta=0.9) if is_sealed else desk.get("/report"))[
        "matrices"
    ]
    then, error = matrix["covar"][1][0], matrix["standard_error"][1][0]
    desk.put_market(books.market(books.TOMORROW))
    desk.put_book("b", books.book(books.stock("BBB", 5000)))

    tab.open("report", as_of=books.TODAY)
    tab.page.get_by_title("b given a:").click()
    [figure] = numbers_in(tab.panel("CoVaR").locator("strong").inner_text())
    run = last_run(desk, "measures")
    assert figure == pytest.approx(then, abs=6 * (error + run["covar"]["standard_error"]))
    assert (run["as_of"], run["beta"]) == (books.TODAY, matrix["beta"])
    expect(tab.main).not_to_contain_text("today's positions")
    if is_sealed:
        shows(tab.panel("On the sealed sheet").locator("strong"), then, error)


def test_a_pair_has_one_figure_and_says_each_thing_once(tab, desk):
    desk.put_book("b", books.book(books.stock("BBB", 10_000), books.option("BBB", 48, -20_000)))
    tab.open("pair", **books.PAIR)
    losses = tab.table("Positions").locator("tbody td:last-child")
    expect(losses).to_have_count(2)
    figure = tab.panel("CoVaR").locator("strong").inner_text()
    run = last_run(desk, "measures")
    assert run["covar"]["standard_error"] > 10 and "." not in figure
    parts = [numbers_in(text) for text in losses.all_inner_texts()]
    rounding = sum(error for _, error in parts) / 19 + 1
    assert sum(part for part, _ in parts) == pytest.approx(run["covar"]["value"], abs=rounding)
    assert sum(error for _, error in parts) > 0.9 * run["covar"]["standard_error"]
    shows(tab.panel("CoVaR").locator("strong"), run["covar"]["value"], run["covar"]["standard_error"])
    expect(tab.panel("Largest contributions")).to_contain_text(f"the CoVaR above, {figure}:")

    assert sum("is frozen" in warning for warning in run["warnings"]) == 2
    expect(tab.main.get_by_text("is frozen")).to_have_text([re.compile("on AAA and BBB, which")])


def test_digits_notices_and_words(tab):
    def call(module, function, *arguments):
        script = (
            "async ([module, name, values]) => (await import(`/assets/lib/${module}.js`))[name](...values)"
        )
        return tab.page.evaluate(script, [module, function, arguments])

    tab.open("overview")
    for value, error, shown in [
        (20_001.74, 15, "20,002 ± 15"),
        (-828_938.4, 378, "−828,940 ± 380"),
        (1234.567, 9.97, "1,235 ± 10"),
        (71.2345, 0.31, "71.23 ± 0.31"),
        (-3, 1500, "0 ± 1,500"),
        (500, 0, "500.00"),
    ]:
        assert call("format", "withError", value, error).replace("\u00a0", " ") == shown

    def told(code, message, severity="warning"):
        return {"code": code, "severity": severity, "message": message}

    frozen = "Implied volatility is frozen for options on {}, which can understate the loss by half."
    first = [told("frozen", frozen.format("AAA")), told("frozen", frozen.format("BBB, CCC"))]
    first += [told("other", "Row 1 of the file is odd."), told("other", "Row 2 of the file is odd.")]
    later = [told("frozen", frozen.format("AAA")), told("split", "A split.", "critical"), first[-1]]
    assert [one["message"] for one in call("merge-notices", "mergeNotices", first, later)] == [
        "A split.",
        frozen.format("AAA and BBB, CCC"),
        *(one["message"] for one in first[2:]),
    ]

    for message, words in {
        f"set {option('date_order')} to dmy or mdy": "set “Date order” to day first or month first",
        "no answer fits in 2 s: raise budget_seconds": "no answer fits in 2 s: raise “Budget, seconds”",
        "Give a history of yields (--curves).": "Give a history of yields on the Upload page.",
        "none is stored: PUT one to /markets/{as_of}": "none is stored: add one on the Upload page",
        "as_of.csv, row 2: it is empty": "as_of.csv, row 2: it is empty",
    }.items():
        assert call("words", "inScreenWords", message) == words


def test_each_var_has_its_horizon_and_a_phone_keeps_the_limits_figures(tab, desk):
    desk.train("a", horizon_days=7)
    desk.set_limit("cap", measure="var", portfolio="b", amount=4321)
    tab.page.set_viewport_size(PHONE)
    for page in "overview", "report":
        tab.open(page)
        expect(tab.page.locator("h1")).to_contain_text(page[1:])
        horizons = tab.table("Risk by book").locator("tbody td:nth-child(3)")
        expect(horizons).to_have_text(["7 days", "14 days"])
        figures = tab.cells("Limits", "cap").nth(1)
        expect(figures).to_contain_text("of 4,321")
        shows(figures, desk.limit("cap")["value"], desk.limit("cap")["standard_error"])
        for place in horizons.first, figures:
            place.scroll_into_view_if_needed()
            box = place.bounding_box()
            assert 0 < box["x"] < box["x"] + box["width"] < PHONE["width"]
        assert tab.table("Limits").evaluate("table => table.scrollWidth <= table.clientWidth")


def test_eight_long_names_are_printed_in_whole_words(tab, empty_desk):
    empty_desk.put_market(books.market())
    regions = "Scandinavian", "Mediterranean", "Australasian", "Transatlantic"
    for name in (
        f"{region} {desk}" for region in regions for desk in ("convertibles", "infrastructure_options")
    ):
        empty_desk.put_book(name, books.book(books.stock("AAA", 100_000), books.stock("BBB", len(name))))
    empty_desk.post(f"/closes/{books.TODAY}", stress=False)
    tab.open("report")
    headings = tab.page.locator(".heat th")
    expect(headings).to_have_count(16)
    tab.page.emulate_media(media="print")
    tab.page.set_viewport_size({"width": A4_TEXT_PX, "height": 1000})
    assert tab.main.inner_text().startswith("Risk at the close")  # the controls are not printed
    assert headings.evaluate_all(_BROKEN_WORDS) == []
    assert headings.evaluate_all("all => all.every((one) => one.scrollWidth <= one.clientWidth)")
    tab.check_page()
