"""Sealed forecasts against the losses that followed. A restatement never changes a forecast."""

import datetime as dt
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, Row, select, update

from covarisk import CovariskError
from covarisk.backtest.frozen import FrozenLoss, frozen_loss
from covarisk.backtest.scores import traffic_light
from covarisk.core.dates import days_in
from covarisk.core.errors import listed
from covarisk.core.fields import Frozen
from covarisk.core.notices import Noticed, notices_of
from covarisk.market.calendars import Calendar
from covarisk_service.actions.answers.resolving import Resolved
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.actual_pnl import pnl_of
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.holdings import held_at
from covarisk_service.actions.inputs.books.portfolios import every_name, latest_names
from covarisk_service.actions.inputs.known_closes import known_closes
from covarisk_service.actions.inputs.markets import MarketRef, load_market, market_days
from covarisk_service.storage.tables import forecasts, market_entries, runs

TRACK_RECORD_SECONDS = 60.0
_BASEL_DAYS = 250
_ENTRY_BYTES = 500
_TO_COME = "its close has not come yet"
_Horizon = Literal["next_day", "sheet"]


class TrackRequest(Frozen):
    portfolio: Name
    horizon: _Horizon | None = Field(
        None,
        description="next_day is one trading day at 99%, and the default once it has a loss; "
        "sheet is the report's own VaR",
    )
    closes: Annotated[int, Field(ge=1, le=5000)] = Field(_BASEL_DAYS, description="The latest so many")


class TrackedDay(View):
    as_of: dt.date
    until: dt.date
    level: float
    var: float
    loss: float | None = Field(description="On the positions of as_of, had nobody traded")
    breached: bool | None
    actual_loss: float | None = Field(description="From the uploaded P&L")
    actual_breached: bool | None
    run_id: str
    note: str | None = Field(description="Why it has no loss")
    warnings: list[str] = Field(description="What its loss assumes or leaves out")


class _Outcome(NamedTuple):
    loss: float | None = None
    note: str | None = None  # why it has no loss
    warnings: Sequence[str] = ()


class Score(View):
    """Of forecasts at the latest level whose spans do not overlap."""

    days: int
    breaches: int
    expected: float
    traffic_light: Literal["green", "yellow", "red"] | None


class TrackRecord(Noticed):
    portfolio: str
    horizon: _Horizon
    currency: str | None
    frozen: Score
    actual: Score
    days: list[TrackedDay] = Field(description="Oldest first")


def track_record(service: Service, caller: Caller, wanted: TrackRequest, started: float) -> TrackRecord:
    """Losses that are not known yet are worked out while there is time, and kept."""
    with service.database.read() as connection:
        Tree(connection).require(connection, caller, "reader", wanted.portfolio)
        rows = _forecasts(connection, every_name(connection, wanted.portfolio))
        caller.require("reader", *{name for row in rows for name in row.books} - {*latest_names(connection)})
        actual = _ActualLosses(connection, wanted.portfolio, rows)
    deadline = started + 0.9 * TRACK_RECORD_SECONDS
    horizons: list[_Horizon] = [wanted.horizon] if wanted.horizon else ["next_day", "sheet"]
    found: dict[_Horizon, list[TrackedDay]] = {}
    for horizon in horizons:
        own = [row for row in rows if row.horizon == horizon][-wanted.closes :]
        found[horizon] = [_tracked(row, _outcome(service, row, deadline), actual.over(row)) for row in own]
        if any(day.loss is not None or day.actual_loss is not None for day in found[horizon]):
            break
    else:
        horizon = horizons[0]
    days = found[horizon]
    frozen = _score(days, lambda day: day.breached)
    return TrackRecord(
        portfolio=wanted.portfolio,
        horizon=horizon,
        currency=rows[-1].currency if rows else None,
        frozen=frozen,
        actual=_score(days, lambda day: day.actual_breached),
        days=days,
        warnings=_warnings(days, frozen),
    )


def _warnings(days: list[TrackedDay], frozen: Score) -> list[str]:
    """Of the days' own warnings, the latest of each kind."""
    warnings = list({one.code: one.message for day in days for one in notices_of(day.warnings)}.values())
    if frozen.days < _BASEL_DAYS:
        warnings.append(
            f"The traffic light is meant for {_BASEL_DAYS} forecasts with a loss, and has only {frozen.days}."
        )
    if gaps := listed(f"{day.as_of} ({day.note})" for day in days if day.note and day.note != _TO_COME):
        warnings.append(f"Forecasts are left out of the score: {gaps}.")
    return warnings


def settle_forecasts(service: Service, as_of: dt.date, deadline: float) -> None:
    """Those that end at this close, while its market and books are at hand."""
    with service.database.read() as connection:
        rows = _forecasts(connection, None, ending=as_of)
    for row in rows:
        _outcome(service, row, deadline)


