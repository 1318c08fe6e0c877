import datetime as dt
import json

import pytest

from covarisk import InputError, Portfolio, read_positions
from covarisk.readers.tables.terms import KINDS
from tests.readers.files import Shown, text_file, workbook

CALL = {"underlying": "KO", "quantity": -5, "option": "call", "strike": 62.5, "expiry": "2027-06-18"}
EXAMPLES = [
    {"type": "stock", "underlying": "KO", "quantity": 1500, "id": "core holding"},
    {"type": "european", **CALL, "vol": 0.25, "multiplier": 100},
    {"type": "american", **CALL, "multiplier": 100, "booked": "2027-01-04"},
    {"type": "digital", **CALL, "payout": 10},
    {"type": "barrier", **CALL, "barrier": 70, "barrier_type": "up-and-out", "knocked": True},
    {"type": "asian", **CALL, "average": "geometric", "fixings": {"first": "2027-02-15", "every_days": 7}},
    {
        "type": "asian",
        **CALL,
        "average": "arithmetic",
        "fixings": ["2026-12-18", "2027-06-18"],
        "past_fixings": {"2026-12-18": 61.25},
    },
    {"type": "lookback", **CALL, "extreme": 66},
    {"type": "basket", "quantity": 2, "option": "put", "strike": 90, "expiry": "2027-06-18"}
    | {"weights": {"KO": 0.5, "BRK.B": 0.125}, "combine": "sum"},
    {
        "type": "autocallable",
        "quantity": 3,
        "initial_levels": {"KO": 60, "PG": 150.5},
        "observations": ["2027-03-19", "2027-06-18"],
        "call_level": [None, 0.95],
        "coupon": 0.02,
        "coupon_level": 0.7,
        "knock_in_level": 0.6,
        "memory": True,
        "alive_after": "2027-03-19",
        "missed_coupons": 1,
    },
    {"type": "scripted", "quantity": 4, "underlyings": ["KO", "PG"], "state": {"KO": 1.5}}
    | {
        "events": [{"dates": ["2027-06-18"], "script": "if S[0] > 60:\n    if S[1] > 9: pay(KO)\n    pay(1)"}]
    },
    {"type": "cash", "currency": "USD", "quantity": 5000},
    {"type": "cash", "currency": "EUR", "quantity": -2500.5, "date": "2027-03-19"},
    {"type": "fx_forward", "currency": "JPY", "quantity": 10**8, "strike": 0.0067, "expiry": "2027-06-18"},
    {"type": "european", **CALL, "underlying": "fx:EUR", "strike": 1.1},
    {"type": "future", "underlying": "CLM7", "quantity": 3, "multiplier": 1000, "expiry": "2027-05-20"},
    {"type": "bond", "currency": "EUR", "quantity": 10**6, "coupon": 0.025, "maturity": "2034-02-15"}
    | {"frequency": 1, "day_count": "30e/360", "credit": "BBB", "price": 97.5},
    {"type": "bond", "quantity": 10**6, "coupon": 0, "maturity": "2027-06-17", "spread": 0.001},
    {"type": "swap", "currency": "USD", "quantity": -(10**7), "fixed_rate": 0.035, "start": "2026-09-15"}
    | {"maturity": "2031-09-15", "frequency": 2, "accrued_rate": 0.041},
]


def in_one_cell(value):
    if isinstance(value, list) and isinstance(value[0], dict):
        return json.dumps(value)
    if isinstance(value, dict):
        return "; ".join(f"{key}: {item}" for key, item in value.items())
    return "; ".join(map(str, value)) if isinstance(value, list) else value


def as_json(value):
    return json.dumps(value) if isinstance(value, dict | list) else value


def rows_of(positions, spell):
    names = list(dict.fromkeys(name for position in positions for name in position))
    return [names, *([spell(position.get(name)) for name in names] for position in positions)]


def test_the_examples_cover_the_registry():
    assert {example["type"] for example in EXAMPLES} == set(KINDS)


@pytest.mark.parametrize("spell", [in_one_cell, as_json])
def test_every_instrument_fits_in_a_table(spell):
    rows = rows_of(EXAMPLES, spell)
    text = "\n".join("\t".join("" if cell is None else str(cell) for cell in row) for row in rows)
    expected = Portfolio.parse({"positions": EXAMPLES})
    assert read_positions(text_file(text)).portfolio == expected
    assert read_positions(workbook(Book=rows)).portfolio == expected


