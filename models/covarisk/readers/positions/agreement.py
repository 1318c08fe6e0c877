"""The one check of a row's numbers: value = quantity × multiplier × price, in one currency."""

import math
from typing import NamedTuple

from covarisk.instruments.linear.bond import FACE
from covarisk.readers.positions.assets.listed import LISTED_MULTIPLIER
from covarisk.readers.positions.assets.shares import AS_A_SHARE
from covarisk.readers.positions.cells import Terms
from covarisk.readers.positions.currency_codes import HUNDREDTHS
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.symbols import future_code

_ROUNDING = 0.02  # between a price and a value that were taken moments apart
_ACCRUED = 0.08  # a bond's value may hold up to a year's coupon
_LEAST_FACE = 100  # no bond is sold in less, so a smaller quantity counts bonds
# By how many times a last trade may differ from the mark behind the value.
_STALE_SHARE, _STALE_OPTION = 1.25, 4.0
_FEW_TICKS = 0.5  # an option this cheap may be any number of times its last trade


class Quote(NamedTuple):
    mark: float | None  # of one unit
    in_hundredths: bool = False


def agreed(row: TableRow, terms: Terms, home: str) -> Quote:
    """Settles the size in `terms`, where only the row's value or its unit tells it."""
    price, value = abs(row.amount("mark")), row.amount("value")
    quantity, usual = terms["quantity"], terms.pop("usual_multiplier", 1)
    is_margined = terms["type"] == "future" or row.is_cfd  # whose value may be its notional, its gain or 0
    if value < 0 < quantity and row.amount("mark") >= 0 and not is_margined:
        raise UnreadableError("its value is negative but its quantity is not; give shorts a minus sign")
    per_contract: float = abs(value / quantity) if quantity else 0.0
    if terms["type"] == "bond":
        return Quote(_bond_price(row, terms, price, per_contract))
    implied = per_contract / price if price else 0.0  # the multiplier that the row's numbers have
    is_foreign = terms.get("currency") not in (None, home)
    if "multiplier" not in terms and usual != 1:
        is_sure = terms["type"] != "future" and not row.is_in_hundredths and price >= _FEW_TICKS
        terms["multiplier"] = _multiplier(
            row, terms, usual, implied, overrules=is_sure and _is_size(implied / (usual or 1), is_foreign)
        )
    multiplier: float = terms.get("multiplier", 1)
    if future_code(terms.get("underlying", "")) and _round(implied / multiplier) == 0.01:
        terms["multiplier"] = multiplier = multiplier / 100
        row.notes.append(f"{terms['underlying']} is quoted in cents, so its multiplier is {multiplier:g}")
    is_converted = row.value_currency not in (None, terms.get("currency"))
    by_value = _is_near(row, implied / multiplier, 0.01)
    if terms.get("currency") in HUNDREDTHS and (row.is_in_hundredths or (by_value and not is_margined)):
        terms["multiplier"] = multiplier / 100
        row.notes.append(f"prices in {HUNDREDTHS[terms['currency']]} have a multiplier of 0.01")
        if (
            implied
            and not is_margined
            and not any(_is_near(row, implied / multiplier, unit) for unit in (1, 0.01))
        ):
            return Quote(_contradicted(row, multiplier / 100), in_hundredths=True)
        return Quote(price or None, in_hundredths=True)
    if is_converted and (not implied or math.isclose(implied, multiplier, rel_tol=_ROUNDING)):
        row.notes.append(
            f"prices shown in {row.value_currency} for listings in {terms['currency']} are not used"
        )
        return Quote(None)
    if is_margined or not per_contract:
        return Quote(price or None)
    if not price:
        return Quote(per_contract / multiplier)
    if is_converted or _is_near(row, implied / multiplier, 1, slack=0.01 / price):
        return Quote(price)
    return Quote(_from_value(row, terms, price, implied / multiplier, is_foreign=is_foreign))


def _value_rates(row: TableRow) -> list[float]:
    """The value is in the price's currency, or in the account's."""
    either_way = row.amount("conversion")
    return [1.0, *filter(None, [row.amount("fx_rate"), either_way, either_way and 1 / either_way])]


