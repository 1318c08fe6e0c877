"""Brokers' rows for shares, and the other things that go by a share's ticker."""

import re

from covarisk.readers.positions.cells import Terms
from covarisk.readers.positions.currency_codes import HUNDREDTHS
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.symbols import is_isin, is_ticker, suffix_currency, ticker

AS_A_SHARE = "if it is a share, give it the type stock"

_DESCRIBES_OPTION = re.compile(r"\d (call|put)$|^(call|put) .*\d", re.IGNORECASE)
_WARRANT_SUFFIX = re.compile(r"[A-Z]{1,5}([-./ ](WS|WT|WTS|WARR?|RT|RTS)([-./ ]?[A-Z])?|\+[A-Z]?)")
_WARRANT_WORDS = re.compile(r"\b(WARRANTS?|WTS?|OPTIONSSCHEIN|RTS|RIGHTS? EXP\w*)\b|\*W EXP|-CW\d\d")


def share_terms(row: TableRow) -> Terms:
    if not row.symbol:
        raise UnreadableError("it has no symbol")
    refuse_warrant(row)
    symbol = _referenced(row) if row.is_cfd else row.symbol
    is_numbered = symbol.isdigit() and len(symbol) <= 6 and row.currency() not in (None, "USD")  # as in Asia
    if is_isin(symbol):
        row.notes.append("rows with only an ISIN are read as shares, with that as their symbol")
    elif not (is_ticker(symbol) or is_numbered or (row.asset_class == "stock" and " " not in ticker(symbol))):
        raise UnreadableError(
            f"{symbol!r:.40} is neither a ticker nor a contract whose terms the row gives; {AS_A_SHARE}"
        )
    if not row.asset_class:  # a ticker may also stand for a future or an option on it
        if _DESCRIBES_OPTION.search(row["description"]):
            raise UnreadableError(
                f"it is described as an option, but its terms are not understood; {AS_A_SHARE}"
            )
        if row.amount("multiplier") not in (0, 1):
            raise UnreadableError(
                f"its multiplier is {row['multiplier']}, as of a future or an option; {AS_A_SHARE}"
            )
    currency = row.currency()
    if (abroad := suffix_currency(symbol)) and not currency:
        row.notes.append(f"symbols such as *.{symbol.rpartition('.')[2].upper()} are taken to be in {abroad}")
    elif currency == "USD" and (abroad or ticker(symbol).isdigit()):
        row.notes.append(
            f"{symbol} is read in USD, but looks listed abroad; if so, give its `Market Currency`"
        )
    has_unit = row.is_in_hundredths or (row["mark"] and row.value_currency == currency)
    if not has_unit and (currency in HUNDREDTHS or symbol.upper().endswith((".L", ".JO", ".TA"))):
        row.notes.append(
            "shares in London, Johannesburg and Tel Aviv are often quoted in hundredths; if the market has "
            "them so, give them the currency GBX, ZAc or ILA"
        )
    return {"type": "stock", "underlying": ticker(symbol), "currency": currency or abroad}


def refuse_warrant(row: TableRow) -> None:
    """Brokers class them with shares. On Nasdaq, a fifth letter W marks one."""
    symbol = row.symbol.upper()
    by_letter = re.fullmatch("[A-Z]{4}W", symbol) and not row["description"] and not row.asset_class
    if by_letter or _WARRANT_SUFFIX.fullmatch(symbol) or any(map(_WARRANT_WORDS.search, row.names[1:])):
        raise UnreadableError(
            "it is a warrant or a right, whose terms the row does not give; state it in covarisk's own "
            "columns, as a call with its strike and expiry"
        )


def _referenced(row: TableRow) -> str:
    """The share behind a CFD, whose symbol Interactive Brokers ends with a small n."""
    row.notes.append("CFDs are read as the shares behind them, at their full value and with no financing")
    named = (
        name.split()[0] for name in row.block.cells(row.raw, "symbol").values() if " CFD" in name.upper()
    )
    return row["underlying"] or next(named, None) or re.sub(r"(?<=[A-Z0-9])n$|[. ]CFD$", "", row.symbol)
