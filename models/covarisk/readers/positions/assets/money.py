"""Brokers' rows for cash, and for forwards and options on currencies."""

import re

from covarisk.market.factors import FX
from covarisk.readers.positions.assets.described import DATE, last_date
from covarisk.readers.positions.cells import Terms, required
from covarisk.readers.positions.currency_codes import CODES
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.positions.signs import signed_quantity
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import is_number


def cash_currency(row: TableRow) -> str | None:
    """The code in its name comes first, since a currency column may be that of its value."""
    named = (code for name in row.names for code in re.findall(r"\b[A-Z]{3}\b", name) if code in CODES)
    return next(named, None) or row.currency()


def cash_amount(row: TableRow) -> float | None:
    """In its own currency. None if the row does not say."""
    if row["quantity"] or row["face"]:
        return signed_quantity(row) / (100 if row.is_in_hundredths else 1)
    if row["currency"] and is_number(row["currency"]):  # Trader Workstation's balances ignore the header
        return row.spelling.number(row["currency"])
    if row.value_currency not in (None, cash_currency(row)):
        return None
    numbers = [row["value"]] if row["value"] else [cell for cell in row.raw.filled if is_number(cell)]
    return row.spelling.number(numbers[0]) if len(numbers) == 1 else None


def stated_rates(row: TableRow) -> dict[tuple[str, str | None], float]:
    """The price of one currency in another, by the broker. None stands for the account's base."""
    rates: dict[tuple[str, str | None], float] = {}
    if (
        (to_base := row.amount("fx_rate")) > 0
        and (currency := row.value_currency)
        and not row.is_in_hundredths
    ):
        rates[currency, None] = to_base
    if row.is_cash:
        held, quoted = cash_currency(row), row.value_currency if row["mark"] else None
        if held and quoted and held != quoted and row["quantity"]:
            rate = row.amount("value") / (row.amount("quantity") or 1) or row.amount("mark")
            rates |= {(held, quoted): rate} if rate > 0 and rate != 1 else {}
    elif row.pair and row.asset_class in (None, "cash") and not is_dated(row) and row.amount("mark") > 0:
        rates[row.pair] = row.amount("mark")
    return rates


def is_dated(row: TableRow) -> bool:
    return bool(row["expiry"] or row["strike"]) or any(
        re.search(rf"{DATE}|\b(FWD|FORWARD|CALL|PUT)\b", name) for name in row.names
    )


def pair_terms(row: TableRow, home: str) -> list[Terms]:
    """A row that names two currencies. Its quantity is of the first, and its prices are in the second."""
    if not row.pair:
        raise UnreadableError(f"{row.stated_class!r:.40} needs its two currencies, written as EUR/USD")
    first, second = row.pair
    size = signed_quantity(row) * (row.amount("multiplier") or 1)
    text = " ".join(row.names)
    if exotic := re.search(r"\b(BARRIER|KNOCK|R?K[IO]|DIGITAL|BINARY|TOUCH|TARF|SWAP|ASIAN)\b", text):
        raise UnreadableError(f"a currency's {exotic[0]} is not modelled in a broker's row")
    if (row.is_cfd or row.asset_class in (None, "cash")) and not is_dated(row):
        return _spot(row, first, second, size, home)
    right = re.search(r"\b(?:([A-Z]{3}) )?(CALL|PUT|[CP](?= ?\d|$))", text)
    side = words(row["option"])[:1] or (right[2][0].lower() if right else "")
    if right and right[1] == second and not row["option"] and not re.search(rf"{first}.?{right[0]}", text):
        side = "p" if side == "c" else "c"  # a call on the second currency is a put on the first
    is_option = bool(side) or row.asset_class in ("option", "fx_option")
    written = re.search(r"(?<![\d.])\d+\.\d+|(?<=[ @CP])\d{2,4}\b(?![./%])", re.sub(DATE, "", text))
    strike = row.amount("strike") or (float(written[0]) if written else None) or None
    expiry = row["settles"] if not is_option and not row["expiry"] else ""
    terms = required(
        "an option on a currency" if is_option else "a currency forward",
        strike=strike,
        expiry=expiry or last_date(row, month_first=home == "USD"),
        **({"option": side} if is_option else {}),
    )
    if first == home:  # the same contract, seen from the other currency
        first, second, size = second, first, size * terms["strike"] * (1 if is_option else -1)
        terms |= {"strike": 1 / terms["strike"]} | ({"option": "p" if side == "c" else "c"} if side else {})
    if is_option:
        style = "american" if words(row["style"]).startswith("a") else "european"
        row.notes.append("options on currencies are European unless stated, and their marks are not used")
        return [terms | {"type": style, "underlying": FX + first, "currency": second, "quantity": size}]
    if second == home:
        return [terms | {"type": "fx_forward", "currency": first, "quantity": size}]
    legs = (first, size), (second, -size * terms["strike"])
    return [
        {"type": "cash", "currency": code, "quantity": due, "date": terms["expiry"]} for code, due in legs
    ]


def _spot(row: TableRow, first: str, second: str, size: float, home: str) -> list[Terms]:
    """A balance in the first currency, or else a trade of it against the second."""
    legs = {first: size}
    if second != home and (first == home or row.currency() != first):
        rate = required("a currency pair", price=row.amount("mark") or None)["price"]
        row.notes.append(f"{first}.{second} is {first} held against {second} owed, at its price")
        legs[second] = -size * rate
    return [{"type": "cash", "currency": code, "quantity": held} for code, held in legs.items()]
