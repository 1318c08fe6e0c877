"""Brokers' rows for cash, currencies, futures, bonds and swaps, and what a market makes of them."""

import datetime as dt
import json

import pytest
import QuantLib as ql

from covarisk import Closes, InputError, Market, price, read_positions
from covarisk.readers.positions.at_market.fitting import fitted
from covarisk.readers.positions.at_market.marks import beside_marks
from tests.readers.files import text_file

HEADER = "Symbol,Description,Asset Class,Currency,Quantity,Price,Market Value"
FLEX = "CurrencyPrimary,FXRateToBase,AssetClass,Symbol,Description,ReportDate,Quantity,MarkPrice"
NOTE = (0.04125, "2032-11-15", 2, "act/act", "USD")
BILL = (0, "2027-06-10", 2, "act/act", "USD")
CORPORATE = (0.0335, "2032-02-09", 2, "30/360", "USD")


def read(*rows, header=HEADER):
    return read_positions(text_file("\n".join(["Positions as of 2027-01-08", header, *rows])))


def terms(book, *names):
    return [tuple(one.to_json().get(name) for name in names) for one in book.portfolio.positions]


def market(euro=1.1, **fields):
    underlyings = {"SAP": {"spot": 200, "vol": 0.2, "currency": "EUR"}} | fields.pop("underlyings", {})
    symbols = [*underlyings, "fx:EUR"]
    matrix = [[float(row == column) for row in symbols] for column in symbols]
    return Market.parse(
        {"as_of": "2027-01-08", "rate": 0.04, "currency": "USD", "underlyings": underlyings}
        | {"fx": {"EUR": {"spot": euro, "vol": 0.08}}, "correlation": {"symbols": symbols, "matrix": matrix}}
        | fields
    )


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("T 4 1/8 11/15/32,,BOND,USD", NOTE),
        ("T 4 ⅛ 11/15/32 Govt,,,", NOTE),
        ("T 4⅛ 11/15/32 3.9%,,Bonds,", NOTE),
        ("US-T Govt Note 4.125 Nov15'32,,,", NOTE),
        ("91282CAA1,US TREASUR NT 4.125%11/32UST NOTE DUE 11/15/32,Fixed Income,", NOTE),
        ("91282CAA1,UNITED STATES TREAS SER F-2032 4.12500% 11/15/2032 NTS NOTE,,", NOTE),
        (",U S TREASURY NOTE CPN 4.125% DUE 11/15/32 DTD 11/15/22,,", NOTE),
        ("912797AA1,B 06/10/27,BILL,USD", BILL),
        ("912797AA1,US TREASURY BILL27U S T BILL DUE 06/10/27,Cash and Money Market,", BILL),
        ("912797AA1,UNITED STATES TREAS BILLS ZERO CPN 0.00000% 06/10/2027,,", BILL),
        ("ACME 3.35 02/09/32,,BOND,USD", CORPORATE),
        ("000000AA1,ACME INC NON-CALLABLE 3.35%32 DUE 02/09/32,,USD", CORPORATE),
        ("DBR 2.3 02/03/33,,,", (0.023, "2033-02-03", 1, "act/act", "EUR")),
        ("DBR 0 08/15/31 Govt,,,", (0, "2031-08-15", 1, "act/act", "EUR")),
        ("BTPS 4 10/30/31,,BOND,EUR", (0.04, "2031-10-30", 2, "act/act", "EUR")),
        ("UKT 0 5/8 07/31/35,,,", (0.00625, "2035-07-31", 2, "act/act", "GBP")),
        ("XS0000000001,ACME AG 2.5% 03.04.2031,Bond,EUR", (0.025, "2031-04-03", 1, "act/act", "EUR")),
    ],
)
def test_a_bonds_terms_come_from_its_description(names, expected):
    book = read(f"{names},50000,98.5,49250")
    assert terms(book, "coupon", "maturity", "frequency", "day_count", "currency") == [expected]
    assert terms(book, "type", "quantity", "price") == [("bond", 50000, 98.5)]


@pytest.mark.parametrize(
    "size", ["50000,98-16,49250", "50,98.5,49250", "500,98.5,49250", "50000,0.985,49250", "50000,,49250"]
)
def test_a_bonds_quantity_becomes_face_and_its_price_that_of_100(size):
    [(face, clean)] = terms(read(f"T 4 11/15/32,,,,{size}"), "quantity", "price")
    assert (face, clean) == (50000, pytest.approx(98.5))


