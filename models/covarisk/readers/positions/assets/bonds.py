"""Brokers' rows for bonds, bills and swaps."""

import re

from covarisk.instruments.linear.unmodelled import unmodelled_bond
from covarisk.readers.positions.assets.described import (
    DATE,
    column_rate,
    dates_in,
    from_percent,
    last_date,
    percent_in,
)
from covarisk.readers.positions.cells import Terms, required
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.positions.signs import stated_sign
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import is_blank

# As Bloomberg and Interactive Brokers write it, with no percent sign: T 1 3/8 11/15/31
_COUPON_THEN_DATE = re.compile(rf"[A-Z)] (\d\d? \d\d?/\d\d?|\d/\d\d?|\d\d?(?:\.\d+)?) {DATE}")
_NO_COUPON = re.compile(r"^B \d|BILLS?(\b|\d)|\b(ZERO|ZCB|STRIPS?|BUBILL|UKTB|DISCOUNT NOTE)\b")
_GOVERNMENTS = [  # their names, currency and coupons a year
    (re.compile(names), currency, frequency)
    for names, currency, frequency in (
        (r"^(T|B|S|SP|UST|US-T) |^912\w{6}$|^US912|\b(U\.? ?S\.?|UNITED STATES) (TREAS|T[- ])", "USD", 2),
        (r"^(UKT|UKTB) |\bGILT|\b(UK|UNITED KINGDOM) TREAS", "GBP", 2),
        (r"^BTPS? ", "EUR", 2),
        (r"^(DBR|OBL|BKO|BUND|BUBILL|FRTR|OAT|SPGB|NETHER|BGB|RAGB) |\bBUNDES(REP|ANL|OBL)", "EUR", 1),
        (r"^JGB ", "JPY", 2),
    )
]
_BENCHMARK = re.compile(r"(UST?|DE|GB|JP|UK)\d\d?(Y|YR|M)|GT\d\d?|T-BILLS?|(US912|XS\d{3})\w{7}")
_TREASURY = re.compile(r"(U\.? ?S\.? |UNITED STATES )?(TREAS\w*|T)[ -](NOTE|BILL|BOND|N/B)")
_FUND = re.compile(r"\b(ETF|ETN|UCITS|FUND|FD|PFD|PREF\w*|DEP)\b")
_LEAST_BOND_PRICE = 40  # listed notes and preferred shares are issued at 25
_ANNUAL = ("EUR", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK")  # markets whose bonds pay once a year
_DENIALS = frozenset({"no", "n", "false", "0", "00", "nein", "noncallable"})
_OTHER_SWAP = re.compile(
    r"\b(\w*IBOR|BBSW|CDOR|TERM SOFR|CDS|CDX|ITRAXX|TRS"
    r"|BASIS|XCCY|CROSS.CURRENCY|INFLATION|CPI|CMS|SWAPTION)\b"
)


def _names(row: TableRow) -> list[str]:
    """1⅜ reaches us as 13⁄8."""
    return [re.sub(r"(?<=\d)(?=\d⁄)", " ", name).replace("⁄", "/") for name in row.names]


def described_coupon(row: TableRow) -> float | None:
    """A percentage after the date is a yield, so the bare coupon before the date comes first."""
    names = _names(row)
    if bare := next(filter(None, map(_COUPON_THEN_DATE.search, names)), None):
        return from_percent(bare[1])
    if any(map(_NO_COUPON.search, names)):
        return 0.0
    return next((rate for rate in map(percent_in, names) if rate is not None), None)


def looks_like_bond(row: TableRow) -> bool:
    has_date = row["expiry"] or any(re.search(DATE, name) for name in row.names)
    return bool(has_date) and (bool(row["coupon"]) or described_coupon(row) is not None)


def is_bond_by_ticker(row: TableRow) -> bool:
    """A bond may go by its issuer's ticker. Notes that trade as shares are worth quantity × price."""
    text = row["description"].upper()
    price, value = row.amount("mark"), row.amount("value")
    if _FUND.search(text) or (price and value and abs(value / price / (row.amount("quantity") or 1)) > 0.5):
        return False
    if _BENCHMARK.fullmatch(row.symbol.upper()) or _TREASURY.match(text):
        return True
    is_described = described_coupon(row) is not None and re.search(
        r"\b(20\d\d|NOTES?|NTS?|BONDS?|DUE)\b", text
    )
    return bool(looks_like_bond(row) or is_described) and not 0 < price < _LEAST_BOND_PRICE


def refuse_unmodelled(row: TableRow) -> None:
    """A cell may say so in words, or a column such as `Next Call Date` by being filled."""
    labels = {place for meaning in ("account", "id") for place in row.block.all_columns.get(meaning, ())}
    labels.update(row.block.owners.values())
    for place, cell in enumerate(row.raw.cells):
        if place in labels or is_blank(cell) or words(cell) in _DENIALS:
            continue
        heading = row.block.header.at(place)
        is_spelt_out = len(words(heading)) > 3  # a column `VaR` is no variable rate
        if reason := unmodelled_bond(cell) or (is_spelt_out and unmodelled_bond(heading)):
            raise UnreadableError(reason)


def bond_terms(row: TableRow) -> Terms:
    """Columns come before the description, and that before the customs of the bond's market."""
    issuer = next((found for found in _GOVERNMENTS if any(map(found[0].search, row.names))), None)
    currency = row.currency() or (issuer[1] if issuer else None)
    coupon = described_coupon(row)
    if coupon is None and row["coupon"]:
        coupon = column_rate(row, "coupon")
    elif coupon is not None and row["coupon"]:
        stated = row.spelling.number(row.term("coupon"), percent=True)
        if min(abs(stated - coupon), abs(stated / 100 - coupon)) > 1e-4:  # a column may round to 1.38
            raise UnreadableError(
                f"its description has the coupon {coupon:.3%}, but its column {row['coupon']}"
            )
    if coupon is None and "bill" in words(row.stated_class):
        coupon = 0.0
    month_first = currency in (None, "USD") or any(map(_COUPON_THEN_DATE.search, _names(row)))
    terms = required("a bond", coupon=coupon, maturity=last_date(row, month_first=month_first))
    frequency = issuer[2] if issuer and issuer[1] == currency else 1 if currency in _ANNUAL else 2
    day_count = "30/360" if not issuer and currency in (None, "USD") else "act/act"
    given = {path[0]: text for path, text in row.block.field_cells(row.raw).items()}
    if coupon and "frequency" not in given:
        times = "once" if frequency == 1 else "twice"
        row.notes.append(f"with no `frequency`, these {currency or 'US'} bonds pay {times} a year")
    if not issuer and "credit" not in given:
        row.notes.append("bonds with no `credit` column feel interest rates, but no credit spread's moves")
    terms |= {"type": "bond", "currency": currency, "frequency": frequency, "day_count": day_count}
    return terms | {name: given[name] for name in ("frequency", "day_count", "credit") if name in given}


def refuse_other_swaps(row: TableRow) -> None:
    if other := _OTHER_SWAP.search(" ".join(row.raw.cells).upper()):
        raise UnreadableError(
            f"{other[0]} swaps are not modelled, only those of fixed against overnight rates"
        )


def swap_terms(row: TableRow) -> Terms:
    text = " ".join(row.names)
    currency = row.currency()
    days = sorted(dates_in(row, text, month_first=currency in (None, "USD")))
    maturity = last_date(row, month_first=currency in (None, "USD"))
    terms = required(
        "a swap",
        fixed_rate=column_rate(row, "fixed_rate") if row["fixed_rate"] else percent_in(text),
        start=row["start"] or (days[0] if days and days[0] != maturity else None),
        maturity=maturity,
    )
    side = re.search(r"\b(PAY|REC|RCV)(?:ER|EIVER?)?\b(?! FL)", text)
    if side and not stated_sign(row):
        terms["sign"] = -1 if side[1] == "PAY" else 1
    elif not stated_sign(row):
        row.notes.append("a swap with a positive notional receives the fixed rate")
    row.notes.append("swaps are of a fixed rate, on days / 360, against the compounded overnight rate")
    given = {path[0]: cell for path, cell in row.block.field_cells(row.raw).items()}
    return (
        terms
        | {"type": "swap"}
        | {name: given[name] for name in ("frequency", "accrued_rate") if name in given}
    )
