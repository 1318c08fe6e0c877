"""Rows of a market's tables that give an exchange rate, a point of a curve or a credit spread."""

from dataclasses import dataclass, field
from typing import Any

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen
from covarisk.market.assets import ExchangeRate
from covarisk.market.curves import Spread
from covarisk.market.factors import FX, Factor, parsed
from covarisk.readers.rates.names import fx_name, yield_name
from covarisk.readers.tables.headings import columns_of, meanings
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import Spelling, in_percent, is_blank, is_number
from covarisk.readers.tables.symbols import ticker
from covarisk.readers.tables.table import Row
from covarisk.readers.tables.terms import schema_of, typed

_COLUMNS = meanings(
    {
        "currency": "currency, ccy, fx",
        "tenor": "tenor, tenors, term, years",
        "credit": "credit, rating",
        "spread": "spread, spreads",
        "level": "level, spot, zero rate, rate, rates, exchange rate, fx rate",
        "vol": "vol, vols, volatility, normal vol",
    }
)


def factor_id(text: str) -> str:
    """`Rate:USD:3M` and `USD 3M` are `rate:USD:0.25`. A spread's name keeps its case."""
    kind, _, rest = text.partition(":")
    if kind.strip().lower() == "spread":
        return f"spread:{rest.strip()}"
    name = yield_name(text) or yield_name(text.replace(":", " "))
    if name and name.currency and not name.is_par:
        return Factor("rate", name.currency, name.tenor).id
    return ticker(text)


def is_factor(symbol: str) -> bool:
    return symbol.startswith((FX, "rate:", "spread:"))


def lists_factors(header: Row) -> bool:
    """Whether it heads a table of exchange rates, of curves or of spreads."""
    columns = _columns(header)
    return "level" in columns and not columns.keys().isdisjoint(("credit", "currency", "tenor"))


def _columns(header: Row) -> dict[str, int]:
    """A column headed spread holds the levels or, beside those, the names."""
    columns = columns_of(header.cells, _COLUMNS)
    if "spread" in columns and "tenor" not in columns:
        columns.setdefault("credit" if "level" in columns else "level", columns["spread"])
    return {name: place for name, place in columns.items() if name != "spread"}


@dataclass
class FactorRows:
    """By factor id. A tenor's rate and vol are held as a spread's are."""

    rows: dict[str, Frozen] = field(default_factory=dict)

    def read(self, header: Row, row: Row, spelling: Spelling) -> tuple[str, set[int]]:
        """A row under a header that `lists_factors`. Gives its id, and the columns that were used."""
        columns = _columns(header)
        cells = {name: row.at(place) for name, place in columns.items()}
        if "credit" in cells:
            symbol = f"spread:{cells['credit']}"
        elif "tenor" in cells:
            tenor = f"{spelling.number(cells['tenor']):g}Y" if is_number(cells["tenor"]) else cells["tenor"]
            symbol = factor_id(f"{cells.get('currency', '')} {tenor}")
        else:
            name = fx_name(cells["currency"])
            symbol = FX + name.currency if name and not name.counter else ""
        if not is_factor(symbol) or symbol.endswith(":"):
            raise UnreadableError(
                "it needs a currency such as EUR, with a tenor such as 10Y for a curve, or a credit"
            )
        figures = {"spot": columns["level"]} | ({"vol": columns["vol"]} if "vol" in columns else {})
        terms = {
            name: in_percent(row.at(at), header.at(at))
            for name, at in figures.items()
            if not is_blank(row.at(at))
        }
        self.add(symbol, terms, spelling)
        return symbol, set(columns.values())

    def add(self, symbol: str, terms: dict[str, Any], spelling: Spelling) -> None:
        """`terms` are text, with the level as `spot`."""
        if symbol.casefold() in map(str.casefold, self.rows):
            raise UnreadableError(f"{symbol} is listed twice")
        model: type[Frozen] = ExchangeRate if symbol.startswith(FX) else Spread
        if model is Spread:
            terms = {"level" if name == "spot" else name: text for name, text in terms.items()}
        try:
            self.rows[symbol] = model.parse(typed(terms, schema_of(model), spelling))
        except InputError as error:
            raise UnreadableError(f"{symbol}: {error}") from None

    def moving(self) -> list[str]:
        """Those that need a row of correlations."""
        return [
            symbol
            for symbol, row in self.rows.items()
            if row.to_json().get("vol") != 0 and row.model_fields_set & {"vol", "heston", "surface"}
        ]

    def market_fields(self) -> dict[str, Any]:
        fields: dict[str, dict[str, Any]] = {}
        for symbol in sorted(self.rows, key=parsed):
            (kind, name, tenor), row = parsed(symbol), self.rows[symbol]
            if kind == "rate" and isinstance(row, Spread):
                curve = fields.setdefault("curves", {}).setdefault(name, {})
                vol = {"vols": row.vol} if "vol" in row.model_fields_set else {}
                for column, value in {"tenors": tenor, "rates": row.level, **vol}.items():
                    curve.setdefault(column, []).append(value)
            else:
                fields.setdefault("spreads" if kind == "spread" else "fx", {})[name.removeprefix(FX)] = row
        curves = fields.get("curves", {})
        if partial := [
            name for name, curve in curves.items() if 0 < len(curve.get("vols", ())) < len(curve["tenors"])
        ]:
            raise InputError(
                f"only some tenors of {listed(partial)} have a vol; give 0 for one that stands still"
            )
        return fields
