"""The manual's examples run, and its links lead somewhere."""

import re
import subprocess
from pathlib import Path

import pytest

from covarisk import Portfolio, price
from tests.cases import book, option, small_market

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