def _outcome(service: Service, row: Row[Any], deadline: float) -> _Outcome:
    """It is worked out again if the later market has been corrected."""
    try:
        with service.database.read() as connection:
            days = market_days(connection)
            end = days[bisect_right(days, row.horizon_end) - 1]
            if end == row.as_of or _trading_days(row.currency, end, row.horizon_end):
                is_to_come = days[-1] < row.horizon_end
                return _Outcome(note=_TO_COME if is_to_come else f"no market is stored for {row.horizon_end}")
            entries = select(market_entries).filter_by(as_of=end, withdrawn=False)
            later = connection.execute(entries.order_by(market_entries.c.revision.desc()).limit(1)).one()
            if row.loss_market == later.serial or (later.pruned and row.loss is not None):
                return _Outcome(row.loss, warnings=row.loss_warnings)
            then = Resolved.recorded(connection, row._asdict() | {"books": []})
            now = Resolved(MarketRef(end, later.revision), known_closes(service, connection, end), [])
        if time.monotonic() > deadline:
            return _Outcome(note="it is not worked out yet: ask again")
        books = [_frozen(service, name, revision, then, now) for name, revision in row.books.items()]
    except CovariskError as error:
        return _Outcome(note=str(error))
    loss, notices = (
        sum(book.loss for book in books),
        notices_of(text for book in books for text in book.warnings),
    )
    warnings = list(dict.fromkeys(notice.message for notice in notices if notice.severity != "info"))
    with service.database.write() as connection:
        key = {name: getattr(row, name) for name in ("portfolio", "horizon", "as_of")}
        connection.execute(
            update(forecasts)
            .filter_by(**key)
            .values(loss=loss, loss_market=later.serial, loss_warnings=warnings)
        )
    return _Outcome(loss, warnings=warnings)


def _frozen(service: Service, name: str, revision: int, then: Resolved, now: Resolved) -> FrozenLoss:
    def load() -> tuple[FrozenLoss, int]:
        market, later = load_market(service, then.market), load_market(service, now.market)
        book = held_at(service, name, revision, market, then.known)
        closes, later_closes = (close.known.of(service, book.symbols) for close in (then, now))
        return frozen_loss(book, market, later, closes=closes, later_closes=later_closes), _ENTRY_BYTES

    return service.cache.get(("frozen loss", name, revision, then.market, now.market), load)


def _forecasts(
    connection: Connection, names: list[str] | None, ending: dt.date | None = None
) -> Sequence[Row[Any]]:
    """Oldest first, without those of withdrawn markets."""
    entries, currency = market_entries.c, runs.c.answer["currency"].as_string().label("currency")
    query = select(forecasts, runs.c.market_revision, runs.c.closes, currency).join_from(forecasts, runs)
    query = query.join(
        market_entries, (entries.as_of == runs.c.as_of) & (entries.revision == runs.c.market_revision)
    )
    query = query.where(forecasts.c.portfolio.in_(names) if names else forecasts.c.horizon_end == ending)
    return connection.execute(query.where(~entries.withdrawn).order_by(forecasts.c.as_of)).all()


def _trading_days(currency: str | None, start: dt.date, end: dt.date) -> list[dt.date]:
    return list(filter(Calendar.usual("", currency or "").is_trading_day, days_in(start, end)))


class _ActualLosses:
    """A group with no P&L of its own has the sum of its books'."""

    def __init__(self, connection: Connection, name: str, rows: Sequence[Row[Any]]) -> None:
        names, self._own = latest_names(connection), pnl_of(connection, name)
        books = {book for row in rows for book in row.books}
        self._by_book = {book: pnl_of(connection, names.get(book, book)) for book in books}

    def over(self, row: Row[Any]) -> float | None:
        """None unless every trading day of its span has a figure."""
        needed, span = (
            _trading_days(row.currency, row.as_of, row.horizon_end),
            days_in(row.as_of, row.horizon_end),
        )
        for parts in [self._own], [self._by_book[book] for book in row.books]:
            if needed and all(day in pnl for pnl in parts for day in needed):
                return -sum(pnl.get(day, 0.0) for day in span for pnl in parts)
        return None


def _tracked(row: Row[Any], outcome: _Outcome, actual: float | None) -> TrackedDay:
    figures = outcome._asdict() | {
        "breached": None if outcome.loss is None else outcome.loss > row.var,
        "actual_loss": actual,
        "actual_breached": None if actual is None else actual > row.var,
    }
    return TrackedDay.model_validate(row._asdict() | figures | {"until": row.horizon_end})


def _score(days: list[TrackedDay], breach: Callable[[TrackedDay], bool | None]) -> Score:
    hits, free_from, level = [], dt.date.min, days[-1].level if days else 1.0
    for day in days:
        if (hit := breach(day)) is not None and day.as_of >= free_from and day.level == level:
            hits.append(hit)
            free_from = day.until
    light = traffic_light(sum(hits), len(hits), 1 - level) if hits else None
    return Score(days=len(hits), breaches=sum(hits), expected=len(hits) * (1 - level), traffic_light=light)
