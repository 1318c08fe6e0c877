"""Tables of underlyings, of other factors and of correlations or loadings, with an outcome for every row."""

import re
from collections.abc import Container, Iterable
from typing import Any

from covarisk.core.errors import InputError, listed
from covarisk.market.assets import Underlying
from covarisk.market.factors import FX
from covarisk.market.market import Market
from covarisk.readers.markets.factor_rows import FactorRows, factor_id, is_factor, lists_factors
from covarisk.readers.tables.headings import columns_of, meanings, words
from covarisk.readers.tables.outcomes import AmbiguousError, RowReport, UnreadableError
from covarisk.readers.tables.source import option
from covarisk.readers.tables.spelling import currency_of, in_percent, is_blank, is_number
from covarisk.readers.tables.symbols import is_ticker
from covarisk.readers.tables.table import Row, Table
from covarisk.readers.tables.terms import field_columns, nested, schema_of, typed

_COLUMNS = meanings(
    {
        "symbol": "symbol, underlying, ticker, name, factor",
        "spot": "spot, spot price, close, last, last price, price, level",
        "vol": "vol, implied vol, implied volatility, volatility, iv",
        "dividend_yield": "dividend yield, div yield, yield",
        "as_of": "as of, date",
        "rate": "rate, interest rate, risk free rate",
        "currency": "currency, ccy",
        "base": "base, base currency",
        "correlation": "correlation, corr",
    }
)
_LOADING = re.compile(r"(factor )?loading( .+|\d+)?|(factor|pc) ?\d+")


