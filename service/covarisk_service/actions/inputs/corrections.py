"""What an upload changes in a stored history, and the markets that rest on what it corrects."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, select, update

from covarisk import PriceHistory
from covarisk.core.arrays import Array
from covarisk.core.errors import listed
from covarisk.market.history import kind_of
from covarisk_service.storage.tables import market_entries

_FEWEST_REBASED = 5  # closes in a row: when so many change by one ratio, the vendor has adjusted them
_ROUNDING = 2e-3  # of that ratio: a cent in a price of five
_SEAM = 2  # closes before the new ones, by which `PriceHistory.joined` makes two downloads meet


def corrections(stored: PriceHistory, new: PriceHistory) -> dict[str, dt.date]:
    """For each symbol, the first stored close that `new` gives another value."""
    old, found = _aligned(stored, new), {}
    for column in np.flatnonzero((np.abs(old - new.plain) > 0).any(0)):
        shared = np.flatnonzero(~np.isnan(old[:, column] + new.plain[:, column]))
        changed = shared[old[shared, column] != new.plain[shared, column]]
        if len(changed) >= _FEWEST_REBASED and kind_of(new.symbols[column]) == "closes":
            ratios = np.log(new.plain[changed, column] / old[changed, column])
            if changed[0] == shared[0]:
                changed = changed[np.abs(ratios - np.median(ratios)) > _ROUNDING]
        if len(changed):
            found[new.symbols[column]] = new.dates[changed[0]]
    return found


def news_in(new: PriceHistory, stored: PriceHistory) -> PriceHistory | None:
    """Each symbol from just before its first close that is not stored, so that a day adds little."""
    quoted = ~np.isnan(new.plain)
    differs = quoted & (_aligned(stored, new) != new.plain)
    if not differs.any():
        return None
    counts = quoted.cumsum(0)
    first = counts[differs.argmax(0), np.arange(len(new.symbols))]
    kept = counts >= first - _SEAM
    cut = replace(new, adjusted=np.where(kept, new.adjusted, np.nan), plain=np.where(kept, new.plain, np.nan))
    return cut.select(symbol for symbol, is_new in zip(new.symbols, differs.any(0), strict=True) if is_new)


def with_corrections_kept(
    new: PriceHistory, stored: PriceHistory, uploads: Iterable[PriceHistory]
) -> tuple[PriceHistory, list[str]]:
    """`new` without the closes that would undo a correction, and a warning of those.

    Such a close was stored once before. It may come back only from files that reach the day on which the
    correction was sent, as a vendor's whole history does.
    """
    now = _aligned(stored, new)
    if not (differs := np.abs(now - new.plain) > 0).any():
        return new, []
    was_stored, sent_on = np.zeros_like(differs), np.zeros(differs.shape, int)
    latest = np.full(differs.shape, np.nan)
    for upload in (upload for upload in uploads if upload.dates):
        closes = _aligned(upload, new)
        was_stored |= closes == new.plain
        changed = ~np.isnan(closes) & (closes != latest)
        latest[changed], sent_on[changed] = closes[changed], upload.dates[-1].toordinal()
    outdated = differs & was_stored & ~np.isin(sent_on, [day.toordinal() for day in new.dates])
    if not outdated.any():
        return new, []
    kept = replace(
        new,
        adjusted=np.where(outdated, new.adjusted * now / new.plain, new.adjusted),
        plain=np.where(outdated, now, new.plain),
    )
    names = listed(f"{new.symbols[column]} on {new.dates[row]}" for row, column in np.argwhere(outdated))
    return kept, [
        f"Later files corrected these closes, and the corrections stand: {names}. "
        "To take one back, upload the price."
    ]


def flag_markets(connection: Connection, corrected: dict[str, dt.date]) -> list[str]:
    """Each answer on such a market then warns of it. Gives a note for whoever sent the correction."""
    if not corrected:
        return []
    entries = market_entries.c
    resting = entries.is_calibrated, ~entries.withdrawn, entries.as_of >= min(corrected.values())
    days = connection.scalars(select(entries.as_of).where(*resting).distinct().order_by(entries.as_of)).all()
    for day in days:
        names = listed(f"{symbol} on {first}" for symbol, first in corrected.items() if first <= day)
        text = f"The market was calibrated before closes were corrected, so calibrate it again: {names}."
        connection.execute(
            update(market_entries).where(*resting, entries.as_of == day).values(correction=text)
        )
    names = listed(f"{symbol} on {first}" for symbol, first in corrected.items())
    stale = (
        f" The markets of {listed(map(str, days))} were calibrated from the old ones: calibrate them again, "
        "and restate those that are sealed."
    )
    return [f"Stored closes are corrected, from these on: {names}.{stale if days else ''}"]


def _aligned(stored: PriceHistory, new: PriceHistory) -> Array:
    """The stored closes, in the shape of the new ones."""
    rows, columns = (
        {key: place for place, key in enumerate(keys)} for keys in (stored.dates, stored.symbols)
    )
    at_rows = np.array([rows.get(day, -1) for day in new.dates], int)
    at_columns = np.array([columns.get(symbol, -1) for symbol in new.symbols], int)
    aligned = np.full(new.plain.shape, np.nan)
    aligned[np.ix_(at_rows >= 0, at_columns >= 0)] = stored.plain[
        np.ix_(at_rows[at_rows >= 0], at_columns[at_columns >= 0])
    ]
    return aligned
