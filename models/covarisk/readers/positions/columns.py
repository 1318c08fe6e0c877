"""Finding the tables of positions in a file, and what each column means."""

import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

from covarisk.instruments.base import Position
from covarisk.readers.tables.desks import owner_columns
from covarisk.readers.tables.headings import all_columns_of, meanings, words
from covarisk.readers.tables.spelling import in_percent, is_blank
from covarisk.readers.tables.table import Row, Table
from covarisk.readers.tables.terms import KINDS, field_columns

_MEANINGS = meanings(
    {
        "symbol": "symbol, ticker, ticker symbol, currency pair, pair,"
        " option symbol, occ symbol, osi symbol, occ, osi,"
        "option code, option ticker, contract symbol, occ code, opra,"
        "local symbol, bloomberg ticker, bbg ticker, bloomberg, symbol cusip, stock symbol, stock ticker,"
        "security id,"
        "financial instrument, financial instrument description, instrument,"
        " security, contract, stock, kürzel, symbole",
        "code": "isin, cusip, sedol",
        "underlying": "underlying, underlying symbol, underlying ticker, underlier, root, basiswert",
        "quantity": "quantity, qty, net position, net quantity, current quantity, shares, contracts,"
        "shares held, shares owned, share quantity, number of shares, no of shares,"
        "number of contracts, quantity held, shares par, shares par value, share par, units, units held,"
        " position, pos, position size, long quantity, long qty,"
        "anzahl, menge, stück, stückzahl, quantité, cantidad",
        "face": "face, face value, face amount, par, par value, par amount, nominal, nominal amount,"
        "notional, notional amount",
        "short": "short quantity, short qty",
        "type": "type, instrument type, product type",
        "class": "asset class, asset category, asset type, security type, sec type, vermögenswertkategorie",
        "description": "description, security description, security name, investment name, name,"
        "company, company name, holding name, instrument name, fund name, bezeichnung",
        "option": "option, put call, call put, option type, right, cp, pc, put or call, call or put",
        "strike": "strike, strike price, exercise price, contract rate, forward rate, deal rate",
        "coupon": "coupon, coupon rate, cpn, kupon",
        "fixed_rate": "fixed rate, swap rate",
        "start": "start, start date, effective date",
        "settles": "value date, settlement date, settle date, delivery date",
        "fx_rate": "fx rate to base",
        "conversion": "fx rate, exchange rate",  # which may be either way up
        "expiry": "expiry, expiration, expiry date, expiration date, exp date, exp, maturity,"
        "maturity date, last trade date or contract month",
        "multiplier": "multiplier, mult, contract size, contract multiplier, multiplikator, multipl",
        "vol": "vol, implied vol, implied volatility, impl vol, iv, volatility",
        "id": "id, position id, trade id",
        "style": "exercise style, exercise, exercise type, option style",
        "side": "side, long short, long or short, position side, direction, ls, buy sell, buy or sell, bs,"
        "pay receive, pay rec, pay or receive",
        "mark": "mark, mark price, close price, closing price, market price, last price, current price, last,"
        "close, px last, mid, price, share price, price share, price per share, schlusskurs, kurs",
        "value": "market value, mkt val, mark value, position value, current value, total value,"
        "ending value, ending market value, value, wert",
        "currency": "currency, currency primary, ccy, crncy, währung",
        "listing_currency": "market currency, local currency, trading currency, listing currency, local ccy,"
        "security currency, instrument currency, quote currency",
        "venue": "exchange, listing exchange, location, country",
        "account": "account id, client account id, account number, account, account name,account name number",
        "level": "level of detail, data discriminator",
        "date": "report date, as of, as of date, position date, valuation date, as at, cob, cob date,"
        "close of business, business date, statement date, holdings date, stichtag, date, datum",
    }
)
_FIELDS_BY_KIND = {"expiry": ("expiry", "maturity"), "mark": ("price",), "face": ("notional",)}
NAMING = frozenset({"symbol", "underlying", "type", "description", "code"})
OF_BALANCES = frozenset({"endingcash", "currencysummary", "fxcurrency"})
_OF_TRADES = frozenset(
    {"transactiontype", "transcode", "tprice", "ibcommission", "feescomm", "rundate", "poseffect", "exectime"}
)
_ONLY_TOGETHER_OF_TRADES = ({"tradeprice", "tradedate", "buysell"}, {"tradeprice", "datetime"})
_OF_PROFITS = frozenset({"plytd", "pldiff"})
_OF_FLEX = frozenset(map(words, ("client account id", "conid")))
_OF_FLEX_POSITIONS = frozenset(map(words, ("mark price", "position value", "cost basis price")))
_OF_ONE_KIND = re.compile(r"^(option|stock|occ|osi|contract)(symbol|ticker|code)$|^(occ|osi|opra|contracts)$")
_OF_SYMBOLS = re.compile(
    r"(?!fund|etf|account|currency|benchmark|underl).{1,12}(ticker|symbol)|code|identifier"
)
_SCALED = re.compile(r"000|thousand|million|\((k|m|mm)\)", re.IGNORECASE)