def _is_near(row: TableRow, ratio: float, wanted: float, slack: float = 0.0) -> bool:
    return any(abs(ratio / rate / wanted - 1) <= _ROUNDING + slack for rate in _value_rates(row))


def _round(number: float) -> float | None:
    """The number of three digits that it is, if it is one."""
    rounded = float(f"{number:.3g}")
    return rounded if number and math.isclose(number, rounded, rel_tol=2e-4) else None


def _is_size(ratio: float, is_foreign: bool) -> bool:
    """Whether an option's value shows another contract size than the usual, and not just a stale price."""
    rounded = _round(ratio)
    return rounded in (0.1, 10) or (is_foreign and rounded in (0.01, 0.05, 0.2, 0.25, 0.5, 5))


def _multiplier(
    row: TableRow, terms: Terms, usual: float | None, implied: float, *, overrules: bool
) -> float:
    rounded = _round(implied)
    if rounded and (overrules or (not usual and rounded > 1)):
        row.notes.append(f"{terms['underlying']} has a multiplier of {rounded:g}, by its value and price")
        return rounded
    if not usual:
        raise UnreadableError(
            f"it is a contract on the future {terms['underlying']}, whose multiplier the row does not give; "
            f"add that column, or {AS_A_SHARE}"
        )
    is_usual = usual == LISTED_MULTIPLIER and "option" in terms
    name = "listed options have" if is_usual else f"{terms['underlying']} has"
    row.notes.append(f"{name} a multiplier of {usual:g}")
    return usual


def _from_value(row: TableRow, terms: Terms, price: float, ratio: float, *, is_foreign: bool) -> float | None:
    """The mark of a row whose value is `ratio` times what its price gives."""
    is_share, multiplier = terms["type"] == "stock", terms.get("multiplier", 1)
    found = f"its value is {ratio * multiplier:.4g} × quantity × price"
    if is_share and not is_foreign and abs(ratio * FACE - 1) < _ACCRUED:
        raise UnreadableError(
            f"{found}, as of a bond or of a price in pence; "
            "give a bond's coupon and maturity, or the currency GBX"
        )
    if is_share and ratio > _STALE_OPTION and (_round(ratio) or not is_foreign) and not row.asset_class:
        raise UnreadableError(f"{found}, as of a future or an option; give its class, expiry and multiplier")
    if _round(ratio) in (0.01, 0.1, 10, 100, 1000) and (is_share or price >= _FEW_TICKS):
        raise UnreadableError(
            f"{found}, but its multiplier is {multiplier:g}; one of the four is in another unit"
        )
    most = _STALE_SHARE if is_share else _STALE_OPTION if price >= _FEW_TICKS else math.inf
    if is_foreign or not 1 / most <= ratio <= most:
        return _contradicted(row, multiplier)
    row.notes.append(
        f"{row.symbol} is marked at {price * ratio:.6g} by its value, and not at its price of {price:g}"
    )
    return round(price * ratio, 10)


def _contradicted(row: TableRow, multiplier: float) -> float | None:
    row.notes.append(
        f"the value of {row.symbol} is not quantity × {multiplier:g} × price, "
        "so its price is not used: check its quantity, multiplier and currency"
    )
    return None


def _bond_price(row: TableRow, terms: Terms, price: float, per_unit: float) -> float | None:
    """Brokers count face, hundreds of it or bonds of 1,000, and some price 1 of face."""
    if not price or not per_unit:
        face = max(terms.pop("multiplier", 1), 1)
        if 0 < abs(terms["quantity"] * face) < _LEAST_FACE or per_unit / face > 2:
            raise UnreadableError("a bond's quantity is its face amount, and this one seems to count bonds")
        terms["quantity"] *= face
        return price or FACE * per_unit / face or None
    terms.pop("multiplier", None)
    price *= FACE if price < 2 and per_unit > price / 2 else 1
    for face in 1, 100, 1000:
        if any(abs(per_unit / rate / (face * price / FACE) - 1) < _ACCRUED for rate in _value_rates(row)):
            if face > 1:
                row.notes.append(f"by their values, one unit of these bonds is {face:,} of face")
            terms["quantity"] *= face
            return price
    raise UnreadableError(
        "its value is not face × price / 100: it is in another currency, or the bond is indexed or partly "
        "repaid, which is not modelled"
    )