@pytest.mark.parametrize("coupons", [("4.5", "0.05"), ("0.045", "0.0005"), ("4.5%", "0.05%")])
def test_a_brokers_coupon_column(coupons):
    rows = [f"ACME NOTE,{coupon},2032-02-09,Quarterly,1000" for coupon in coupons]
    book = read(*rows, header="Name,Coupon,Maturity,Frequency,Par Value")
    assert terms(book, "coupon", "frequency", "quantity") == [(0.045, 4, 1000), (0.0005, 4, 1000)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("TII 0 1/8 01/15/32,,BOND,,1000,95,", "inflation-linked"),
        ("91282CAA1,UNITED STATES TREAS NTS TIPS 0.125% 01/15/2032,,,1000,95,", "inflation-linked"),
        ("TF Float 01/31/28,,BOND,,1000,100,", "floating-rate"),
        ("000000AA1,ACME 5% 02/09/32 CALLABLE 02/09/28,,,1000,95,", "callable"),
        ("000000AA1,ACME INC NOTE CALL MAKE WHOLE 5.00000% 02/09/2032,,,1000,95,", "callable"),
        ("000000AA1,ACME CONV 1% 02/09/32,Fixed Income,,1000,95,", "convertible"),
        ("ACME 6 1/2 PERP,,BOND,,1000,95,", "perpetual"),
        ("3140AAAA1,FNMA POOL AA0001 3.5% 02/01/52,Fixed Income,,1000,95,", "mortgage pools"),
        ("000000AA1,ACME 5% 02/09/32,BOND,,1000,95,400", "indexed or partly repaid"),
        ("000000AA1,ACME NOTE 02/09/32,BOND,,1000,95,", "its coupon"),
        ("T 4 11/15/32,,,,10,95,", "count bonds"),
        ("IRS1,EURIBOR 6M PAY 3% 2027-01-12 2032-01-12,Swap,EUR,1000000,,", "EURIBOR swaps are not"),
        ("EUR/USD 03/19/27 1.10 CALL KO 1.2,,FX Option,,1000,,", "KO is not modelled"),
        ("EUR/USD,,Forward,,1000,1.1,", "strike or expiry"),
        ("EUR,,Cash,USD,,,5000", "no amount in that currency"),
    ],
)
def test_what_is_not_modelled_or_not_given_is_named(row, cause):
    with pytest.raises(InputError, match=cause):
        read(row)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ({"callable": True}, "callable bonds are not modelled"),
        ({"call_date": "2029-02-09"}, "callable bonds are not modelled"),
        ({"coupon_type": "floating"}, "floating-rate bonds are not modelled"),
        ({"index_ratio": 1.2}, "inflation-linked bonds are not modelled"),
        ({"coupon": 4.5}, "4.5% is 0.045"),
        ({"coupon": ""}, "coupon"),
    ],
)
def test_a_bad_bond_in_our_own_fields(extra, cause):
    bond = {"type": "bond", "quantity": 1000, "coupon": 0.045, "maturity": "2032-02-09"} | extra
    for text in json.dumps([bond]), "\n".join(",".join(map(str, row)) for row in (bond, bond.values())):
        with pytest.raises(InputError, match=cause):
            read_positions(text_file(text))