@dataclass(eq=False)
class Block:
    """A header and the rows under it."""

    header: Row
    rows: list[Row] = field(default_factory=list)
    left_out: str | None = None  # why its rows are no positions
    skipped: dict[int, str] = field(default_factory=dict)  # the same for single rows, by their numbers

    @cached_property
    def all_columns(self) -> dict[str, list[int]]:
        found = all_columns_of(self.header.cells, _MEANINGS)
        if found.get("symbol") == [1] and list(map(words, self.header.cells[:2])) == ["code", "stock"]:
            found["symbol"] = [0]  # the stock is then the company's name
        if found.keys().isdisjoint({"symbol", "underlying"}) and "quantity" in found:  # as in Holding Ticker
            taken = {place for places in found.values() for place in places}
            named = [
                place for place, name in enumerate(self.header.cells) if _OF_SYMBOLS.fullmatch(words(name))
            ]
            found |= (
                {"symbol": places} if (places := [place for place in named if place not in taken]) else {}
            )
        return found

    @cached_property
    def columns(self) -> dict[str, int]:
        return {meaning: places[0] for meaning, places in self.all_columns.items()}

    @cached_property
    def names(self) -> set[str]:
        return set(map(words, self.header.filled))

    @property
    def has_positions(self) -> bool:
        return self.size_column >= 0 and not NAMING.isdisjoint(self.columns)

    @cached_property
    def owners(self) -> dict[str, int]:
        """The columns that may name a row's desk."""
        return owner_columns(self.header.cells)

    def desk(self, row: Row) -> str:
        """As the row itself names it."""
        return next(filter(None, map(row.at, self.owners.values())), "").casefold()

    def is_desk_total(self, row: Row) -> bool:
        """As a pivot table writes it: `Equity Derivatives Total`, with no security."""
        return self.desk(row).endswith(" total") and not any(self.cell(row, name) for name in NAMING)

    @property
    def size_column(self) -> int:
        """That of the quantity or the face amount, or -1."""
        return self.columns.get("quantity", self.columns.get("face", -1))

    @cached_property
    def fields(self) -> dict[int, tuple[str, ...]]:
        """The columns that are fields of some instrument, under the fields' names or others."""
        named = field_columns(self.header.cells, list(KINDS.values()))
        known = {name for kind in KINDS.values() for name in kind.model_fields}
        known -= {"date"}  # a report's date is not the day on which cash is due
        others = {place: (name,) for name, place in self.columns.items() if name in known}
        return dict(sorted((others | named).items()))

    def field_cells(self, row: Row, kind: type[Position] | None = None) -> dict[tuple[str, ...], str]:
        """The filled cells that are fields. A column such as `maturity` is read as `kind` needs it."""
        paths = dict(self.fields)
        fields = kind.model_fields if kind else {}
        if not self.has_due_dates:
            paths = {place: path for place, path in paths.items() if path != ("date",)}
        for meaning, names in _FIELDS_BY_KIND.items():
            places = self.all_columns.get(meaning, [])
            if wanted := next(filter(fields.__contains__, names), None):
                paths |= {place: (wanted,) for place in places if place == places[0] or place in paths}
            elif meaning != "expiry":  # which is a fault in a row that has none
                paths = {place: path for place, path in paths.items() if place not in places}
        return {
            path: in_percent(text, self.header.at(place))
            for place, path in paths.items()
            if not is_blank(text := row.at(place))
        }

    @cached_property
    def has_due_dates(self) -> bool:
        """Whether `date` is the field of dated cash. On any other row it is the date of the positions."""
        dated = (row for row in self.rows if self.cell(row, "date"))
        is_cash = (words(self.cell(row, "type")) == "cash" and not self.cell(row, "symbol") for row in dated)
        return words(self.heading("date")) == "date" and all(is_cash)

    @cached_property
    def side_columns(self) -> list[int]:
        """Columns that say long or short in some files, and something else in others."""
        names = ("position", "positiontype", "pos", "action", "type")
        return [place for place, name in enumerate(self.header.cells) if words(name) in names]

    def cell(self, row: Row, meaning: str) -> str:
        """Shares and options may have separate columns for the symbol or the quantity."""
        for rank, place in enumerate(self.all_columns.get(meaning, ())):
            text = row.at(place)
            if rank and not _OF_ONE_KIND.search(words(self.header.at(place))):
                continue
            if not is_blank(text) or (text == "NA" and meaning in ("symbol", "underlying")):
                return text
        return ""

    def cells(self, row: Row, meaning: str) -> dict[str, str]:
        """Every filled cell with this meaning, by the words of its heading."""
        places = self.all_columns.get(meaning, ())
        return {
            words(self.header.at(place)): row.at(place) for place in places if not is_blank(row.at(place))
        }

    def heading(self, meaning: str) -> str:
        return self.header.at(self.columns.get(meaning))

    @cached_property
    def has_strikes_in_mills(self) -> bool:
        """Whether some symbol shows that the file writes strikes in thousandths, as Futu does."""
        return any(
            re.search(r"[A-Z]\d{6}[CP][1-9]\d{5,6}$", self.cell(row, "symbol").upper()) for row in self.rows
        )

    @cached_property
    def price_unit(self) -> str:
        """From a heading such as `Price (p)`."""
        unit = re.search(r"\((\S{1,5})\)$", self.heading("mark"))
        return unit[1] if unit else ""

    def is_scaled(self, meaning: str) -> bool:
        return bool(_SCALED.search(self.heading(meaning)))

    def unused(self, owner: str | None = None) -> list[str]:
        """`owner` is the meaning of the column by which the file is split, if it is."""
        used = {*self.columns.values(), *self.fields, *self.side_columns, self.owners.get(owner or "")}
        return [name for place, name in enumerate(self.header.cells) if name and place not in used]

    def fault(self) -> str | None:
        """What in the header would make every row wrong."""
        if _SCALED.search(size := self.header.at(self.size_column)):
            return f"the column {size!r} is scaled; give quantities in units"
        for meaning in ("symbol", "underlying", "quantity", "strike", "expiry", "multiplier", "vol"):
            name = self.heading(meaning).casefold()
            if name and [cell.casefold() for cell in self.header.cells].count(name) > 1:
                return f"there are two columns {self.heading(meaning)!r}"
        if "type" in self.columns and "symbol" not in self.columns:  # our own columns: fields with defaults
            absent = {name for kind in KINDS.values() for name in kind.model_fields}
            absent -= {path[0] for path in self.fields.values()}
            for name in self.unused():
                if near := get_close_matches(name.lower(), absent, 1, 0.87):
                    return f"the column {name!r} is unknown; correct it to {near[0]!r}, or remove it"
        return None


