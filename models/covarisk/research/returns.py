"""Returns and state variables, checked and lined up for a regression."""

from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.market.history import FAILED, PriceHistory
from covarisk.readers.tables.frames import is_frame

if TYPE_CHECKING:
    import pandas as pd


def returns_of(history: PriceHistory, *, weekly: bool = False) -> "pd.DataFrame":
    """Simple returns between dates, or weeks' last closes. A failure is −1, and nothing follows it."""
    import pandas as pd

    closes = pd.DataFrame(history.adjusted, pd.DatetimeIndex(history.dates), list(history.symbols))
    closes = closes[history.symbols_of("closes")]
    if weekly:
        weeks = closes.index.to_period("W")
        closes = closes.groupby(weeks).last().set_axis(closes.index[~weeks.duplicated(keep="last")])
    returns = (closes / closes.shift() - 1).iloc[1:]
    return returns.mask(returns < 2 * FAILED - 1, -1.0)


def cleaned_returns(returns: Any, system: Hashable) -> tuple["pd.DataFrame", list[str]]:
    """Oldest first, with NaN for what cannot be used, and warnings."""
    table, warnings = _numbers("returns", returns), []
    if not isinstance(system, Hashable) or system not in table:
        raise InputError(f"system: returns has no column {system!r:.40}, only {listed(map(str, table), 12)}")
    if table.shape[1] < 2:
        raise InputError(f"returns need a column besides {system}")
    if not (table < 0).any(axis=None):
        raise InputError("returns: none is negative, so they look like prices; give prices.pct_change()")
    if infinite := [str(name) for name in table if np.isinf(table[name]).any()]:
        warnings.append(
            f"Infinite returns of {listed(infinite)} are left out. The log of a price of 0 gives one, "
            "where a simple return would keep that loss."
        )
    ruined = (table == -1) | (table == -np.inf)
    is_still = (table.fillna(0) == 0)[::-1].cummin()[::-1]  # from this row to the last
    after_failure = is_still & (ruined & is_still.shift(-1, fill_value=False)).cummax()
    if failed := [str(name) for name in table if (table[name][after_failure[name]] == 0).any()]:
        warnings.append(f"The returns of 0 after the failure of {listed(failed)} are left out.")
    return table.mask(after_failure | np.isinf(table)), warnings


def lagged_states(states: Any, dates: "pd.Index", warnings: list[str]) -> Array:
    """[dates, states]: the last row of states at or before each date's predecessor; NaN where there is none.

    The first date's predecessor is known only where the states have the returns' own dates.
    """
    table = _numbers("states", states)
    if "string" in (table.index.inferred_type, dates.inferred_type):
        raise InputError("states and returns must be indexed by dates, and not text: use pd.to_datetime")
    try:
        places = table.index.get_indexer(dates, method="pad")
    except (TypeError, ValueError):
        raise InputError(
            f"states are indexed by {table.index.dtype}, and returns by {dates.dtype}: "
            "give both the same dates"
        ) from None
    first = places[0] - 1 if (np.diff(places) == 1).all() and dates[0] in table.index else -1
    lagged = np.r_[first, places[:-1]]
    # The last states serve no longer than any others did.
    longest = np.bincount(lagged[(lagged >= 0) & (lagged < len(table) - 1)], minlength=1).max()
    lagged[np.flatnonzero(lagged == len(table) - 1)[max(longest, 1) :]] = -1
    known: Array = np.where(lagged[:, None] >= 0, table.to_numpy()[lagged], np.nan)
    lacking = np.asarray(~np.isfinite(known).all(1))
    if lacking.all():
        raise InputError(
            f"no return has all its states from the row before: states run from {table.index[0]} to "
            f"{table.index[-1]}, and returns from {dates[0]} to {dates[-1]}"
        )
    if lacking[1:].any():
        warnings.append(f"Rows with no earlier states are left out: {lacking.sum()} of {len(dates)}.")
    return known


def _numbers(name: str, frame: Any) -> "pd.DataFrame":
    """Sorted by its dates, which may be a column, or ISO text."""
    import pandas as pd

    if not is_frame(frame):
        raise InputError(f"{name} must be a DataFrame, and got a {type(frame).__name__}")
    frame = pd.DataFrame(frame)
    if frame.columns.has_duplicates:
        raise InputError(
            f"{name}: more than one column is named {frame.columns[frame.columns.duplicated()][0]}"
        )
    if dated := [
        column for column in frame if str(column).lower() == "date" and frame[column].dtype.kind != "f"
    ]:
        frame = frame.set_index(dated[0])
    if frame.empty:
        raise InputError(f"{name} is empty")
    if frame.index.inferred_type in ("string", "date", "datetime"):
        with suppress(ValueError):  # other text could be read in several ways, and keeps its order
            frame = frame.set_axis(pd.to_datetime(frame.index, format="ISO8601"))
    if frame.index.has_duplicates:
        raise InputError(f"{name}: more than one row is dated {frame.index[frame.index.duplicated()][0]}")
    columns = {}
    for column in frame:
        try:
            if frame[column].dtype.kind in "mM":
                raise TypeError("it has dates")
            columns[column] = frame[column].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: the column {column} must hold numbers: {error}") from None
    table = pd.DataFrame(columns, frame.index)
    return table if table.index.inferred_type == "string" else table.sort_index()
