"""Past closing prices and splits: what rolls a contract forward."""

import datetime as dt
import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Self

from pydantic import Field

from covarisk.core.dates import after
from covarisk.core.fields import Day, Frozen, Positive, Symbol
from covarisk.market.market import Market

Splits = dict[Symbol, dict[Day, Positive]]  # new shares for each old one, by symbol and date

MOVED_EX_DATE = 10  # days: two dividends that are listed so near are one, whose date has changed

_LARGE_MOVE = 0.09  # of a log price: in a day, or by the square root of time in weeks
_DAYS_A_WEEK = 7
_LATEST_DECLARED = 31  # days after a split, by a desk that stores a market each month


def split_ratio(
    splits: Mapping[str, Mapping[dt.date, float]], symbol: str, since: dt.date, until: dt.date = dt.date.max
) -> float:
    """The shares at the close of `until`, for each one at the close of `since`."""
    return math.prod(ratio for day, ratio in splits.get(symbol, {}).items() if since < day <= until)


def shows_split(before: float, after: float, ratio: float) -> bool:
    """Whether two closes in a row lie nearer to a split's jump than to none, so are not adjusted for it."""
    return abs(math.log(after * ratio / before)) < abs(math.log(after / before))


def is_clear_split(ratio: float, days: int) -> bool:
    """Whether a price's own move over `days` could hardly mislead `shows_split`."""
    return abs(math.log(ratio)) > 2 * _LARGE_MOVE * math.sqrt(max(days / _DAYS_A_WEEK, 1))


class Closes(Frozen):
    """Closes as they were quoted on the day, not adjusted for later splits.

    Those that were adjusted after all are known by their lack of a jump, and restored when a market is added.
    """

    prices: dict[Symbol, dict[Day, Positive]] = Field(default_factory=dict)
    splits: Splits = Field(default_factory=dict)
    unsure_until: dict[Symbol, Day] | None = Field(
        None, description="Up to these dates, a vendor may have adjusted the closes"
    )
    ignored_splits: dict[Symbol, Day] | None = Field(
        None, description="The date of the last that a history lists, but that is not applied"
    )

    def over(self, older: "Closes") -> Self:
        """These closes, with `older` filling their gaps."""
        prices, splits = (
            new | {symbol: by_day | new.get(symbol, {}) for symbol, by_day in old.items()}
            for old, new in ((older.prices, self.prices), (older.splits, self.splits))
        )
        unsure = (older.unsure_until or {}) | (self.unsure_until or {})
        ignored = (older.ignored_splits or {}) | (self.ignored_splits or {})
        doubts = {"unsure_until": unsure or None, "ignored_splits": ignored or None}
        return self.model_copy(update={"prices": prices, "splits": splits} | doubts)

    def until(self, last: dt.date) -> Self:
        prices, splits = (
            {
                symbol: so_far
                for symbol, by_day in whole.items()
                if (so_far := {day: value for day, value in by_day.items() if day <= last})
            }
            for whole in (self.prices, self.splits)
        )
        return self.model_copy(update={"prices": prices, "splits": splits})

    def renamed(self, renames: Mapping[str, str]) -> Self:
        """Each new symbol also has its old one's past, up to its own first close."""
        prices, splits = dict(self.prices), dict(self.splits)
        for old, new in renames.items():
            first = min(self.prices.get(new, ()), default=dt.date.max)
            for table in prices, splits:
                if before := {day: value for day, value in table.get(old, {}).items() if day < first}:
                    table[new] = before | table.get(new, {})
        return self.model_copy(update={"prices": prices, "splits": splits})

    def without_splits(self, unwanted: Callable[[str, dt.date], bool]) -> Self:
        """As if those, by symbol and date, had not been: earlier closes are in the new shares."""
        prices, splits, ignored = dict(self.prices), dict(self.splits), {}
        for symbol, by_day in self.splits.items():
            splits[symbol] = {day: ratio for day, ratio in by_day.items() if not unwanted(symbol, day)}
            for day in sorted(by_day.keys() - splits[symbol].keys()):
                prices[symbol] = {
                    date: close / by_day[day] if date < day else close
                    for date, close in prices[symbol].items()
                }
                ignored[symbol] = day
        return self.model_copy(update={"prices": prices, "splits": splits, "ignored_splits": ignored or None})

    def with_markets(self, markets: Iterable[Market]) -> Self:
        """These closes, overlaid with each market's spots and splits."""
        prices = {symbol: dict(by_day) for symbol, by_day in self.prices.items()}
        splits = {symbol: dict(by_day) for symbol, by_day in self.splits.items()}
        for market in markets:
            for symbol, spot in market.spots().items():
                prices.setdefault(symbol, {})[market.as_of] = spot
            for symbol, ratio in (market.splits or {}).items():
                splits.setdefault(symbol, {})[market.as_of] = ratio
        for symbol in splits.keys() & prices.keys():
            _restore(prices[symbol], splits[symbol], guessing=())
        return self.model_copy(update={"prices": prices, "splits": splits})

    def with_declared(self, declared: Splits, spots: Mapping[str, Mapping[dt.date, float]]) -> Self:
        """A vendor's closes, as quoted before the splits that markets declare, and under their spots.

        Closes before a split that is too small to tell from a day's move become unsure.
        """
        prices = {symbol: dict(by_day) for symbol, by_day in self.prices.items()}
        splits, unsure = dict(self.splits), dict(self.unsure_until or {})
        for symbol, by_day in declared.items():
            splits[symbol] = (known := self.splits.get(symbol, {})) | by_day
            if symbol in prices:
                stated = spots.get(symbol, {})
                closes = {day: stated[day] for day in by_day if day in stated} | prices[symbol]
                if guessed := _restore(closes, splits[symbol], guessing=by_day.keys() - known.keys()):
                    unsure[symbol] = max(after(guessed, -1), unsure.get(symbol, dt.date.min))
                prices[symbol] = closes
        for symbol, last in list(unsure.items()):
            left = prices.get(symbol, {}).keys() - spots.get(symbol, {}).keys()
            unsure[symbol] = max((day for day in left if day <= last), default=dt.date.min)
        for symbol, stated in spots.items():
            prices.setdefault(symbol, {}).update(stated)
        unsure = {symbol: last for symbol, last in unsure.items() if last > dt.date.min}
        return self.model_copy(update={"prices": prices, "splits": splits, "unsure_until": unsure or None})