def blocks(table: Table) -> tuple[list[Row], list[Block]]:
    """The rows above the first header, and each table. Accounts often have a header each."""
    above: list[Row] = []
    found: list[Block] = []
    for row in table.rows:
        if _is_header(row, first=not found):
            found.append(Block(row))
        else:
            (found[-1].rows if found else above).append(row)
    flex_positions = [block for block in found if block.names & _OF_FLEX_POSITIONS and block.has_positions]
    for block in found:
        if block.names & _OF_TRADES or any(names <= block.names for names in _ONLY_TOGETHER_OF_TRADES):
            block.left_out = "transactions, not positions"
        elif block.names & _OF_PROFITS and not block.has_positions:
            block.left_out = "profits and losses, not positions"
        elif block.names & _OF_FLEX and flex_positions and block not in flex_positions:
            block.left_out = "another section of the statement"
    return above, found


def _is_figure(cell: str) -> bool:
    """`52 Week Low` is a heading."""
    return cell[:1] in "0123456789$" and not re.search(r"[A-Za-z]{3}|\$ [A-Za-z]", cell)


def _is_header(row: Row, *, first: bool) -> bool:
    names = [cell for cell in row.cells if cell[:1].isalpha()]
    if len(names) < 2 or (not first and any(map(_is_figure, row.filled))):
        return False
    block = Block(row)
    is_other_table = len(block.columns) >= 3 or bool(block.names & (_OF_FLEX | _OF_PROFITS | _OF_TRADES))
    return block.has_positions or bool(block.names & OF_BALANCES) or (is_other_table and not first)
