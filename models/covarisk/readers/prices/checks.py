"""What in a price history deserves a look before it is trusted."""

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import listed
from covarisk.market.closes import Splits
from covarisk.market.history import PriceHistory

_LONGEST_HOLIDAY = 3  # weekdays
_STALE_CLOSES = 5
_SPLIT_LIKE = 1.4  # three-for-two, with room for the day's own move


def doubts(history: PriceHistory, *, jumps: bool = True, declared: Splits | None = None) -> list[str]:
    """Gaps, stale runs and split-like jumps that are not `declared`, one sentence for each kind."""
    if history.symbols_of("curves", "fx"):  # they keep other holidays, and may be pegged
        history = history.select(history.symbols_of("closes"))
    days = np.array(history.dates, "datetime64[D]")
    failed = history.failures()
    found: dict[str, list[str]] = {"missing": [], "gaps": [], "stale": [], "jumps": []}
    for symbol, column in zip(history.symbols, history.adjusted.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) < 2:
            continue
        dates, closes = days[rows], column[rows]
        if absent := int(rows[-1] - rows[0] + 1 - len(rows)):
            found["missing"].append(f"{symbol} ({absent})")
        spans = np.busday_count(dates[:-1], dates[1:])
        for at in np.flatnonzero(spans > np.median(spans) + _LONGEST_HOLIDAY):
            found["gaps"].append(f"{symbol} from {dates[at]} to {dates[at + 1]}")
        for start, length in _runs(closes):
            found["stale"].append(f"{symbol} for {length} closes from {dates[start]}")
        ratios = closes[1:] / closes[:-1]
        if jumps and symbol not in failed:
            found["jumps"] += [
                f"{symbol} on {dates[at + 1]} ({closes[at]:g} to {closes[at + 1]:g})"
                for at in np.flatnonzero(np.maximum(ratios, 1 / ratios) > _SPLIT_LIKE)
                if dates[at + 1].item() not in (declared or {}).get(symbol, ())
            ]
    sentences = {
        "missing": "Closes are missing on dates that other symbols have: {}.",
        "gaps": "The history has gaps: {}.",
        "stale": "Prices look stale, which understates risk: they are unchanged in {}.",
        "jumps": "A jump looks like a split: {}. If it is one, list it among the splits or bring "
        "adjusted closes, or the volatility will be far too high.",
    }
    return [sentences[kind].format(listed(cases)) for kind, cases in found.items() if cases]


def _runs(closes: Array) -> list[tuple[int, int]]:
    starts = np.flatnonzero(np.diff(closes, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(closes))
    long = lengths >= _STALE_CLOSES
    return list(zip(starts[long].tolist(), lengths[long].tolist(), strict=True))