class MarketTables:
    """Gathers what the tables say, as `read` is given each."""

    def __init__(self) -> None:
        self.underlyings: dict[str, Underlying] = {}
        self.factors = FactorRows()
        self.pairs: dict[tuple[str, str], float] = {}  # names in capitals
        self.loadings: dict[str, dict[str, float]] = {}  # by name in capitals, and by column
        self.shared: dict[str, Any] = {}  # as_of, rate and base
        self._signs: dict[str, str] = {}  # the currencies that spots are written with, by symbol
        self.reports: list[RowReport] = []
        self.notes: list[str] = []
        self._labels: set[str] = set()  # the names in rows of figures, in the table being read

    def read(self, table: Table) -> None:
        header: Row | None = None
        self._labels = {
            _label(cell)
            for row in table.rows
            if any(map(is_number, row.filled))
            for cell in row.filled
            if not is_number(cell)
        }
        for row in table.rows:
            try:
                if _is_header(row, self._labels):
                    header = row
                elif len(row.filled) == 2 and (name := _shared_name(row.filled[0])):
                    self._share(name, in_percent(row.filled[1], row.filled[0]), table)
                    self.reports.append(table.report(row, "read", name))
                elif header is None or not _holds_figures(row, header):
                    if header and "%" in row.filled:  # a row of units
                        units = [
                            f"{name} {row.at(place)}" if row.at(place) == "%" else name
                            for place, name in enumerate(header.cells)
                        ]
                        header = header._replace(cells=units)
                    self.reports.append(table.report(row, "skipped", "text"))
                elif any(cell == "Sum" or words(cell) in ("total", "average") for cell in row.filled):
                    self.reports.append(table.report(row, "skipped", "totals"))
                else:
                    row.check_width(header)
                    is_matrix = self._labels.issuperset(
                        _label(header.at(at)) for at in _loading_columns(header)
                    )
                    read = self._correlations if is_matrix else self._loadings
                    read = self._factor if lists_factors(header) else read
                    read = self._underlying if _lists_underlyings(header) else read
                    self.reports.append(table.report(row, "read", read(table, header, row)))
            except (UnreadableError, InputError) as error:
                self.reports.append(table.report(row, "refused", str(error)))
            except AmbiguousError as error:
                raise table.source.error(str(error), row.number) from None

    def _share(self, name: str, text: str, table: Table) -> None:
        value: Any = text.upper()
        if name != "base":
            value = typed(text, schema_of(Market)["properties"][name], table.spelling, name)
        if self.shared.setdefault(name, value) != value:
            raise AmbiguousError(f"a market has one {name}, but there are {self.shared[name]} and {value}")

    def _underlying(self, table: Table, header: Row, row: Row) -> str:
        columns = columns_of(header.cells, _COLUMNS)
        fields: dict[int, tuple[str, ...]] = {
            place: (name,) for name, place in columns.items() if name in Underlying.model_fields
        }
        # A surface is one cell of JSON, so columns such as Notes or Vols are no parts of it.
        named = field_columns(header.cells, [Underlying])
        fields |= {place: path for place, path in named.items() if path[0] != "surface" or not path[1:]}
        used = {*fields, *columns.values()}
        self._note_unused(table, header, used | _loading_columns(header).keys())
        cells = {
            place: in_percent(row.at(place), header.at(place))
            for place in used
            if not is_blank(row.at(place))
        }
        if not (symbol := factor_id(row.at(columns["symbol"]))):
            raise UnreadableError("it has no symbol")
        if symbol in self.underlyings:
            raise UnreadableError(f"{symbol} is listed twice")
        if _loading_columns(header):
            self._loadings(table, header, row)
        for name in ("as_of", "rate", "base"):
            if columns.get(name) in cells:
                self._share(name, cells[columns[name]], table)
        terms = nested({path: cells[place] for place, path in fields.items() if place in cells})
        if is_factor(symbol):
            currency = terms.pop("currency", None)
            if currency and symbol.startswith(FX) and currency.upper() != symbol.removeprefix(FX):
                self._share("base", currency, table)  # it is priced in the base
            self.factors.add(symbol, terms, table.spelling)
            return symbol
        if ":" in symbol and symbol.startswith(("RATE", "PAR", "FX")):
            raise UnreadableError(f"{symbol} is no factor: write fx:EUR, or rate:USD:10 for a zero rate")
        self.underlyings[symbol] = Underlying.parse(typed(terms, schema_of(Underlying), table.spelling))
        if "currency" not in terms and (currency := currency_of(row.at(columns["spot"]))):
            self._signs[symbol] = currency
        return symbol

    def _factor(self, table: Table, header: Row, row: Row) -> str:
        symbol, used = self.factors.read(header, row, table.spelling)
        for name, place in columns_of(header.cells, _COLUMNS).items():
            if name in ("as_of", "base") and not is_blank(row.at(place)):
                self._share(name, row.at(place), table)
                used.add(place)
        self._note_unused(table, header, used)
        return symbol

    def _note_unused(self, table: Table, header: Row, used: set[int]) -> None:
        if unused := [name for place, name in enumerate(header.cells) if name and place not in used]:
            note = f"{table.source.name}: these columns are not used: {listed(unused, 12)}."
            if note not in self.notes:
                self.notes.append(note)

    def _correlations(self, table: Table, header: Row, row: Row) -> str:
        """A row of a matrix, which may be one triangle, or one pair with its correlation."""
        labels = [place for place, cell in enumerate(row.cells) if cell and not is_number(cell)]
        column = columns_of(header.cells, _COLUMNS).get("correlation")
        if column is not None and len(labels) == 2 and column not in labels:
            symbol, cells = _label(row.at(labels[0])), {_label(row.at(labels[1])): row.at(column)}
        else:
            names = set(map(_label, header.filled))
            named_at = next((place for place in labels if _label(row.at(place)) in names), None)
            if named_at is None:
                raise UnreadableError("it names none of the matrix's columns")
            symbol = _label(row.at(named_at))
            cells = {
                _label(name): row.at(place)
                for place, name in enumerate(header.cells)
                if name and place != named_at and not is_blank(row.at(place))
                if _label(name) in self._labels or is_number(row.at(place))
            }
        for other, text in cells.items():
            value = table.spelling.number(text, percent=True)
            if self.pairs.setdefault((symbol, other), value) != value:
                raise UnreadableError(f"{symbol} with {other} is given twice")
        return f"correlations of {symbol}"

    def _loadings(self, table: Table, header: Row, row: Row) -> str:
        columns, named_at = _loading_columns(header), columns_of(header.cells, _COLUMNS).get("symbol", 0)
        if not _lists_underlyings(header):
            self._note_unused(table, header, {named_at, *columns})
        if len(set(columns.values())) < len(columns):
            raise AmbiguousError("two columns of loadings have the same heading")
        if not (symbol := _label(row.at(named_at))):
            raise UnreadableError("it has no symbol")
        if blank := [header.at(place) for place in columns if is_blank(row.at(place))]:
            raise UnreadableError(f"{symbol} has nothing under {listed(blank)}; write 0 for no loading")
        loadings = {
            name: table.spelling.number(in_percent(row.at(place), header.at(place)), percent=True)
            for place, name in columns.items()
        }
        if self.loadings.setdefault(symbol, loadings) != loadings:
            raise UnreadableError(f"the loadings of {symbol} are given twice")
        return f"loadings of {symbol}"

    def market(self, stated: dict[str, Any], repair: bool) -> dict[str, Any]:
        if not self.underlyings and not self.factors.rows:
            raise InputError("no table of underlyings was found: it needs the columns symbol, spot and vol")
        market = {name: self.shared.get(name, stated.get(name)) for name in ("as_of", "rate")}
        for name, value in market.items():
            if value is None:
                raise InputError(f"{name} is not given; add it as a column, or set {option(name)}")
        market |= self.factors.market_fields()
        if base := self.shared.get("base", stated.get("currency")):
            market["currency"] = base
        underlyings = market["underlyings"] = dict(sorted(self.underlyings.items()))
        named = {*self._signs.values(), *(one.currency for one in underlyings.values())} - {None}
        if base or self.factors.rows or len(named) > 1:  # a lone sign leaves the base without a name
            for symbol, currency in self._signs.items():
                underlyings[symbol] = Underlying.parse(underlyings[symbol].to_json() | {"currency": currency})
        priced: list[Any] = [underlyings, market.get("fx", {})]
        for assets in priced if repair else ():
            for symbol, asset in assets.items():
                if asset.surface:
                    surface = asset.surface.model_copy(update={"repair": True})
                    assets[symbol] = asset.model_copy(update={"surface": surface})
        symbols = [*underlyings, *sorted(self.factors.moving())]
        if len(symbols) > 1:
            market["correlation"] = {"symbols": symbols, "repair": repair or None} | self._numbers(symbols)
        return market

    def _numbers(self, symbols: list[str]) -> dict[str, list[list[float]]]:
        if self.pairs and self.loadings:
            raise InputError("there are both correlations and loadings: give only one of them")
        if self.pairs:
            return {"matrix": [[self._pair(first, second) for second in symbols] for first in symbols]}
        if not self.loadings:
            raise InputError("no correlation table was found; more than one underlying needs one")
        columns = list(dict.fromkeys(name for row in self.loadings.values() for name in row))
        rows = {symbol: self.loadings.get(self._name_in(symbol, [self.loadings]), {}) for symbol in symbols}
        if lacking := [symbol for symbol, row in rows.items() if len(row) < len(columns)]:
            raise InputError(f"the loadings of {listed(lacking)} are not given in full")
        return {"loadings": [[row[name] for name in columns] for row in rows.values()]}

    def _pair(self, first: str, second: str) -> float:
        row, column = (self._name_in(symbol, self.pairs) for symbol in (first, second))
        value = self.pairs.get((row, column), self.pairs.get((column, row)))
        if value is None and first != second:
            raise InputError(f"the correlation of {first} with {second} is not given")
        return 1.0 if value is None else value

    def _name_in(self, symbol: str, groups: Iterable[Container[str]]) -> str:
        """EUR alone may stand for fx:EUR."""
        name, bare = symbol.upper(), symbol.removeprefix(FX)
        is_bare = (
            bare != symbol and bare not in self.underlyings and not any(name in group for group in groups)
        )
        return bare if is_bare else name


