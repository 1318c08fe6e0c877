"""Tables of actual profit and loss."""

import datetime as dt

import pytest

from covarisk import InputError
from covarisk.readers.pnl import scan_pnl
from covarisk.readers.tables.outcomes import settled
from covarisk.readers.tables.source import ReadOptions
from tests.readers.files import text_file, workbook

WED, THU = dt.date(2027, 1, 13), dt.date(2027, 1, 14)
RATES = {WED: 1200.5, THU: -300.0}
FIRM = {"Rates": RATES, "EUR Credit": {WED: -40.0, THU: 0.0}}
LONG = "2027-01-13,Rates,1200.5\n2027-01-13,EUR Credit,-40\n2027-01-14,Rates,-300\n2027-01-14,EUR Credit,0\n"
LAYOUTS = {
    "long": f"date,book,pnl\n{LONG}",
    "long, with titles and totals": f"Profit and loss\nRun on:,2027-01-15\n\nCOB,Desk,Profit/(Loss)\n{LONG}"
    ",Total,860.5\nUnaudited",
    "a total with no label": f"date,book,amount\n{LONG},,860.5",
    "losses": "Date,Portfolio,Loss\n2027-01-13,Rates,-1200.5\n2027-01-14,RATES.,300\n"
    "2027-01-13,EUR Credit,40\n2027-01-14,EUR Credit,0",
    "among other measures": "Date,Desk,P&L (MTD),YTD P&L,P&L %,VaR,Realised P&L,Daily P&L,Prior day P&L\n"
    + "".join(
        f"{row[: -len(row.split(',')[2])]}1,2,3,4,5,{row.split(',')[2]},6\n" for row in LONG.splitlines()
    ),
    "periods in rows": "Date,Desk,Period,PnL\n2027-01-13,Rates,Daily,1200.5\n2027-01-13,Rates,MTD,9\n"
    "2027-01-14,Rates,Daily,-300\n2027-01-13,EUR Credit,Daily,-40\n2027-01-14,EUR Credit,Daily,0",
    "a desk's books": "Date,Desk,Book,P&L\n2027-01-13,Rates,a,1000\n2027-01-13,Rates,b,200.5\n"
    "2027-01-13,Rates,Total,1200.5\n2027-01-14,Rates,a,-300\n2027-01-13,EUR Credit,a,-40\n"
    "2027-01-14,EUR Credit,a,0",
    "pivot table": "Date,Desk,P&L\n2027-01-13,Rates,1200.5\n,EUR Credit,-40\n2027-01-13 Total,,1160.5\n"
    "2027-01-14,Rates,-300\n,EUR Credit,0\nGrand Total,,860.5",
    "wide": 'Date,Rates,EUR Credit,Total\n1/13/2027,"$1,200.50",($40.00),1160.5\n1/14/2027,(300),$ -,-300\n'
    "MTD,900.5,-40,860.5",
    "wide, in German": "Datum;Rates;EUR Credit\n14.01.2027;-300,00;0\n13.01.2027;1.200,50;40,00-\n"
    "15.01.2027;;\nSumme;900,5;-40",
    "wide, from pandas": ",Rates,EUR Credit\n2027-01-13,1200.5,-40\n2027-01-14,-300,0",
    "wide, with measures": "date,Rates_pnl,Rates_pnl_ytd,EUR Credit loss,Total P&L,trades\n"
    "2027-01-13,1200.5,7,40,1160.5,3\n2027-01-14,-300,8,0,-300,4",
    "periods over books": ",MTD,,Daily,\nDate,Rates,EUR Credit,Rates,EUR Credit\n"
    "2027-01-13,1,2,1200.5,-40\n2027-01-14,3,4,-300,0",
    "books over periods": ",Rates,,EUR Credit,\nDate,Daily,MTD,Daily,MTD\n"
    "2027-01-13,1200.5,1,-40,2\n2027-01-14,-300,3,0,4",
    "dates across": "Desk,2027-01-13,2027-01-14,MTD\nRates,1200.5,-300,9\nEUR Credit,-40,0,9\nTotal,1,2,3",
    "a table for each day": "P&L of 2027-01-13\nDesk,P&L\nRates,1200.5\nEUR Credit,-40\n\n"
    "P&L of 2027-01-14\nDesk,P&L\nRates,-300\nEUR Credit,0",
    "a cumulative table below": f"Date,Desk,P&L\n{LONG}\nYear to date\nDate,Desk,P&L\n2027-01-12,Rates,5",
    "repeated": f"date,book,pnl\n{LONG}date,book,pnl\n{LONG}",
}


def read(*texts, portfolio=None, **options):
    chosen = ReadOptions(**options)
    files = [
        text_file(text, f"{place}.csv") if isinstance(text, str) else text for place, text in enumerate(texts)
    ]
    scan = scan_pnl(files, chosen, portfolio)
    settled(scan.rows, chosen)
    return scan


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_figures(layout):
    assert read(LAYOUTS[layout]).pnl == FIRM
    assert read(LAYOUTS[layout], portfolio="rates").pnl == {"rates": RATES}


