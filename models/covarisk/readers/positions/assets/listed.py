"""Brokers' rows for listed options on shares and indices."""

import re

from covarisk.readers.positions.assets.exchanges import INDEX_OPTIONS, IndexOption, vix_future
from covarisk.readers.positions.cells import Terms
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.dates import date_readings
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.option_symbols import ListedOption, listed_option
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.symbols import future_code, is_ticker, ticker

LISTED_MULTIPLIER = 100

_RIGHTS = ("call", "put", "c", "p")
_FLEX_STYLES = {"1": "american", "2": "european", "3": "american", "4": "european"}  # by the root's prefix
_HIGH_INDICES = ("SPX", "NDX", "RUT", "RUI", "OEX", "MXEA", "MXEF", "SOX")  # whose strikes pass 1,000
_LEAST_FOREIGN_STRIKE = 1000  # on the indices abroad; the US funds with the same tickers cost far less


def named_option(row: TableRow) -> ListedOption | None:
    """One column may have the underlying's ticker, and another the option's symbol."""
    return next(filter(None, map(listed_option, row.block.cells(row.raw, "symbol").values())), None)


def option_terms(row: TableRow) -> Terms | None:
    """None if nothing in the row speaks of an option."""
    terms: Terms
    stated_type = row.sided_type()[1]
    side = row["option"].strip("0?") or (stated_type if words(stated_type) in _RIGHTS else "")
    strike = "" if re.fullmatch(r"[0.,]*", row["strike"]) else row["strike"]
    option = named_option(row) or listed_option(side) or listed_option(row["description"])
    currency = row.currency() or (option.currency if option else None)
    if option:
        option = _with_strike_scaled(row, option, strike)
        root, stated = option.root, ticker(row["underlying"]) if row["symbol"] else ""
        terms = {"option": option.side, "strike": option.strike, "expiry": option.expiry}
        terms["multiplier"] = option.multiplier
        _check_columns(row, option, side, strike)
    elif side or strike or row["expiry"] or row.asset_class == "option":
        root = stated = ticker(row["underlying"] or row.symbol)
        if not (side and strike and row["expiry"] and is_ticker(root)):
            raise UnreadableError(
                "it is not a share, and as an option it needs a known option symbol, or an underlying, "
                "call or put, strike and expiry"
            )
        terms = {"option": side, "strike": strike, "expiry": row.spelling.date(row["expiry"])}
    else:
        return None
    flex_style = None
    if option and currency in (None, "USD"):  # elsewhere a ticker may start or end with a digit
        if flex_style := _FLEX_STYLES.get(root[0]):
            root, stated = ticker(root[1:]), stated.removeprefix(root[0])
            row.notes.append("FLEX options have the exercise style that the digit before their root gives")
        elif not row["style"] and round(100 * option.strike) % 25:
            row.notes.append(f"{row.symbol} has an odd strike, as FLEX options do: check its exercise style")
        _refuse_adjusted(row, option, root, stated)
    index = _index_option(
        option.series if option else None, root, currency, option.strike if option else row.amount("strike")
    )
    underlying = index.underlying if index else stated or root
    if index and index.currency != "USD":
        underlying = stated if stated in INDEX_OPTIONS and stated != root else underlying
        currency = currency or index.currency
    if underlying == "VIX" and not row.kind:
        underlying = str(vix_future(terms["expiry"]))
        row.notes.append("VIX options are on the first monthly VIX future that settles with or after them")
    on_index = bool(index or (option and option.on_index and root != "OEX"))
    return terms | {
        "type": flex_style or _style(row, on_index=on_index),
        "underlying": underlying,
        "currency": currency,
        "usual_multiplier": index.multiplier if index else LISTED_MULTIPLIER,
    }


def _index_option(series: str | None, root: str, currency: str | None, strike: float) -> IndexOption | None:
    index = INDEX_OPTIONS.get(series or "") or INDEX_OPTIONS.get(root.lstrip("^$"))
    if not index or currency not in (None, index.currency):
        return None
    is_namesake = index.currency != "USD" and not currency and strike < _LEAST_FOREIGN_STRIKE
    return None if is_namesake and root in ("DAX", "SMI", "HSI") else index


def _refuse_adjusted(row: TableRow, option: ListedOption, root: str, stated: str) -> None:
    """After a merger or an odd split, the clearing house adds a digit to the root."""
    if root in INDEX_OPTIONS:
        return
    if future_code(root) and not stated:
        raise UnreadableError(
            f"{root} is a future or an adjusted root; if a future, give the row the class FOP"
        )
    is_said = re.search(r"\b(ADJ|ADJUSTED|NON.?STANDARD)\b", row["description"].upper())
    if is_said or re.fullmatch(r"[A-Z]{1,5}\d", root):
        raise UnreadableError(
            f"{option.root} is an adjusted option, which does not deliver 100 shares; "
            "state it in covarisk's own columns, with its true strike and multiplier"
        )


def _with_strike_scaled(row: TableRow, option: ListedOption, stated: str) -> ListedOption:
    """In `F270618C9500`, Futu means 9.50 and thinkorswim 9,500."""
    if not option.may_be_mills:
        return option
    in_mills = option._replace(strike=option.strike / 1000)
    described = listed_option(row["description"])
    if told := row.amount("strike") if stated else described.strike if described else None:
        return in_mills if abs(told - in_mills.strike) < 1e-6 else option
    if row.block.has_strikes_in_mills:
        return in_mills
    index = INDEX_OPTIONS.get(option.root)
    is_high = index and (index.underlying in _HIGH_INDICES or index.currency != "USD")
    if is_high or option.strike < 1000 or option.strike % 500:  # in thousandths, strikes step by 500
        return option
    if option.strike >= 10_000:
        row.notes.append("strikes of five digits in options' symbols are in thousandths")
        return in_mills
    raise UnreadableError(
        f"its strike may be {option.strike:g} or, as Futu writes it, {in_mills.strike:g}; add a Strike column"
    )


def _style(row: TableRow, *, on_index: bool) -> str:
    if row["style"]:
        if style := {"e": "european", "a": "american"}.get(words(row["style"])[:1]):
            return style
        raise UnreadableError(f"the exercise style {row['style']!r:.40} is not modelled")
    if not row.kind:
        row.notes.append("index options are European" if on_index else "stock options are American")
    return "european" if on_index else "american"


def _check_columns(row: TableRow, option: ListedOption, side: str, strike: str) -> None:
    """Some files date a monthly option on the Saturday after its last Friday."""
    days = date_readings(row["expiry"]).values()
    for name, cell, differs in (
        ("strike", strike, is_number(strike) and abs(row.spelling.number(strike) - option.strike) > 1e-3),
        ("side", side, words(side) in _RIGHTS and words(side)[0] != option.side[0]),
        ("expiry", row["expiry"], days and all(abs((day - option.expiry).days) > 1 for day in days)),
    ):
        if differs:
            stated = str(getattr(option, name)).removesuffix(".0")
            raise UnreadableError(f"its symbol has the {name} {stated}, but its column has {cell}")
