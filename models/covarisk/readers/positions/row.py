"""From a row that looks like a position to that position, or to the reason why it is none."""

import datetime as dt
import re
from dataclasses import dataclass

from covarisk.core.errors import InputError
from covarisk.instruments.base import Position
from covarisk.instruments.linear.unmodelled import unmodelled_bond
from covarisk.readers.positions.agreement import agreed
from covarisk.readers.positions.assets import bonds, futures, listed, money, shares
from covarisk.readers.positions.cells import Statement, Terms
from covarisk.readers.positions.currency_codes import currency_pair
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.positions.signs import signed_quantity
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.symbols import is_isin, is_ticker, ticker
from covarisk.readers.tables.terms import KINDS, nested, renamed, schema_of, typed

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


def read_row(one: TableRow, statement: Statement) -> RowReading:
    """Raises `UnreadableError` with the reason."""
    _check_width(one)
    if one.is_cash:
        amount, currency = money.cash_amount(one), money.cash_currency(one)
        if amount is None:
            raise UnreadableError(f"it is cash in {currency}, but gives no amount in that currency")
        return RowReading([_parsed({"type": "cash", "currency": currency, "quantity": amount})])
    asset_class = _class_of(one)
    if asset_class == "bond":
        bonds.refuse_unmodelled(one)
    elif asset_class == "swap":
        bonds.refuse_other_swaps(one)
    if asset_class == "pair":
        return RowReading([_parsed(_typed(one, leg)) for leg in money.pair_terms(one, statement.home)])
    if one.kind and not _is_described(one):
        terms = _field_terms(one, one.kind)
    else:
        terms = _broker_terms(one, asset_class, statement)
    sign = terms.pop("sign", 0)
    terms = _typed(one, terms | {"currency": terms.get("currency") or one.currency()})
    quantity = signed_quantity(one, terms.get("quantity"))
    terms["quantity"] = sign * abs(quantity) if sign else quantity
    if terms["type"] in ("cash", "fx_forward", "swap") or (
        terms["type"] == "bond" and not _is_described(one)
    ):
        return RowReading([_parsed(terms)], terms.get("price"))
    mark, in_hundredths = agreed(one, terms, statement.home)
    if terms["type"] == "bond" and mark:
        terms["price"] = mark
    elif terms["type"] == "bond":
        one.notes.append("bonds with no price are valued on the curve, with no spread")
    return RowReading([_parsed(terms)], mark, in_hundredths)


def _typed(one: TableRow, terms: Terms) -> Terms:
    stated = {name: value for name, value in terms.items() if value is not None or name == "usual_multiplier"}
    return dict(typed(stated, schema_of(KINDS[terms["type"]]), one.spelling))


def _parsed(terms: Terms) -> Position:
    try:
        position = KINDS[terms["type"]].parse(terms)
        return renamed(position, {symbol: ticker(symbol) for symbol in position.symbols})
    except InputError as error:
        raise UnreadableError(str(error)) from None


def _check_width(one: TableRow) -> None:
    """An unquoted 1,000 or 12,5 in a comma-separated file moves every later cell."""
    block = one.block
    after_quantity = one.row.at(block.size_column + 1)
    usual = max(len(block.header.cells), min(len(row.cells) for row in block.rows[:3]))
    one.row.check_width(block.header)
    if len(one.row.cells) > usual and re.fullmatch(r"\d{3}(\.\d+)?", after_quantity):
        raise UnreadableError("its quantity is cut in two; quote numbers that hold a separator")


def _is_described(one: TableRow) -> bool:
    """Whether it is a broker's row. Its type may be named as ours is, with the terms left to its names."""
    name = one.kind.model_fields["type"].default if one.kind else None
    if name == "future":
        return not (one["underlying"] and one["expiry"]) or bool(one["symbol"])
    if name == "bond":
        has_columns = one["coupon"] and one["expiry"]
        return bonds.described_coupon(one) is not None or (bool(one.names) and not has_columns)
    if name == "swap":
        return bool(one.names) and not one["fixed_rate"]
    return name is None or (name == "fx_forward" and bool(one.pair))