@pytest.mark.parametrize(
    "heading",
    ["P&L", "P/L (USD)", "DailyPnL", "net_pnl_usd", "Gain (Loss)", "Profit & Loss", "Total", "Mine"],
)
def test_a_lone_column_is_the_given_books(heading):
    text = f"Date,Cumulative,{heading}\n2027-01-13,1200.5,1200.5\n2027-01-14,900.5,-300"
    assert read(text, portfolio="Rates").pnl == {"Rates": RATES}


@pytest.mark.parametrize(
    "heading",
    ["MTD", "P&L (YTD)", "pnl_cum", "PnLQTD", "Month-to-date P&L", "Monthly P&L", "LTD", "Running total"],
)
def test_cumulative_figures_are_never_a_days(heading):
    with pytest.raises(InputError, match="only cumulative"):
        read(f"Date,{heading}\n2027-01-13,5", portfolio="Rates")


def test_books_may_have_awkward_names():
    names = ["Acme Ltd", "10 Year", "Total Return", "Var Swaps", "Value", "101", "Russell 2000"]
    assert list(read(f"Date,{','.join(names)}\n2027-01-13,1,2,3,4,5,6,7").pnl) == names
    assert list(read("Date,Book,P&L\n" + "".join(f"2027-01-13,{name},1\n" for name in names)).pnl) == names


def test_a_workbooks_sheets_are_joined():
    header = ["Date", "Rates", "EUR Credit"]
    book = workbook(Notes=[["Read me"]], One=[header, [WED, 1200.5, -40]], Two=[header, [THU, -300, 0]])
    assert read(book).pnl == FIRM


def test_rows_that_disagree_are_both_refused():
    texts = f"date,book,pnl\n{LONG}", "Date,Rates\n2027-01-14,-310"
    with pytest.raises(InputError, match=r"Rates has -300 on 2027-01-14 here, but -310 in row 2 of 1\.csv"):
        read(*texts)
    assert read(*texts, skip_unknown=True).pnl == FIRM | {"Rates": {WED: 1200.5}}


def test_every_row_is_accounted_for():
    text = (
        "Title\nDate,P&L (EUR),YTD\n2027-01-13,5,5\n2027-01-14,n/a,5\n2027-01-15,#REF!,5\nsoon,1,6\nTotal,6,"
    )
    scan = read(text, portfolio="a", skip_unknown=True)
    assert [row.status for row in scan.rows] == [
        "skipped",
        "read",
        "skipped",
        "refused",
        "refused",
        "skipped",
    ]
    assert (scan.pnl, scan.currency) == ({"a": {WED: 5}}, "EUR")
    assert scan.notes == ["0.csv: these columns are not used: YTD."]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,P&L\n2027-01-13,5", "names no book.*option portfolio"),
        ("Date,Desk,P&L ($000)\n2027-01-13,a,5", "scaled"),
        ("In USD thousands\nDate,a,b\n2027-01-13,1,5", "scaled"),
        ("Daily losses\nDate,a,b\n2027-01-13,1,5", "speaks of losses"),
        ("Cumulative P&L\nDate,a,b\n2027-01-13,1,5", "only cumulative"),
        ("Date,Desk,Realised P&L,Unrealised P&L\n2027-01-13,a,5,6", "may each be the day's P&L"),
        ("Date,Desk,Trades\n2027-01-13,a,5", "no column has P&L"),
        ("Date,Desk,P&L,Ccy\n2027-01-13,a,5,EUR\n2027-01-13,b,5,USD", "in EUR, USD"),
        ("Date,Desk,P&L\n01/02/2027,a,5", "row 2.*date_order"),
        ("Date;Desk;P&L\n2027-01-13;a;1.500", "row 2.*decimal"),
        ("Date,Desk,P&L\n2027-01-13,a,1,500", "more cells than the header"),
        ("Date,Desk,P&L\n2027-01-13,a,5%", "not a number"),
        ("Date,Desk,P&L\n2027-01-13,a,5\n2027-01-14,a,5\n2027-01-15,,5", "row 4.*names no book"),
        ("Desk,P&L\na,5", "needs a column of dates"),
        ("2027-01-13,5\n2027-01-14,6", "needs a header"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_book_that_the_file_lacks_is_named():
    with pytest.raises(InputError, match="no row has a day's P&L of Macro, only of Rates, EUR Credit"):
        read(LAYOUTS["wide"], portfolio="Macro")
    with pytest.raises(InputError, match="no row has a day's P&L of Macro, only of Rates"):
        read("Date,Rates,Macro\n2027-01-13,5,", portfolio="Macro")
