"""Recognising a position among earlier ones, so that it keeps its booking date and its past."""

import datetime as dt
import math
from collections.abc import Iterable

from covarisk.instruments.base import Position
from covarisk.market.closes import Splits, split_ratio

_STRIKE_ROUNDING = 2e-3  # a restated strike is rounded to the cent


class Bookings:
    """Earlier positions, in which to recognise a later one. Those without a date were held on `day`."""

    def __init__(self, positions: Iterable[Position], day: dt.date = dt.date.min) -> None:
        self._day = day
        self._by_contract: dict[str, list[Position]] = {}
        self._by_series: dict[object, list[Position]] = {}
        for position in positions:
            self._by_contract.setdefault(position.contract_key(), []).append(position)
            if position.quoted_strike:
                self._by_series.setdefault(_series(position), []).append(position)

    def __contains__(self, key: str) -> bool:
        return key in self._by_contract

    def find(
        self, position: Position, key: str, splits: Splits, held_ids: set[str | None] | None = None
    ) -> Position | None:
        """The same holding, perhaps resized, but not one that has been restated for a split.

        A contract with a past keeps it under a new id, if its terms identify it or its old id is not held.
        """
        found: list[tuple[bool, bool, int, Position]] = []
        for earlier in self._by_contract.get(key, ()):
            has_new_id = bool(position.id) and earlier.id not in (None, position.id)
            is_gone = held_ids is not None and earlier.id not in held_ids
            if position.booked not in (None, earlier.booked) or (
                has_new_id and not (position.has_past and (position.has_price_terms or is_gone))
            ):
                continue
            is_resized = _in_shares(earlier) != _in_shares(position)
            if not (is_resized or has_new_id):
                return earlier
            if not (is_resized and self._is_restated(position, earlier, splits)):
                found.append((has_new_id, is_resized, len(found), earlier))
        return min(found)[-1] if found else None

    def _is_restated(self, position: Position, earlier: Position, splits: Splits) -> bool:
        """Price terms that stayed were not restated, unless another holding has become this one."""
        booked = earlier.booked or self._day
        if not any(day > booked for name in position.symbols for day in splits.get(name, ())):
            return False
        if not position.has_price_terms:
            return True
        for other in self._by_series.get(_series(position), ()):
            ratio = split_ratio_since(other.booked or self._day, other, splits)
            strike = (other.quoted_strike or 0) / ratio
            if ratio != 1 and math.isclose(strike, position.quoted_strike or 0, rel_tol=_STRIKE_ROUNDING):
                return abs(position.units - other.units * ratio) <= abs(position.units - earlier.units)
        return False


def _series(position: Position) -> object:
    """Equal for options that differ in their price terms alone."""
    return position.type, position.symbols, position.last_day, vars(position).get("option")


def split_ratio_since(booked: dt.date, position: Position, splits: Splits) -> float:
    return math.prod(split_ratio(splits, name, booked) for name in position.symbols)


def _in_shares(position: Position) -> tuple[float, float | None]:
    """What a split changes, besides the contract's terms."""
    return position.units, vars(position).get("extreme")
