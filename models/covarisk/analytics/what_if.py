"""What-if: CoVaR before and after extra trades or a shocked market, on the same scenarios."""

from typing import Annotated, Any

from pydantic import Field

from covarisk.analytics.answers import CovarAnswer
from covarisk.analytics.covar import covar_of_pairs
from covarisk.analytics.direct.stress_moves import factors_of, from_shocks
from covarisk.books.book import Book, closes_of, one_market
from covarisk.books.group_book import group
from covarisk.core.tabular import Tabular
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.scenario_choice import ScenarioSource, at_asked_horizon
from covarisk.instruments.bookings import Bookings
from covarisk.instruments.portfolio import AnyPosition, Portfolio
from covarisk.market.closes import Closes
from covarisk.market.factors import Levels
from covarisk.market.market import Market
from covarisk.market.shifts import Shocks, levels_after, shifted
from covarisk.positions.ledger import Ledger
from covarisk.training.prepare import book_of
from covarisk.training.untrained import untrained

_Trades = Annotated[tuple[AnyPosition, ...], Field(max_length=10_000)]


class WhatIf(Shocks):
    trades: _Trades = Field((), description="Added to the portfolio")
    given_trades: _Trades = Field((), description="Added to the given book")


class WhatIfAnswer(Tabular):
    before: CovarAnswer
    after: CovarAnswer
    change: float  # in covar
    value_change: float  # of the portfolio today; the loss after is counted from the new value


def what_if(
    portfolio: Book,
    given: Book,
    change: WhatIf,
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    started: float | None = None,
    closes: Closes | None = None,
) -> WhatIfAnswer:
    """Neither book is changed. Shocks move today's close, so they can hit a barrier or set today's fixing.

    `closes` gives the past of traded symbols, where the books were prepared without it.
    """
    one_market([given, portfolio])
    clock = Clock(query or Query(), started)
    given, portfolio = at_asked_horizon([given, portfolio], clock)
    market = portfolio.ledger.market
    felt = [*factors_of(given.ledger), *factors_of(portfolio.ledger)]
    for book, trades in (given, change.given_trades), (portfolio, change.trades):
        felt += factors_of(Ledger(market, Portfolio.parse({"positions": trades}), closes_of(book, closes)))
    shift, warnings = from_shocks(market, change, list(dict.fromkeys(felt)))
    market, levels = shifted(market, shift), levels_after(market, shift)
    changed = [
        _changed(book, market, levels, trades, closes, clock.deadline)
        for book, trades in ((given, change.given_trades), (portfolio, change.trades))
    ]
    before, after = covar_of_pairs([given, portfolio, *changed], clock, source)
    return WhatIfAnswer(
        before=before,
        after=after.model_copy(update={"warnings": [*after.warnings, *warnings]}),
        change=after.covar - before.covar,
        value_change=changed[1].value - portfolio.value,
    )


def _changed(
    book: Book, market: Market, levels: Levels, trades: _Trades, closes: Closes | None, deadline: float
) -> Book:
    """A group's trades go into a member of their own."""
    taker = book
    if book.members and trades:
        taker = untrained(
            book.ledger.market,
            Portfolio(positions=()),
            closes=closes_of(book),
            horizon_days=book.horizon_days,
        )
        book = group({"trades": taker, "held": book})  # first, so that no lasting book keeps this group
    return book.remade(
        lambda leaf: _changed_leaf(
            leaf, market, levels, trades if leaf is taker else (), closes_of(leaf, closes), deadline
        )
    )


def _changed_leaf(
    book: Book, market: Market, levels: Levels, trades: _Trades, closes: Closes, deadline: float
) -> Book:
    ledger = book.ledger
    if market is ledger.market and not trades:
        return book.reused()
    holdings = {place: holding for holding in ledger.holdings for place in holding.places}
    positions = []
    for place, position in enumerate(ledger.portfolio.positions):
        update: dict[str, Any] = {"booked": holdings[place].booked}
        if position.own_vol is not None and position.last_day > market.as_of:
            # Its own vol moves with the market's.
            update["vol"] = float(holdings[place].view(market.as_of, levels).vol())
        positions.append(position.model_copy(update=update))
    portfolio = Portfolio.parse(ledger.portfolio.model_copy(update={"positions": (*positions, *trades)}))
    origin = book.model.origin._replace(bookings=Bookings(()))  # the new trades inherit no booking date
    return book_of(book.model, Ledger(market, portfolio, closes, origin, ledger.market), deadline)