def test_terms_as_people_type_them():
    text = """
Type;Underlying;Qty;C/P;Strike;Expiry;Vol (%);Barrier;Barrier Type;Knocked;Average;Fixings.First;Every Days
Barrier;ko;(5);C;62,50 €;18.06.2027;25;70;Up & Out;yes;;;
ASIAN;KO;5-;Call;62,5;18 Juni 2027;;;;no;Geometric;15.02.2027;7
"""
    expected = Portfolio.parse({"positions": [EXAMPLES[4] | {"vol": 0.25, "currency": "EUR"}, EXAMPLES[5]]})
    assert read_positions(text_file(text, encoding="cp1252")).portfolio == expected


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("european,KO,1,call,60,2027-06-18,25", "25% is 0.25"),
        ("european,KO,1,call,60,2027-06-18,NaN", "vol: 'NaN' is not a number"),
        ("european,KO,1,call,60,2027-06-18,#N/A", "not a number"),
        ("european,KO,1,call,95%,2027-06-18,", "strike: '95%' is not a number"),
        ("european,KO,1,call,,2027-06-18,", "strike: Field required"),
        ("european,KO,1,call,60,2027-02-30,", "not a date"),
        ("europaen,KO,1,call,60,2027-06-18,", "'europaen' is not modelled"),
        ("stock,KO,1,000,,,", "has no option"),
        ("stock,KO,1,call,60,2027-06-18,", "has no"),
        ("european,KO,1,call,62,5,2027-06-18,0.2", "more cells than the header"),
    ],
)
def test_bad_terms_are_named(row, cause):
    with pytest.raises(InputError, match=f"row 2 .*{cause}"):
        read_positions(text_file(f"type,underlying,quantity,option,strike,expiry,vol\n{row}"))


def test_a_column_for_each_weight():
    text = "type,quantity,option,strike,expiry,combine,weights.ko,weights.brk/b\n"
    book = read_positions(text_file(text + "basket,2,put,90,2027-06-18,sum,50%,0.125")).portfolio
    assert book == Portfolio.parse({"positions": [EXAMPLES[8]]})


def test_a_misspelt_column_cannot_leave_a_default_in_force():
    with pytest.raises(InputError, match="'multipler' is unknown"):
        read_positions(text_file("type,underlying,quantity,multipler\nstock,KO,1,100"))


def test_ambiguity_names_the_row_and_the_option_that_settles_it():
    file = text_file("type;underlying;quantity;option;strike;expiry\neuropean;KO;1.500;put;60;03/04/2027")
    with pytest.raises(InputError, match=r"file.csv, row 2: '1.500' may be 1.5 or 1500.*--decimal"):
        read_positions(file, skip_unknown=True)
    with pytest.raises(
        InputError, match=r"row 2: '03/04/2027' may be 2027-04-03 or 2027-03-04.*--date-order"
    ):
        read_positions(file, decimal="comma")
    [position] = read_positions(file, decimal="comma", date_order="dmy").portfolio.positions
    assert (position.quantity, position.expiry) == (1500, dt.date(2027, 4, 3))


def test_other_cells_settle_what_one_leaves_open():
    text = "type;underlying;quantity;option;strike;expiry\neuropean;KO;1.500;put;60;03/04/2027\n"
    first, _ = read_positions(text_file(text + "european;KO;1;put;62,5;06/18/2027")).portfolio.positions
    assert (first.quantity, first.expiry) == (1500, dt.date(2027, 3, 4))


def test_sheets():
    book = [["symbol", "quantity"], ["KO", 1.125]]
    [position] = read_positions(workbook(Notes=[["hello"]], Book=book)).portfolio.positions
    assert position.quantity == 1.125
    both = workbook(Monday=book, Tuesday=[["symbol", "quantity"], ["PG", 2]])
    with pytest.raises(InputError, match=r"Monday, Tuesday.*--sheet"):
        read_positions(both)
    assert read_positions(both, sheet="tuesday").portfolio.symbols == ["PG"]


@pytest.mark.parametrize("cell", [Shown(0.25125, "0.0%"), Shown(25.125, '0.0"%"'), 25.125, "25.1250%"])
def test_a_percent_heading_scales_a_workbooks_cell_once(cell):
    rows = [["type", *CALL, "Vol (%)"], ["european", *CALL.values(), cell]]
    assert read_positions(workbook(Book=rows)).portfolio.positions[0].vol == 0.25125


@pytest.mark.parametrize("cell", ["#REF!", "=B2*100", Shown(0.05, "0%")])
def test_a_broken_cell_is_not_an_empty_one(cell):
    with pytest.raises(InputError, match=r"multiplier: .* is not a number"):
        read_positions(workbook(Book=[["symbol", "quantity", "multiplier"], ["KO", 1, cell]]))


def test_json_as_people_edit_it():
    text = """
// the desk's book
{"Positions": [{"Type": "European", "underlying": "KO", "quantity": "(5)", "option": "Call", /* listed */
  "strike": "$62.50", "expiry": "18 Jun 2027", "vol": "25%", "multiplier": 100, "id": "a // b, ]",},],}
"""
    expected = Portfolio.parse({"positions": [EXAMPLES[1] | {"id": "a // b, ]"}]})
    assert read_positions(text_file(text, encoding="utf-16")).portfolio == expected


def test_json_with_a_repeated_key_is_refused():
    with pytest.raises(InputError, match="quantity twice"):
        read_positions(text_file('[{"type": "stock", "underlying": "KO", "quantity": 1, "quantity": 2}]'))
