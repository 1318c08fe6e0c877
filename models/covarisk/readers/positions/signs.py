"""Whether a row is long or short, in the ways that tables say it."""

from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.symbols import is_ticker

_LONG = ("long", "l", "buy", "b", "bought", "bot", "buytoopen", "bto")
_SHORT = ("short", "s", "sell", "sold", "sld", "selltoopen", "sto", "sellshort", "shortsell", "written")
_RECEIVES, _PAYS = ("receive", "receiver", "rec", "receivefixed"), ("pay", "payer", "payfixed")
_SIDES = dict.fromkeys(_LONG + _RECEIVES, 1) | dict.fromkeys(_SHORT + _PAYS, -1)


def stated_sign(row: TableRow) -> int:
    """0 if no word of the row gives its side."""
    if row["side"] and words(row["side"]) not in _SIDES:
        raise UnreadableError(f"the side {row['side']!r:.40} is neither long nor short")
    stated = [row["side"], row.sided_type()[0], *map(row.raw.at, row.block.side_columns)]
    return next((_SIDES[word] for word in map(words, stated) if word in _SIDES), 0)


def signed_quantity(row: TableRow, written: float | None = None) -> float:
    """`written` stands in for the row's quantity, or for the face amount of a contract on money."""
    is_on_money = (
        row.pair or row.is_cash or row.asset_class in ("bond", "swap", "fx_forward") or row["coupon"]
    )
    if written is None and (
        text := row["quantity"] or (row["face"] if is_on_money or not is_ticker(row.symbol) else "")
    ):
        written = row.spelling.number(text)
    quantity, sign = _net(row, written), stated_sign(row)
    if row.among_shorts and not sign and quantity > 0:
        raise UnreadableError("it stands under a title of shorts, but is long; give shorts a minus sign")
    if sign > 0 > quantity:
        raise UnreadableError("its side is long, but its quantity is negative")
    return -abs(quantity) if sign < 0 else quantity


def _net(row: TableRow, quantity: float | None) -> float:
    """Less what a column of short quantities holds, unless the quantity is net already."""
    is_gross = not quantity or words(row.block.heading("quantity")).startswith("long")
    if row["short"] and is_gross:
        return (quantity or 0) - abs(row.spelling.number(row["short"]))
    if quantity is None:
        raise UnreadableError("it has no quantity")
    return quantity
