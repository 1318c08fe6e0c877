"""From a row that looks like a position to that position, or to the reason why it is none."""

import datetime as dt
import re
from dataclasses import dataclass

from covarisk.core.errors import InputError
from covarisk.instruments.base import Position
from covarisk.instruments.linear.unmodelled import unmodelled_bond
from covarisk.instruments.renaming import renamed
from covarisk.readers.positions.agreement import agreed
from covarisk.readers.positions.assets import bonds, futures, listed, money, shares
from covarisk.readers.positions.cells import Statement, Terms
from covarisk.readers.positions.currency_codes import currency_pair
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.positions.signs import signed_quantity
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.symbols import is_isin, is_ticker, ticker
from covarisk.readers.tables.terms import KINDS, nested, schema_of, typed

_PLAIN = ("stock", "european", "american", "future")
# Unlike "notional" or "average", no broker's column has one of these names by chance.
_EXOTIC_TERMS = (
    "barrier",
    "barrier_type",
    "rebate",
    "fixings",
    "payout",
    "extreme",
    "weights",
    "observations",
)


@dataclass
class RowReading:
    positions: list[Position]  # two for an exchange of currencies
    mark: float | None = None  # the file's price of one unit
    in_hundredths: bool = False  # its prices are in pence or the like, and its multiplier allows for it


def read_row(row: TableRow, statement: Statement) -> RowReading:
    """Raises `UnreadableError` with the reason."""
    _check_width(row)
    if row.is_cash:
        amount, currency = money.cash_amount(row), money.cash_currency(row)
        if amount is None:
            raise UnreadableError(f"it is cash in {currency}, but gives no amount in that currency")
        return RowReading([_parsed({"type": "cash", "currency": currency, "quantity": amount})])
    asset_class = _class_of(row)
    if asset_class == "bond":
        bonds.refuse_unmodelled(row)
    elif asset_class == "swap":
        bonds.refuse_other_swaps(row)
    if asset_class == "pair":
        return RowReading([_parsed(_typed(row, leg)) for leg in money.pair_terms(row, statement.home)])
    if row.kind and not _is_described(row):
        terms = _field_terms(row, row.kind)
    else:
        terms = _broker_terms(row, asset_class, statement)
    sign = terms.pop("sign", 0)
    terms = _typed(row, terms | {"currency": terms.get("currency") or row.currency()})
    quantity = signed_quantity(row, terms.get("quantity"))
    terms["quantity"] = sign * abs(quantity) if sign else quantity
    if terms["type"] in ("cash", "fx_forward", "swap") or (
        terms["type"] == "bond" and not _is_described(row)
    ):
        return RowReading([_parsed(terms)], terms.get("price"))
    mark, in_hundredths = agreed(row, terms, statement.home)
    if terms["type"] == "bond" and mark:
        terms["price"] = mark
    elif terms["type"] == "bond":
        row.notes.append("bonds with no price are valued on the curve, with no spread")
    return RowReading([_parsed(terms)], mark, in_hundredths)


def _typed(row: TableRow, terms: Terms) -> Terms:
    stated = {name: value for name, value in terms.items() if value is not None or name == "usual_multiplier"}
    return dict(typed(stated, schema_of(KINDS[terms["type"]]), row.spelling))


def _parsed(terms: Terms) -> Position:
    try:
        position = KINDS[terms["type"]].parse(terms)
        return renamed(position, {symbol: ticker(symbol) for symbol in position.symbols})
    except InputError as error:
        raise UnreadableError(str(error)) from None


def _check_width(row: TableRow) -> None:
    """An unquoted 1,000 or 12,5 in a comma-separated file moves every later cell."""
    block = row.block
    after_quantity = row.raw.at(block.size_column + 1)
    usual = max(len(block.header.cells), min(len(raw.cells) for raw in block.rows[:3]))
    row.raw.check_width(block.header)
    if len(row.raw.cells) > usual and re.fullmatch(r"\d{3}(\.\d+)?", after_quantity):
        raise UnreadableError("its quantity is cut in two; quote numbers that hold a separator")


def _is_described(row: TableRow) -> bool:
    """Whether it is a broker's row. Its type may be named as ours is, with the terms left to its names."""
    name = row.kind.model_fields["type"].default if row.kind else None
    if name == "future":
        return not (row["underlying"] and row["expiry"]) or bool(row["symbol"])
    if name == "bond":
        has_columns = row["coupon"] and row["expiry"]
        return bonds.described_coupon(row) is not None or (bool(row.names) and not has_columns)
    if name == "swap":
        return bool(row.names) and not row["fixed_rate"]
    return name is None or (name == "fx_forward" and bool(row.pair))