def test_a_bonds_mark_becomes_the_spread_that_quantlib_finds():
    book = fitted(read("DBR 2.5 02/15/34,,,,1000000,88,"), market(), Closes())
    today, count = ql.Date(8, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates = ql.MakeSchedule(ql.Date(15, 2, 2026), ql.Date(15, 2, 2034), ql.Period("1Y"))
    bond = ql.FixedRateBond(0, 100, dates, [0.025], ql.ActualActual(ql.ActualActual.ISMA), ql.Unadjusted)
    rate = bond.bondYield(ql.BondPrice(88, ql.BondPrice.Clean), count, ql.Continuous, ql.Annual)
    assert terms(book, "price", "spread") == [(None, pytest.approx(rate - 0.04, abs=1e-7))]
    assert beside_marks(book, market())[0].unit_value == pytest.approx(88)
    later = fitted(read("DBR 2.5 02/15/34,,,,1000000,88,"), market(as_of="2027-01-12"), Closes())
    assert terms(later, "price", "spread") == [(88, None)]
    assert "taken to hold" in " ".join(later.notes)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("ESH7,,,,2,,", ("future", "ESH7", "2027-03-19", 50, None)),
        ("/ESH27,,Futures,,2,6000,-350", ("future", "ESH7", "2027-03-19", 50, None)),
        ("CLM7 Comdty,,,,2,,", ("future", "CLM7", "2027-06-30", 1000, None)),
        ("CL,CL 20MAY27 JUN27,FUT,USD,2,,", ("future", "CLM7", "2027-05-20", 1000, None)),
        ("KCN7,,FUT,USD,2,300,225000", ("future", "KCN7", "2027-07-31", 375, None)),
        ("FGBL MAR 27,FGBL 08MAR27,FUT,EUR,2,,", ("future", "FGBLH7", "2027-03-08", 1000, None)),
        ("ES 19FEB27 6000 C,,Options On Futures,USD,2,,", ("american", "ESH7", "2027-02-19", 50, 6000)),
        ("./CLM7 LOM7 270517P65,,,,2,,", ("american", "CLM7", "2027-05-17", 1000, 65)),
        ("VIX   270317C00020000,,OPT,USD,2,,", ("european", "VXH7", "2027-03-17", 100, 20)),
        ("VIXW 03/24/2027 20.00 C,,,,2,,", ("european", "VXJ7", "2027-03-24", 100, 20)),
    ],
)
def test_each_future_is_its_own_underlying(row, expected):
    book = read(row)
    assert terms(book, "type", "underlying", "expiry", "multiplier", "strike") == [expected]
    assert book.futures == {expected[1]}


def test_a_future_takes_the_markets_name_for_it():
    future = {"spot": 70, "vol": 0.3, "kind": "future"}
    for symbol, said in ("CLM27", "Matched"), ("CL", "rough"):
        book = fitted(read("CLM7,,,,2,,"), market(underlyings={symbol: future}), Closes())
        assert book.portfolio.symbols == [symbol]
        assert said in book.notes[-1]
    share = market(underlyings={"CL": {"spot": 70, "vol": 0.3}})
    assert fitted(read("CLM7,,,,2,,"), share, Closes()).portfolio.symbols == ["CLM7"]


def test_marks_give_back_their_vols_in_euros_and_on_futures():
    life = (dt.date(2027, 6, 18) - dt.date(2027, 1, 8)).days / 365
    discount = 1 / ql.InterestRate(0.04, ql.Actual365Fixed(), ql.Continuous, ql.Annual).compoundFactor(life)
    marks = [
        ql.blackFormula(ql.Option.Put, 190, ahead, 0.3 * life**0.5, discount)
        for ahead in (200 / discount, 200)
    ]
    rows = [
        f"european,{name},1,put,190,2027-06-18,EUR,{mark}"
        for name, mark in zip(("SAP", "FXM7"), marks, strict=True)
    ]
    close = market(underlyings={"FXM7": {"spot": 200, "vol": 0.2, "kind": "future", "currency": "EUR"}})
    book = fitted(
        read(*rows, header="type,underlying,qty,option,strike,expiry,currency,mark"), close, Closes()
    )
    assert terms(book, "vol") == [(pytest.approx(0.3),)] * 2
    assert [check.unit_value for check in beside_marks(book, close)] == pytest.approx(marks, abs=1e-4)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("EUR,,Cash,,900,,", [("cash", "EUR", 900, None)]),
        ("MXN,MXN CASH,Cash,USD,900,5.00,45", [("cash", "MXN", 900, None)]),
        ("Cash,,,EUR,,,-900", [("cash", "EUR", -900, None)]),
        ("EUR.USD,,CASH,USD,900,1.1,990", [("cash", "EUR", 900, None)]),
        ("USD.JPY,,CASH,JPY,900,150,", [("cash", "USD", 900, None), ("cash", "JPY", -135000, None)]),
        ("EUR/USD FWD 03/19/27 1.0950,,,,900,,", [("fx_forward", "EUR", 900, 1.095)]),
        ("USDJPY 2027-03-19 @ 125,,FX Forward,,900,,", [("fx_forward", "JPY", -112500, 0.008)]),
        (
            "EUR/GBP 2027-03-19 0.85,,Forward,,900,,",
            [("cash", "EUR", 900, None), ("cash", "GBP", -765, None)],
        ),
    ],
)
def test_currencies(row, expected):
    assert terms(read(row), "type", "currency", "quantity", "strike") == expected


def test_options_on_currencies_are_on_the_one_that_is_not_the_base():
    book = read("EUR/USD 03/19/27 1.10 CALL,,,,900,,", "USD/JPY CALL 125 03/19/27,,FX Option,,900,,")
    assert terms(book, "type", "underlying", "currency", "option", "strike", "quantity") == [
        ("european", "fx:EUR", "USD", "call", 1.1, 900),
        ("european", "fx:JPY", "USD", "put", 0.008, 112500),
    ]