def _label(text: str) -> str:
    return factor_id(text).upper()


def _is_header(row: Row, labels: set[str]) -> bool:
    """The header of a matrix repeats the `labels` of rows."""
    if any(map(is_number, row.filled)):
        return False
    of_pairs = "correlation" in columns_of(row.cells, _COLUMNS) and len(row.filled) == 3
    return (
        _lists_underlyings(row)
        or lists_factors(row)
        or of_pairs
        or (len(row.filled) > 1 and bool(_loading_columns(row)))
        or len(labels.intersection(map(_label, row.filled))) > 1
    )


def _loading_columns(header: Row) -> dict[int, str]:
    return {place: name for place, cell in enumerate(header.cells) if _LOADING.fullmatch(name := words(cell))}


def _lists_underlyings(header: Row) -> bool:
    return {"symbol", "spot"} <= set(columns_of(header.cells, _COLUMNS))


def _shared_name(label: str) -> str | None:
    name = _COLUMNS.get(words(label), ("",))[0]
    return name if name in ("as_of", "rate", "base") else None


def _holds_figures(row: Row, header: Row) -> bool:
    symbol = row.at(columns_of(header.cells, _COLUMNS).get("symbol", 0))
    return any(map(is_number, row.filled)) or (is_ticker(symbol) and symbol.isupper())
