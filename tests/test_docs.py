"""The manual's examples run, and its links lead somewhere."""

import json
import math
import re
import subprocess
from contextlib import chdir
from types import SimpleNamespace

import pytest
from scipy.stats import norm

import covarisk
from covarisk import Market, Portfolio, Query, Stress, TrainSettings, covar, prepare, price, stress, train
from covarisk.readers.tables.source import Source
from covarisk_service.actions.daily.plan import Plan
from tests.cases import book, option, small_market, stock
from tests.manual import PAGES, ROOT, anchors, blocks, figures, prose


def near(simulated):
    """The pages round these figures to tens."""
    return pytest.approx(simulated, rel=0.002, abs=15)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_their_anchors_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_readmes_make_commands_lead_to_the_demo_and_the_tests():
    """CI runs the second for real, and another test runs the demo."""
    commands = [line.split("#")[0].split() for line in blocks("README.md", "sh")[0].splitlines()]
    plans = [subprocess.check_output([*command, "--dry-run"], cwd=ROOT, text=True) for command in commands]
    assert "covarisk demo" in plans[0]
    assert "pytest" in plans[1]


def test_the_one_call_example_runs():
    names = {}
    with chdir(ROOT):
        exec(blocks("docs/python.md", "python")[0], names)
    assert names["answer"].scenario_model == names["parts"].scenario_model == "filtered"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The firm and the bank that run through the manual."""
    names = {"query": Query(seed=1, tolerance=0.0005)}
    with chdir(tmp_path_factory.mktemp("models")):
        exec(blocks("docs/python.md", "python")[1], names)
    return SimpleNamespace(**names)


def test_the_measures_page_quotes_what_the_example_gives(example):
    page, answer = "docs/measures.md", covarisk.measures(example.firm, example.bank, example.query)
    for name, value in answer.to_frame()["value"].items():
        assert figures(page, f"| `{name}` |") == near([value]), name
    reverse = covar(example.bank, example.firm, example.query)
    assert figures(page, "the bank given the firm is") == near([reverse.covar])


def test_the_examples_shares_are_quoted(example):
    page, answer = "docs/questions.md", covarisk.contributions(example.firm, example.bank, example.query)
    for label, field in ("CoVaR", "contribution"), ("VaR", "var"), ("Expected shortfall", "es"):
        shares = [getattr(member, field) for member in answer.members]
        assert figures(page, f"| {label} |") == near([*shares, sum(shares)])
    falls = [-100 * underlying.move for underlying in answer.underlyings]
    assert figures(page, "Here X falls by") == pytest.approx(falls, abs=0.07)
    assert figures(page, "Here `time` is") == near([answer.classes[-1].contribution])


def test_the_examples_change_is_quoted(example):
    market = small_market(as_of="2027-01-05", X={"spot": 98, "vol": 0.22}, Y={"spot": 50, "vol": 0.3})
    held = example.positions | {"shares": stock("X", 600)}
    books = {name: prepare(train(market, book(position))) for name, position in held.items()}
    bank = books.pop("bank")
    answer = covarisk.explain((example.firm, example.bank), (covarisk.group(books), bank), example.query)
    quoted = figures("docs/questions.md", "|--:|--:|--:|--:|--:|--:|--:|\n")
    assert quoted == near([answer.before, *answer.parts.values(), answer.after])


def test_the_examples_hedges_are_quoted(example):
    page, put = "docs/questions.md", example.put | {"strike": 90, "quantity": 1, "multiplier": 100}
    hedges = covarisk.hedges(example.firm, example.bank, Query(seed=1), trades=[put]).to_frame()
    for label, name in ("Sell X", "X"), ("Buy the put", "trades[0]"), ("Sell Y", "Y"):
        found = list(hedges.loc[name, ["size", "covar", "var"]])
        assert figures(page, f"| {label} |") == pytest.approx(found, rel=0.08)  # the best size is a flat spot
    sale = covarisk.what_if(
        example.firm, example.bank, covarisk.WhatIf(trades=[stock("X", -300)]), example.query
    )
    assert figures(page, "takes the firm from") == near([sale.before.covar, sale.after.covar])


def test_the_examples_stress_tests_and_greeks_are_quoted(example):
    page, firm = "docs/questions.md", book(example.positions["options"], example.positions["shares"])
    shocked = stress(example.market, firm, Stress(spot_shocks={"X": -0.2}, vol_shocks={"X": 0.5}))
    losses = [shocked.loss, *(factor.loss for factor in shocked.factors), shocked.interaction]
    assert figures(page, "The firm loses") == pytest.approx(losses, abs=0.5)
    propagated = stress(example.market, firm, Stress(spot_shocks={"Y": -0.2}, propagate=True))
    assert figures(page, "X then falls by 7.2%, and the firm loses") == [round(propagated.loss)]
    greeks = covarisk.greeks(example.market, firm)
    for name in "delta", "gamma", "vega", "theta":
        value = getattr(greeks if name == "theta" else greeks.factors[0], name)
        assert figures(page, f"| `{name}` |")[-1] == round(value, 1)


@pytest.mark.parametrize("model", ["filtered", "gaussian", "student_t", "historical", "replay"])
def test_the_forecast_page_quotes_each_scenario_model(model):
    history = covarisk.read_prices(ROOT / "examples/firm/history/prices.csv")
    shares = prepare(train(covarisk.calibrate(history), book(stock("ACME", 5000))))
    query = Query(seed=1, beta=0.99, trading_days=10, scenario_model=model, tolerance=0.003)
    answer = covarisk.measures(
        shares, None, query, source=None if model in ("gaussian", "student_t") else history
    )
    quoted = figures("docs/forecast.md", f"| `{model}` |")[-2:]
    assert quoted == pytest.approx([answer.var.value, answer.es.value], rel=0.02)


def test_the_worked_instrument_is_a_call_and_a_put():
    names = {"__name__": __name__}
    exec(blocks("docs/architecture.md", "python")[0], names)
    straddle = Portfolio.model_construct(positions=(names["Straddle"](**option("straddle")),))
    both = price(small_market(), book(option(), option(option="put")))
    assert price(small_market(), straddle).value == pytest.approx(both.value)


def test_the_worked_put_has_the_figures_of_black_scholes_and_of_the_product():
    page, (terms,) = (ROOT / "docs/architecture.md").read_text(), blocks("docs/architecture.md", "json")
    market, horizon, z = small_market(X={}, Y={"spot": 50, "vol": 0.3}), 14 / 365, norm.ppf(0.95)

    def put(spot, days):
        strike, total_vol = 95 * math.exp(-0.05 * days / 365), 0.2 * math.sqrt(days / 365)
        score = math.log(spot / strike) / total_vol + total_vol / 2
        return strike * norm.cdf(total_vol - score) - spot * norm.cdf(-score)

    spot = 100 * math.exp(-0.02 * horizon - 0.2 * horizon**0.5 * z * (0.5 + 0.75**0.5))
    today, exact = put(100, 91), 1000 * (put(spot, 77) - put(100, 91))
    given_var = -50_000 * math.expm1(-0.045 * horizon - 0.3 * horizon**0.5 * z)
    for figure in f"{1000 * today:,.2f}", f"{1000 * (put(92, 77) - today):,.0f}", f"{spot:.2f}":
        assert figure in page
    assert f"is {given_var:,.0f}." in page and f"about {exact:,.0f}," in page

    books = book(json.loads(terms)), book(stock("Y", 1000))
    models = [train(market, positions, TrainSettings(seed=1)) for positions in books]
    for sheet in models[0].sheets:
        assert "from {:.3f} to {:.3f}".format(*sheet.box[0]) in page
        assert f"{len(sheet.knots)} knots in x and {sheet.labels.shape[1]} total vols" in page
    answer = covar(*map(prepare, models), Query(seed=1))
    assert answer.covar == pytest.approx(exact, abs=3.5 * answer.standard_error)


def test_the_architecture_names_files_that_exist():
    roots = ROOT / "models/covarisk", ROOT / "service/covarisk_service", ROOT
    named = set(re.findall(r"`([\w/]+/\w+\.py)`", (ROOT / "docs/architecture.md").read_text()))
    absent = {name for name in named if not any((root / name).exists() for root in roots)}
    assert absent == {"instruments/options/straddle.py"}  # the reader's own


def test_the_multi_asset_example_has_its_value():
    market, _, _, positions, _ = map(json.loads, blocks("docs/formats.md", "json"))
    value = price(Market.parse(market), Portfolio.parse(positions)).value
    assert figures("docs/formats.md", "This one is worth") == [round(value)]


def test_the_scripted_example_is_the_term_sheet():
    script = json.loads(blocks("docs/formats.md", "json")[-1])
    assert book(script) == covarisk.read_positions(ROOT / "examples/term-sheets/cliquet.json").portfolio


def test_the_tutorial_shows_its_files_as_they_are():
    for language, name in ("csv", "2027-01-07/positions.csv"), ("toml", "close.toml"):
        assert blocks("docs/tutorial.md", language) == [(ROOT / "examples/firm" / name).read_text()]


def test_the_closes_example_settings_are_read():
    plan = Plan.read(
        Source("close.toml", blocks("docs/close.md", "toml")[0].encode()), {"report": {"beta": 0.9}}
    )
    assert (plan.report.beta, plan.report.trading_days, plan.limits["firm-var"].amount) == (0.9, 10, 2e6)
