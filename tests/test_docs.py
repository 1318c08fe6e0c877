"""The manual's examples run, and its links lead somewhere."""

import json
import math
import re
import subprocess
from pathlib import Path

import pytest
from scipy.stats import norm

from covarisk import Market, Portfolio, Query, Stress, TrainSettings, covar, prepare, price, stress, train
from covarisk.readers.tables.source import Source
from covarisk_service.actions.daily.plan import Plan
from tests.cases import book, option, small_market, stock

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_readmes_make_commands_lead_to_the_demo_and_the_tests():
    """CI runs the second for real, and another test runs the demo."""
    commands = [line.split("#")[0].split() for line in blocks("README.md", "sh")[0].splitlines()]
    plans = [subprocess.check_output([*command, "--dry-run"], cwd=ROOT, text=True) for command in commands]
    assert "covarisk demo" in plans[0]
    assert "pytest" in plans[1]


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/python-api.md", "python")[0], names)
    assert names["answer"].stopped_by == "tolerance"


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


def test_the_stress_page_quotes_what_its_example_gives():
    names = {}
    exec(blocks("docs/stress.md", "python")[0], names)
    shocked, sensitivities = names["shocked"], names["sensitivities"]
    losses = [
        shocked.loss,
        *(factor.loss for factor in shocked.factors),
        shocked.interaction,
        names["propagated"].loss,
    ]
    acme = sensitivities.factors[0]
    figures = [f"{loss:,.0f}" for loss in losses]
    figures += [f"{greek:,.1f}" for greek in (acme.delta, acme.gamma, acme.vega, sensitivities.theta)]
    page = (ROOT / "docs/stress.md").read_text().replace("\N{MINUS SIGN}", "-")
    assert [figure for figure in figures if f" {figure}" not in page] == []


def test_the_multi_asset_example_has_its_figures():
    market, positions = map(json.loads, blocks("docs/multi-asset.md", "json"))
    market, positions, page = (
        Market.parse(market),
        Portfolio.parse(positions),
        (ROOT / "docs/multi-asset.md").read_text(),
    )
    bond, swap = (
        round(row.loss, -3)
        for row in stress(market, positions, Stress(rate_shocks={"USD": 0.01})).positions[:2]
    )
    assert f"worth {price(market, positions).value:,.0f} USD" in page
    assert f"costs the bond {bond:,.0f} and gains the swap {-swap:,.0f}" in page


def test_the_closes_example_settings_are_read():
    plan = Plan.read(
        Source("close.toml", blocks("docs/close.md", "toml")[0].encode()), {"report": {"beta": 0.9}}
    )
    assert (plan.report.beta, plan.report.trading_days, plan.limits["firm-var"].amount) == (0.9, 10, 2e6)