def _restore(
    closes: dict[dt.date, float], splits: dict[dt.date, float], guessing: Collection[dt.date]
) -> dt.date | None:
    """Puts each split's jump on its date, in place. Unclear ones are left alone, but for those in `guessing`.

    One that only repeats an earlier split is dropped. Gives the date of the last that had to be guessed.
    """
    days, guessed = sorted(closes), None
    places = {day: bisect_left(days, day) for day in splits}
    jumps = {
        day: shows_split(closes[days[at - 1]], closes[days[at]], splits[day])
        for day, at in places.items()
        if 0 < at < len(days) and splits[day] != 1
    }
    for day in sorted(jumps, reverse=True):
        at, ratio = places[day], splits[day]
        if not jumps[day] and any(
            jumped
            and 0 < (day - other).days <= _LATEST_DECLARED
            and math.isclose(splits[other], ratio, rel_tol=1e-3)
            for other, jumped in jumps.items()
        ):
            del splits[day]
            continue
        is_clear = is_clear_split(ratio, (days[at] - days[at - 1]).days)
        if not is_clear and day not in guessing:
            continue
        guessed = guessed or (None if is_clear else day)
        if jumps[day]:
            continue
        # Older closes may be from before the split was known. The jump then lies where the two kinds meet.
        first, near = at - 1, min(_LARGE_MOVE, abs(math.log(ratio)) / 4)
        while first and not (
            is_clear
            and first not in places.values()
            and abs(math.log(closes[days[first]] * ratio / closes[days[first - 1]])) < near
        ):
            first -= 1
        closes.update({earlier: closes[earlier] * ratio for earlier in days[first:at]})
    return guessed
