"""Any table under any dialect reads back; any bytes give a result or an `InputError`."""

import csv
import datetime as dt
import io
import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from covarisk import InputError, Portfolio, read_positions, read_prices
from covarisk.readers.markets.read import read_market
from covarisk.readers.tables.source import ReadOptions, Source
from tests.properties import seeded
from tests.readers import test_brokers, test_markets, test_own_columns, test_prices
from tests.readers.files import workbook

DATE_FORMATS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%Y%m%d")


class Dialect(NamedTuple):
    separator: str
    marks: tuple[str, str]  # decimal and thousands
    negative: str
    money: str
    dates: str
    case: str
    encoding: str
    line_end: str
    quoting: int
    title: bool
    total: bool
    backwards: bool

    def number(self, value, money=False):
        digits = f"{abs(value):,}".removesuffix(".0").translate(
            {ord("."): self.marks[0], ord(","): self.marks[1]}
        )
        digits = self.money.format(digits) if money else digits
        return self.negative.format(digits) if value < 0 else digits

    def save(self, rows):
        rows = [*rows, ["Total", *[""] * (len(rows[0]) - 2), "9"]] if self.total else rows
        rows = [[getattr(cell, self.case)() for cell in row[:: -1 if self.backwards else 1]] for row in rows]
        stream = io.StringIO()
        writer = csv.writer(
            stream, delimiter=self.separator, lineterminator=self.line_end, quoting=self.quoting
        )
        writer.writerows([["Résumé, month end"], [], *rows, []] if self.title else rows)
        return Source("file.csv", stream.getvalue().encode(self.encoding))

    def read(self, reader, rows):
        """With no option if the file allows; a refusal must name an option that then settles it."""
        settling = {
            "decimal": "point" if self.marks[0] == "." else "comma",
            "date_order": "mdy" if self.dates.startswith("%m") else "dmy",
        }
        # Between commas, and after a dollar sign, a lone 1.000 is taken to have a decimal point.
        presumed = self.marks[0] == "," and (self.separator == "," or "$" in self.money)
        options = {"decimal": "comma"} if presumed else {}
        while True:
            try:
                return reader(self.save(rows), **options)
            except InputError as error:
                asked = [name for name in settling.keys() - options.keys() if f"option {name}" in str(error)]
                assert asked, error
                options[asked[0]] = settling[asked[0]]


dialects = st.builds(
    Dialect,
    st.sampled_from(",;\t|"),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]),
    st.sampled_from(["-{}", "({})", "{}-"]),
    st.sampled_from(["{}", "${}", "{} €", "GBP {}"]),
    st.sampled_from(DATE_FORMATS),
    st.sampled_from(["lower", "upper", "title"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
symbols = st.sampled_from(["A", "KO", "BRK.B", "LOW", "OPEN", "MSFT", "DAY", "SAP.DE", "S017"])
days = st.dates(dt.date(1999, 1, 1), dt.date(2040, 1, 1))
amounts = st.builds(lambda whole, places: whole / 10**places, st.integers(1, 10**8), st.integers(0, 4))
holding = {"underlying": symbols, "quantity": amounts | amounts.map(lambda amount: -amount)}
positions = st.fixed_dictionaries({"type": st.just("stock"), **holding}) | st.fixed_dictionaries(
    {
        "type": st.just("european"),
        "option": st.sampled_from(["call", "put"]),
        "expiry": days,
        "strike": amounts,
    }
    | holding
)


@seeded
@given(st.lists(positions, min_size=1, max_size=6), dialects)
def test_positions_round_trip(book, dialect):
    rows = [["type", "underlying", "option", "expiry", "strike", "quantity"]]
    for one in book:
        terms = ["", "", ""]
        if "option" in one:
            terms = [one["option"], f"{one['expiry']:{dialect.dates}}", dialect.number(one["strike"], True)]
        rows.append([one["type"], one["underlying"], *terms, dialect.number(one["quantity"])])
    currency = {"$": "USD", "€": "EUR", "GBP": "GBP"}.get(dialect.money.strip("{} "))
    book = [one | {"currency": currency} if "option" in one else one for one in book]
    assert dialect.read(read_positions, rows).portfolio == Portfolio.parse({"positions": book})


@seeded
@given(st.data(), st.sets(symbols, min_size=1), st.lists(days, min_size=1, max_size=6, unique=True), dialects)
def test_prices_round_trip(data, names, dates, dialect):
    names = sorted(names)
    closes = [[data.draw(amounts) for _ in names] for _ in dates]
    cells = [
        [f"{day:{dialect.dates}}", *(dialect.number(close, True) for close in row)]
        for day, row in zip(dates, closes, strict=True)
    ]
    rows = [["date", *names], *cells]
    if data.draw(st.booleans()):
        long = ([row[0], name, cell] for row in cells for name, cell in zip(names, row[1:], strict=True))
        rows = [["date", "symbol", "close"], *long]
    history = dialect.read(read_prices, rows)
    assert (history.symbols, history.dates) == (tuple(names), tuple(sorted(dates)))
    assert np.array_equal(history.plain, np.array(closes)[np.argsort(dates)])


SAMPLES = [
    text.encode()
    for text in (
        *test_brokers.WITH_MARKS.values(),
        *test_brokers.WITHOUT_MARKS.values(),
        *test_prices.BOTH.values(),
        *test_prices.ONE.values(),
        *(test_markets.UNDERLYINGS + table for table in test_markets.CORRELATIONS.values()),
        json.dumps(test_markets.JSON),
        json.dumps({"positions": test_own_columns.EXAMPLES}),
        "\n".join(
            "\t".join(str(cell or "") for cell in row)
            for row in test_own_columns.rows_of(test_own_columns.EXAMPLES, test_own_columns.in_one_cell)
        ),
    )
] + [workbook(Book=[["date", "symbol", "quantity", "close"], [dt.date(2027, 1, 4), "KO", 1, 60]]).data]
SPLINTERS = [
    *(bytes([byte]) for byte in b',;\t\n"-.0%([{<:\x00\xff '),
    b"NaN",
    b"1e999",
    b"null",
    "²".encode(),
]


def damaged(random):
    data = SAMPLES[random.integers(len(SAMPLES))]
    for _ in range(random.integers(1, 5)):
        at, other = random.integers(len(data) + 1, size=2)
        inserts = [b"", SPLINTERS[random.integers(len(SPLINTERS))], data[other : other + 30], random.bytes(3)]
        data = data[:at] + inserts[random.integers(4)] + data[at + random.choice([0, 0, 1, 5, 40]) :]
    return data


def read_every_way(data):
    """How many readers accepted it. Anything but an `InputError` escapes."""
    accepted = 0
    for reader in (
        read_positions,
        read_prices,
        lambda file, **options: read_market([file], ReadOptions(**options)),
    ):
        with suppress(InputError):
            reader(Source("KO.csv", data), skip_unknown=len(data) % 2 == 0)
            accepted += 1
    return accepted


@seeded
@given(st.binary(max_size=300) | st.text(max_size=100).map(str.encode))
def test_arbitrary_bytes(data):
    read_every_way(data)


def test_damaged_files():
    random = np.random.default_rng(1)
    accepted = [read_every_way(damaged(random)) > 0 for _ in range(600)]
    assert 0.1 < np.mean(accepted) < 0.9  # so both outcomes were exercised