def test_swaps():
    described = read("S1,USD SOFR OIS PAY 3.5% 01/12/27 01/12/32,Swap,USD,1000000,,")
    in_columns = read(
        "IRS,SOFR,Pay,3.5,2027-01-12,2032-01-12,1000000",
        header="Asset Class,Name,Pay/Receive,Fixed Rate,Effective Date,Maturity,Notional",
    )
    for book in described, in_columns:
        assert terms(book, "fixed_rate", "start", "maturity", "quantity") == [
            (0.035, "2027-01-12", "2032-01-12", -1e6)
        ]


STATEMENTS = {
    "activity": """
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Options On Futures,USD,LOM7 P6500,-3,1000,3.05
Open Positions,Total,,Options On Futures,USD,,,,
Cash Report,Header,Currency Summary,Currency,Total
Cash Report,Data,Ending Cash,EUR,55
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Close Price,Value in USD
Forex Balances,Data,Forex,USD,EUR,55,1.1,60.5
Forex Balances,Data,Forex,USD,USD,70,1,70
Forex Balances,Data,Total,,,,,130.5
Financial Instrument Information,Header,Asset Category,Symbol,Description,Underlying,Expiry,Type,Strike
Financial Instrument Information,Data,Options On Futures,LOM7 P6500,CL 17MAY27 65 P,CLM7,2027-05-17,P,65
""",
    "flex": """
ClientAccountID,AssetClass,Symbol,Description,Multiplier,Expiry,Quantity,MarkPrice
U1,FOP,LOM7 P6500,CL JUN27 65 P,1000,20270517,-3,3.05
ClientAccountID,CurrencyPrimary,EndingCash
U1,BASE_SUMMARY,130.5
U1,EUR,55
U1,USD,70
""",
    "xml": """
<FlexStatement accountId="U1" toDate="20270108"><OpenPositions>
<OpenPosition assetCategory="FOP" symbol="LOM7 P6500" underlyingSymbol="CLM7" position="-3" strike="65"
 expiry="20270517" putCall="P" multiplier="1000"/></OpenPositions>
<FxPosition functionalCurrency="USD" fxCurrency="EUR" quantity="55" closePrice="1.1" levelOfDetail="SUMMARY"/>
<CashReportCurrency currency="EUR" endingCash="55"/></FlexStatement>
""",
}


@pytest.mark.parametrize("layout", STATEMENTS)
def test_a_statements_other_sections_give_foreign_cash_once_and_contracts_terms(layout):
    book = read_positions(text_file(STATEMENTS[layout]))
    assert terms(book, "quantity", "underlying", "option", "strike", "expiry") == [
        (-3, "CLM7", "put", 65, "2027-05-17"),
        (55, None, None, None, None),
    ]
    assert book.portfolio.positions[1].currency == "EUR"


def test_the_accounts_cash_is_a_position_only_under_another_base():
    book = read("EUR,1,STK,SAP,,20270108,10,200", "EUR,1,CASH,EUR,,20270108,500,1", header=FLEX)
    assert terms(book, "type") == [("stock",)]
    assert price(market(), fitted(book, market(), Closes()).portfolio).value == pytest.approx(2500 * 1.1)


@pytest.mark.parametrize(
    ("row", "euro", "cause"),
    [
        ("JPY,0.0066,CASH,JPY,,20270108,500,1", 1.1, "JPY, for which the market .* has no exchange rate"),
        ("CHF,1.2,STK,NESN,,20270108,500,80", 1.1, "CHF, for which the market .* has no exchange rate"),
        ("USD,1,STK,SAP,,20270108,500,200", 1.1, "in USD, but the market has SAP in EUR"),
        ("EUR,1.1,STK,SAP,,20270108,500,200", 1 / 1.1, "upside down"),
        ("USD,,CASH,EUR.USD,,20270108,500,1.1", 1 / 1.1, "upside down"),
        ("EUR,1.1,STK,SAP,,20270108,500,200", 1.5, "1 EUR is 1.5 USD in the market, but 1.1 in the file"),
    ],
)
def test_a_market_that_contradicts_the_file_is_refused(row, euro, cause):
    book = read("USD,1,STK,KO,,20270108,1,60", row, header=FLEX)
    with pytest.raises(InputError, match=cause):
        fitted(book, market(euro), Closes(), marks=False)