def _class_of(row: TableRow) -> str | None:
    """The stated class, or else the one that the row's names show."""
    stated = row.asset_class
    if row.kind and not _is_described(row):
        return str(row.kind.model_fields["type"].default)
    if stated in ("fx_option", "fx_forward") or (
        row.pair and (stated == "cash" or (row.is_cfd and currency_pair(row.names[0])))
    ):
        return "pair"
    if stated not in (None, "cash", "option"):
        return stated
    if row.pair and currency_pair(row.names[0]):
        return "pair"
    if stated != "cash" and futures.named_future(row) and not listed.named_option(row):
        is_option = (
            stated or row["option"] or futures.described_right(row) or re.search(r" [CP]\d", row.symbol)
        )
        return "future_option" if is_option else "future"
    if stated == "option" or listed.named_option(row):
        return "future_option" if futures.is_on_future(row) else stated
    if stated is None and futures.is_future_by_root(row):
        return "future"
    has_share_symbol = is_ticker(row.symbol) or is_isin(row.symbol)
    if bonds.is_bond_by_ticker(row) if has_share_symbol else bonds.looks_like_bond(row):
        return "bond"
    return stated


def _broker_terms(row: TableRow, asset_class: str | None, statement: Statement) -> Terms:
    if asset_class in ("other", "cash"):
        reason = unmodelled_bond(row.stated_class)
        raise UnreadableError(
            reason or f"{row.stated_class!r:.40} is not modelled; the types are {', '.join(KINDS)}"
        )
    exotic = {path[0] for path in row.block.field_cells(row.raw)}.intersection(_EXOTIC_TERMS)
    if exotic and not row.kind:
        raise UnreadableError(f"it gives {min(exotic)}, so it needs a type: one of {', '.join(KINDS)}")
    if asset_class == "bond":
        terms = bonds.bond_terms(row)
    elif asset_class == "swap":
        terms = bonds.swap_terms(row)
    elif asset_class == "future":
        terms = futures.future_terms(row, statement.day or dt.date.today())
    elif asset_class == "future_option":
        terms = futures.future_option_terms(row)
    else:
        terms = listed.option_terms(row) or shares.share_terms(row)
    terms |= {key: row.term(key) for key in ("id", "quantity", "multiplier") if row[key]}
    if "option" in terms:
        contracts = row.block.cells(row.raw, "quantity").get("contracts")
        if contracts and words(row.block.heading("quantity")) == "shares":
            terms["quantity"] = contracts
        if row["vol"]:
            terms["vol"] = row.term("vol")
            if terms["vol"].isdecimal() and int(terms["vol"]) > 1:
                row.notes.append("a whole number under `vol` is a volatility, so 2 is 200%, and no volume")
    return terms


def _field_terms(row: TableRow, kind: type[Position]) -> Terms:
    """From columns that are the fields of a position."""
    name = kind.model_fields["type"].default
    terms: Terms = nested(row.block.field_cells(row.raw, kind)) | {"type": name, "currency": row.currency()}
    if row["quantity"]:
        terms["quantity"] = row.term("quantity")
    right = re.search("(call|put)$", words(row["type"]))
    if right and words(terms.setdefault("option", right[0]))[:1] != right[0][0]:
        raise UnreadableError(f"its type says {right[0]}, but its option is {terms['option']!r:.40}")
    option = listed.named_option(row)
    if option and "strike" in kind.model_fields:
        stated = {key: value for key, value in terms.items() if key != "underlying" and value}
        return _broker_terms(row, "option", Statement(None, "")) | stated
    if option:
        raise UnreadableError(f"its type is {name}, but its symbol is an option's")
    if name == "stock" and row["symbol"]:
        shares.refuse_warrant(row)
    if row.symbol and "underlying" in kind.model_fields:
        terms["underlying"] = ticker(row["underlying"] or row.symbol)
    for stray in set(terms) - set(kind.model_fields):
        if name in _PLAIN and stray not in (*_EXOTIC_TERMS, "option", "strike", "expiry"):
            row.notes.append(f"{stray} is not used for the type {name}")
        elif str(terms[stray]).lower() not in ("0", "0.0", "false", "no") and stray != "underlying":
            raise UnreadableError(f"the type {name} has no {stray}, but the row gives {terms[stray]!r:.40}")
        del terms[stray]
    if name in ("american", "european", "future") and "multiplier" not in terms:
        row.notes.append(
            "futures without a multiplier are on 1 unit of their underlying"
            if name == "future"
            else "options without a multiplier are on 1 share each, not 100"
        )
    return terms