def _class_of(one: TableRow) -> str | None:
    """The stated class, or else the one that the row's names show."""
    stated = one.asset_class
    if one.kind and not _is_described(one):
        return str(one.kind.model_fields["type"].default)
    if stated in ("fx_option", "fx_forward") or (
        one.pair and (stated == "cash" or (one.is_cfd and currency_pair(one.names[0])))
    ):
        return "pair"
    if stated not in (None, "cash", "option"):
        return stated
    if one.pair and currency_pair(one.names[0]):
        return "pair"
    if stated != "cash" and futures.named_future(one) and not listed.named_option(one):
        is_option = (
            stated or one["option"] or futures.described_right(one) or re.search(r" [CP]\d", one.symbol)
        )
        return "future_option" if is_option else "future"
    if stated == "option" or listed.named_option(one):
        return "future_option" if futures.is_on_future(one) else stated
    if stated is None and futures.is_future_by_root(one):
        return "future"
    has_share_symbol = is_ticker(one.symbol) or is_isin(one.symbol)
    if bonds.is_bond_by_ticker(one) if has_share_symbol else bonds.looks_like_bond(one):
        return "bond"
    return stated


def _broker_terms(one: TableRow, asset_class: str | None, statement: Statement) -> Terms:
    if asset_class in ("other", "cash"):
        reason = unmodelled_bond(one.stated_class)
        raise UnreadableError(
            reason or f"{one.stated_class!r:.40} is not modelled; the types are {', '.join(KINDS)}"
        )
    exotic = {path[0] for path in one.block.field_cells(one.row)}.intersection(_EXOTIC_TERMS)
    if exotic and not one.kind:
        raise UnreadableError(f"it gives {min(exotic)}, so it needs a type: one of {', '.join(KINDS)}")
    if asset_class == "bond":
        terms = bonds.bond_terms(one)
    elif asset_class == "swap":
        terms = bonds.swap_terms(one)
    elif asset_class == "future":
        terms = futures.future_terms(one, statement.day or dt.date.today())
    elif asset_class == "future_option":
        terms = futures.future_option_terms(one)
    else:
        terms = listed.option_terms(one) or shares.share_terms(one)
    terms |= {key: one.term(key) for key in ("id", "quantity", "multiplier") if one[key]}
    if "option" in terms:
        contracts = one.block.cells(one.row, "quantity").get("contracts")
        if contracts and words(one.block.heading("quantity")) == "shares":
            terms["quantity"] = contracts
        if one["vol"]:
            terms["vol"] = one.term("vol")
            if terms["vol"].isdecimal() and int(terms["vol"]) > 1:
                one.notes.append("a whole number under `vol` is a volatility, so 2 is 200%, and no volume")
    return terms


def _field_terms(one: TableRow, kind: type[Position]) -> Terms:
    """From columns that are the fields of a position."""
    name = kind.model_fields["type"].default
    terms: Terms = nested(one.block.field_cells(one.row, kind)) | {"type": name, "currency": one.currency()}
    if one["quantity"]:
        terms["quantity"] = one.term("quantity")
    right = re.search("(call|put)$", words(one["type"]))
    if right and words(terms.setdefault("option", right[0]))[:1] != right[0][0]:
        raise UnreadableError(f"its type says {right[0]}, but its option is {terms['option']!r:.40}")
    option = listed.named_option(one)
    if option and "strike" in kind.model_fields:
        stated = {key: value for key, value in terms.items() if key != "underlying" and value}
        return _broker_terms(one, "option", Statement(None, "")) | stated
    if option:
        raise UnreadableError(f"its type is {name}, but its symbol is an option's")
    if name == "stock" and one["symbol"]:
        shares.refuse_warrant(one)
    if one.symbol and "underlying" in kind.model_fields:
        terms["underlying"] = ticker(one["underlying"] or one.symbol)
    for stray in set(terms) - set(kind.model_fields):
        if name in _PLAIN and stray not in (*_EXOTIC_TERMS, "option", "strike", "expiry"):
            one.notes.append(f"{stray} is not used for the type {name}")
        elif str(terms[stray]).lower() not in ("0", "0.0", "false", "no") and stray != "underlying":
            raise UnreadableError(f"the type {name} has no {stray}, but the row gives {terms[stray]!r:.40}")
        del terms[stray]
    if name in ("american", "european", "future") and "multiplier" not in terms:
        one.notes.append(
            "futures without a multiplier are on 1 unit of their underlying"
            if name == "future"
            else "options without a multiplier are on 1 share each, not 100"
        )
    return terms
