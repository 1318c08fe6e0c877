"""Loading a demo into an empty install, and removing it: the paper's two books, or a small firm."""

import datetime as dt
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice, pairwise

from covarisk import Market, Portfolio, StateError
from covarisk.backtest.frozen import frozen_loss
from covarisk.core.dates import after
from covarisk.market.calendars import Calendar
from covarisk.readers.positions.at_market.marks import beside_marks
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.tables.source import Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.actual_pnl import put_pnl
from covarisk_service.actions.closes.report import REPORT_SECONDS
from covarisk_service.actions.closes.sealing import SealRequest, seal_close
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Done
from covarisk_service.actions.inputs.books.booking import book, put_portfolio
from covarisk_service.actions.inputs.books.groups import delete_group, list_groups, put_group
from covarisk_service.actions.inputs.books.marking import BookFile
from covarisk_service.actions.inputs.books.portfolios import list_portfolios
from covarisk_service.actions.inputs.books.position_uploads import booking_of
from covarisk_service.actions.inputs.chains import ChainUploadOptions, upload_chains
from covarisk_service.actions.inputs.market_arrival import put_market
from covarisk_service.actions.inputs.markets import MarketRef, MarketSummary, list_markets, load_market
from covarisk_service.actions.limits.register import delete_limit, list_limits, put_limit
from covarisk_service.actions.limits.terms import LimitTerms
from covarisk_service.actions.training.jobs import Job, TrainRequest, submit_training
from covarisk_service.actions.undo.books import withdraw_book
from covarisk_service.actions.undo.markets import withdraw_market
from covarisk_service.demo_books import GIVEN_ID, PORTFOLIO_ID, demo_file, firm
from covarisk_service.errors import NotFoundError

_BOOKS = {GIVEN_ID, PORTFOLIO_ID, *firm.DESKS}
_TOLERANCE = 0.01  # so that its closes are sealed in seconds
_MARK_OVER_VALUE = 1.02  # of an option, as when the market asks more than the model
_DAYS_TRADING = 1500.0  # what a desk's trading adds to each day's P&L


def load_demo(service: Service, caller: Caller, *, as_firm: bool = False) -> list[Job]:
    """Stores it, and queues its books' training."""
    caller.require_all_books("admin" if as_firm else "trainer")
    taken = {one.id for one in list_portfolios(service, caller)} | {
        one.id for one in list_groups(service, caller)
    }
    if list_markets(service) or taken & {*_BOOKS, *[firm.GROUP] * as_firm}:
        raise StateError("the demo needs an empty install, as its market would displace the stored ones")
    names = (_load_firm if as_firm else _load_paper)(service, caller)
    return [submit_training(service, caller, TrainRequest(portfolio=name)) for name in names]


def _load_paper(service: Service, caller: Caller) -> Collection[str]:
    put_market(service, caller, Market.parse(demo_file("market")))
    books = {GIVEN_ID: demo_file("given"), PORTFOLIO_ID: demo_file("portfolio")}
    for name, positions in books.items():
        put_portfolio(service, caller, name, Portfolio.parse(positions))
    return books


def _load_firm(service: Service, caller: Caller) -> Collection[str]:
    """Its closes are the last trading days before today."""
    today = service.database.now().date()
    past = filter(Calendar().is_trading_day, (after(today, -back) for back in count(1)))
    days, held = sorted(islice(past, firm.CLOSES)), []
    for step, day in enumerate(days):
        put_market(service, caller, plain := firm.market(day, step))
        chain = Source("chain.csv", firm.chain(plain, days[0]).encode())
        market = Market.parse(
            upload_chains(service, caller, [chain], ChainUploadOptions(exercise="european")).market
        )
        held.append((market, books := firm.books(days[0], step)))
        for name, positions in books.items():
            file = BookFile(_with_marks(positions, market))
            book(service, caller, name, booking_of(service, name, file, "demo", day)[0])
        put_group(service, caller, firm.GROUP, list(firm.DESKS))
        for name, terms in firm.LIMITS.items():
            put_limit(service, caller, name, LimitTerms.parse(terms))
        seal_close(service, caller, day, SealRequest(tolerance=_TOLERANCE), time.monotonic() + REPORT_SECONDS)
    pnl: dict[str, dict[dt.date, float]] = {name: {} for name in firm.DESKS}
    for (market, books), (later, _) in pairwise(held):
        for name, positions in books.items():
            pnl[name][later.as_of] = round(_DAYS_TRADING - frozen_loss(positions, market, later).loss)
    put_pnl(service, caller, pnl)
    return firm.DESKS


def _with_marks(positions: Portfolio, market: Market) -> PositionFile:
    every = PositionFile(positions, dict.fromkeys(range(len(positions.positions)), 1.0), market.as_of)
    places = {name: place for place, name in enumerate(positions.ids())}
    values = {places[one.id]: one.unit_value for one in beside_marks(every, market)}
    marks = {
        place: round(value * (_MARK_OVER_VALUE if positions.positions[place].is_vanilla else 1), 2)
        for place, value in values.items()
    }
    return replace(every, marks=marks)


def remove_demo(service: Service, caller: Caller) -> Done:
    """Withdraws its books and those of its markets that no other has replaced, and deletes its settings."""
    caller.require_all_books("trainer")
    books = [one.id for one in list_portfolios(service, caller) if one.id in _BOOKS]
    paper = Market.parse(demo_file("market"))
    days = [one.as_of for one in list_markets(service) if _is_demos(service, one, paper)]
    if not (books or days):
        raise NotFoundError("the demo is not loaded")
    is_firm = any(one.id == firm.GROUP and {*one.members} <= _BOOKS for one in list_groups(service, caller))
    for limit in list_limits(service, caller):
        if {*limit.books()} & {*firm.DESKS, *[firm.GROUP] * is_firm}:
            delete_limit(service, caller, limit.id)
    if is_firm:
        with suppress(StateError):  # the user has put it in a group of their own
            delete_group(service, caller, firm.GROUP)
    for name in books:
        withdraw_book(service, caller, name)
    for day in days:
        withdraw_market(service, caller, day)
    return Done()


def _is_demos(service: Service, stored: MarketSummary, paper: Market) -> bool:
    """By its spots. Only a market of the right size is loaded."""
    ref = MarketRef(stored.as_of, stored.revision)
    demos = [paper, *(firm.market(ref.as_of, step) for step in range(firm.CLOSES))]
    alike = [one for one in demos if (one.as_of, len(one.underlyings)) == (ref.as_of, stored.underlyings)]
    return any(one.spots() == load_market(service, ref).spots() for one in alike)
