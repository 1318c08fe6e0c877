"""One file for several desks; a file kept until its market comes; and telling it from a day's other files."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import pytest

from covarisk import InputError, Market, read_positions
from covarisk.market.closes import Closes
from covarisk.readers.positions.at_market.fitting import fitted
from covarisk.readers.positions.at_market.marks import beside_marks
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.sniff import is_positions
from covarisk.readers.tables.source import Source
from tests.readers.files import text_file, workbook
from tests.readers.test_brokers import WITH_MARKS, WITHOUT_MARKS

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO_DESKS = {"Cash Equities": [("KO", 1), ("PG", 2)], "Macro": [("KO", 3), ("GE", 4)]}
LAYOUTS = {
    "own columns": "type,underlying,quantity,book\nstock,KO,1,Cash Equities\nstock,KO,3,Macro\n"
    "stock,PG,2,CASH  EQUITIES\nstock,GE,4,macro",
    "desk before account": "Account,Symbol,Qty,Desk\nU1,KO,1,Cash Equities\nU2,PG,2,Cash Equities\n"
    "U1,KO,3,Macro\nU1,GE,4,Macro",
    "account beside an empty desk": "Desk,Account,Symbol,Qty\n,Cash Equities,KO,1\n,Cash Equities,PG,2\n"
    ",Macro,KO,3\n,Macro,GE,4\nPrinted by the back office",
    "first rows": "Desk,Symbol,Qty\nCash Equities,KO,1\n,PG,2\nMacro,KO,3\n,GE,4",
    "pivot table": "Desk,Symbol,Qty\nCash Equities,KO,1\n,PG,2\nCash Equities Total,,3\n"
    "Macro,KO,3\n,GE,4\nMacro Total,,7\nGrand Total,,10",
    "headings": "Positions\nDesk,Symbol,Qty\nCash Equities,,\n,KO,1\n,PG,2\nMacro,,\n,KO,3\n,GE,4\nThe end",
    "titled tables": "Desk: Cash Equities\nSymbol,Qty\nKO,1\nPG,2\n\nDesk:,Macro\nSymbol,Qty\nKO,3\nGE,4",
    "titles among names": "Desk,Symbol,Qty\nStocks\nCash Equities,KO,1\nCash Equities,PG,2\n"
    "Macro,KO,3\nMacro,GE,4",
}


def held(position_file):
    return [(one.symbols[0], one.quantity) for one in position_file.portfolio.positions]


def split(text, **options):
    return read_positions(text_file(text), **options).by_desk()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_desks_and_the_same_whole(layout):
    whole = read_positions(text_file(LAYOUTS[layout]))
    assert {name: held(part) for name, part in whole.by_desk().items()} == TWO_DESKS
    assert sorted(held(whole)) == [("GE", 4), ("KO", 1), ("KO", 3), ("PG", 2)]


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Qty\nKO,1",
        "My positions\nDesk,Symbol,Qty\n,KO,1\n-,PG,2\nPrinted by the back office",
        "Symbol,Qty,Portfolio %\nKO,1,40\nPG,2,60",
        "Symbol,Qty,Book\nKO,1,61.50\nPG,2,310.25",
        "Account: 123\nSymbol,Qty\nKO,1",
        '[{"type": "stock", "underlying": "KO", "quantity": 1}]',
    ],
)
def test_a_file_that_names_no_desk_has_none(text):
    assert split(text) == {}


@pytest.mark.parametrize(
    ("desks", "rows"),
    [
        (["A", "A", "", "B"], "row 4 names"),
        (["", "", "A", "B"], "rows 2, 3 name"),
        (["A", "B", ""], "row 4 names"),
        (["A", "", "B", "", "A", ""], "rows 3, 5, 7 name"),
        (["A", "A", "#REF!"], "row 4 names"),
    ],
)
def test_rows_whose_desk_is_not_evident_are_named_when_the_file_is_split(desks, rows):
    whole = read_positions(text_file("Desk,Symbol,Qty\n" + "".join(f"{desk},KO,1\n" for desk in desks)))
    assert len(held(whole)) == len(desks)
    with pytest.raises(InputError, match=f"file.csv: {rows} no desk"):
        whole.by_desk()


def test_brokers_accounts_are_desks():
    sizes = {
        layout: {name: len(held(part)) for name, part in split(WITH_MARKS[layout]).items()}
        for layout in ("schwab, several accounts", "fidelity", "flex, several sections and days")
    }
    assert list(sizes.values()) == [
        {"Joint ...111": 1, "IRA Second ...222": 2},
        {"X1": 1, "X2": 2},
        {"U1": 3},
    ]


def test_pending_activity_is_no_account():
    parts = split("Account Number,Symbol,Quantity,Current Value\nX1,KO,1,$60.00\nPending Activity,,,-$35.00")
    assert {name: len(part.rows) for name, part in parts.items()} == {"X1": 2}


def test_desks_may_be_numbers():
    book = workbook(Sheet=[["Book", "Symbol", "Qty"], [101, "KO", 1], [102, "PG", 2]])
    assert list(read_positions(book).by_desk()) == ["101", "102"]
    assert list(split("Book,Symbol,Qty\n101.0,KO,1\n102.0,PG,2")) == ["101", "102"]


FIRM = """
Positions as of 2027-01-04
Desk,ID,Symbol,Description,Quantity,Price,Currency,FX rate to base
A,1,KO,,10,60,USD,1
B,1,VOD.L,,100,75,GBX,1.25
A,2,KO 03/19/2027 62.50 P,,3,3.85,USD,1
B,2,KO,,-5,60,USD,1
B,3,USD,Cash,500,,USD,1
A,4,XYZ,XYZ WARRANTS,7,,USD,1
"""


def test_each_part_has_its_own_marks_rows_caveats_and_cash():
    whole = read_positions(text_file(FIRM), skip_unknown=True)
    a, b = whole.by_desk().values()
    assert (a.marks, b.marks) == ({0: 60, 1: 3.85}, {0: 75, 1: 60})
    assert (a.in_hundredths, b.in_hundredths) == (set(), {0})
    assert ([row.row for row in a.rows], [row.row for row in b.rows]) == ([3, 5, 8], [4, 6, 7])
    assert ([one.quantity for one in b.home_cash], a.home_cash) == ([500], ())
    assert (a.currency, b.currency, str(b.as_of)) == ("USD", None, "2027-01-04")
    assert "row 8" in a.portfolio.caveats[0]
    assert b.portfolio.caveats is None
    assert ["LEFT OUT" in " ".join(part.notes) for part in (a, b)] == [True, False]
    assert a.portfolio.ids() == b.portfolio.ids() == ["1", "2"]
    assert whole.portfolio.ids() == ["A/1", "B/1", "A/2", "B/2"]


def test_an_id_may_not_repeat_within_a_desk():
    with pytest.raises(InputError, match="more than one position has the id 1"):
        split("Desk,ID,Symbol,Qty\nA,1,KO,1\nB,1,KO,1\nA,1,PG,2")


def test_a_row_that_is_left_out_and_names_no_desk_is_every_desks_caveat():
    parts = split("Desk,Symbol,Qty\nA,KO,1\nA,PG,1\nB,KO,2\n,GE,many\nC,PG,?", skip_unknown=True)
    assert ["row 5" in part.portfolio.caveats[0] for part in parts.values()] == [True] * 3
    assert held(parts["C"]) == []


def test_one_desks_lots_do_not_repeat_anothers_summary():
    parts = split("Desk,Symbol,Qty,Level of detail\nA,KO,5,Summary\nA,KO,5,Lot\nB,KO,5,Lot")
    assert [held(part) for part in parts.values()] == [[("KO", 5)]] * 2


def test_a_desks_name_says_nothing_of_its_bonds():
    parts = split("desk,type,coupon,maturity,quantity\nConvertible arbitrage,bond,0.04,2030-01-15,1000")
    assert parts["Convertible arbitrage"].portfolio.positions[0].coupon == 0.04


def without_read_rows(position_file):
    return replace(
        position_file,
        rows=[row for row in position_file.rows if row.status != "read"],
        desks={name: without_read_rows(part) for name, part in position_file.desks.items()},
    )


def stored(position_file):
    return PositionFile.parse(json.loads(json.dumps(position_file.to_json(), sort_keys=True)))


@pytest.mark.parametrize(
    "file",
    [
        *(EXAMPLES / name for name in ("exotics.csv", "ibkr.csv", "schwab.csv")),
        text_file(FIRM),
        text_file("Desk,Symbol,Qty,Strike,Expiry\nA,EUR/USD,1000,1.1,2027-03-19\n,KO,1,,"),
    ],
)
def test_a_file_is_stored_exactly(file):
    position_file = read_positions(file, skip_unknown=True)
    assert stored(position_file) == without_read_rows(position_file)


def test_a_stored_file_is_fitted_to_a_later_market_as_the_original_is():
    underlyings = {
        "KO": {"spot": 60, "vol": 0.2, "currency": "USD"},
        "VOD.L": {"spot": 0.75, "vol": 0.3},
    }
    market = Market.parse(
        {"as_of": "2027-01-04", "rate": 0.03, "currency": "GBP", "underlyings": underlyings}
        | {"fx": {"USD": {"spot": 0.8, "vol": 0}}}
        | {"correlation": {"symbols": ["KO", "VOD.L"], "matrix": [[1, 0], [0, 1]]}}
    )
    original = read_positions(text_file(FIRM), skip_unknown=True)
    first, again = (fitted(each, market, Closes()) for each in (original, stored(original)))
    assert again == without_read_rows(first)
    assert again.portfolio.positions[-1].type == "cash"
    assert [check.unit_value for check in beside_marks(again, market)] == pytest.approx([60, 0.75, 3.85, 60])


def test_every_format_of_positions_is_known_for_one():
    texts = [
        *WITH_MARKS.values(),
        *WITHOUT_MARKS.values(),
        *LAYOUTS.values(),
        '{"positions": []}',
        '// typed by hand\n[{"type": "stock", "underlying": "KO", "quantity": 1},',
        "Symbol,Qty\n" + "7203,100\n" * 20_000,
    ]
    assert [text for text in texts if not is_positions(text_file(text))] == []
    assert is_positions(workbook(Notes=[["Read me"]], Held=[["Symbol", "Qty"], ["KO", 1]]))
    assert is_positions(Source("book.csv.gz", gzip.compress((EXAMPLES / "ibkr.csv").read_bytes())))


@pytest.mark.parametrize(
    "file",
    [
        *(EXAMPLES / name for name in ("prices/JPM.csv", "underlyings.csv", "correlation.csv")),
        text_file('{"as_of": "2027-01-04", "rate": 0.03, "underlyings": {}}'),
        text_file("Date,PAR,ROOT\n2027-01-04,41.5,88.25\n2027-01-05,42,87.1"),
        text_file("symbol,expiry,strike,type,bid,ask,volume\nKO,2027-03-19,60,call,1.1,1.2,30"),
        text_file("Date,Book,P&L\n2027-01-04,Rates,100"),
        text_file("Symbol,TradeDate,Quantity,TradePrice,Buy/Sell\nKO,20270104,1,60,BUY"),
        text_file(""),
    ],
)
def test_other_files_are_not(file):
    assert not is_positions(file)
