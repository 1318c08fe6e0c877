"""The runbook, on the tutorial's firm, whose folder keeps one history and a subfolder for each day."""

import json
import shutil

import pytest

from tests.manual import ROOT
from tests.service.commands import run_command
from tests.service.harness import codes, ok

pytestmark = pytest.mark.parametrize("stack", ["embedded"], indirect=True)
HEADER = "Date,ACME,BOLT,CRUX,RHEIN.DE\n"


class Firm:
    def __init__(self, folder):
        self.folder = folder

    def close(self, flags=""):
        outcome = run_command(f"close {self.folder} --json --tolerance 0.05 {flags}")
        assert outcome.code in (0, 3), outcome.errors
        return json.loads(outcome.output)

    def add_day(self, day, prices):
        """With Friday's positions, yields and exchange rate."""
        for file in (self.folder / "2027-01-08").iterdir():
            text = file.read_text()
            for form in "{0}-{1}-{2}", "{0}{1}{2}", "{1}/{2}/{0}":
                text = text.replace(form.format("2027", "01", "08"), form.format(*day.split("-")))
            (self.folder / day).mkdir(exist_ok=True)
            (self.folder / day / file.name).write_text(HEADER + prices if file.name == "prices.csv" else text)


@pytest.fixture
def firm(empty_desk, tmp_path):
    return Firm(shutil.copytree(ROOT / "examples/firm", tmp_path / "firm"))


def friday(firm):
    return (firm.folder / "2027-01-08/prices.csv").read_text().splitlines()[1].split(",")[1:]


def value(sheet):
    return next(book["value"] for book in sheet["books"] if book["portfolio"] == "equity")


def test_an_old_file_does_not_undo_a_later_correction(firm):
    first, (acme, *others) = firm.close(), friday(firm)
    shares = first["groups"][0]["members"]
    assert all(0 < share["var_standard_error"] < 0.1 * first["groups"][0]["var"] for share in shares)
    right = ",".join([f"{float(acme) + 2:.2f}", *others])
    firm.add_day("2027-01-11", f"2027-01-08,{right}\n2027-01-11,{right}\n")
    assert "closes_corrected" in codes(firm.close())
    restated = firm.close("--as-of 2027-01-08 --reason 'ACME was wrong'")
    assert value(restated) - value(first) == pytest.approx(2 * 5000)
    assert "corrections_kept" in codes(restated)

    wrong = ",".join([acme, *others])  # the vendor takes it back
    firm.add_day("2027-01-12", f"2027-01-08,{wrong}\n2027-01-11,{right}\n2027-01-12,{right}\n")
    assert "closes_corrected" in codes(firm.close())
    assert value(firm.close("--as-of 2027-01-08 --reason 'It was right'")) == pytest.approx(value(first))


def test_a_declared_split_is_not_doubted(firm):
    acme, bolt, crux, rhein = friday(firm)
    firm.close()
    firm.add_day("2027-01-11", f"2027-01-11,{acme},{bolt},{float(crux) / 2},{rhein}\n")
    positions = firm.folder / "2027-01-11/positions.csv"
    positions.write_text(
        "".join(line for line in positions.read_text().splitlines(True) if "CRUX" not in line)
    )
    assert any("looks like a split" in note for note in firm.close()["notes"])
    (firm.folder / "splits.csv").write_text("symbol,date,ratio\nCRUX,2027-01-11,2\n")
    assert not any("looks like a split" in note for note in firm.close("--reason 'A split'")["notes"])


def test_positions_of_a_wrong_date_go_with_its_market(firm, empty_desk):
    firm.close()
    firm.add_day("2027-03-12", f"2027-03-12,{','.join(friday(firm))}\n")
    firm.close("--as-of 2027-03-12")
    ok(empty_desk.http.delete("/markets/2027-03-12"))
    shutil.rmtree(firm.folder / "2027-03-12")
    firm.add_day("2027-01-11", f"2027-01-11,{','.join(friday(firm))}\n")
    firm.close()
    assert {book["as_of"] for book in empty_desk.get("/portfolios")["portfolios"]} == {"2027-01-11"}
