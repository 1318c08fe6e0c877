"""A stored revision as it is held at some close."""

from sqlalchemy import select

from covarisk import Market, Portfolio
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.portfolios import load_portfolio
from covarisk_service.actions.inputs.known_closes import KnownCloses
from covarisk_service.storage.tables import book_entries


def held_at(service: Service, name: str, revision: int, market: Market, known: KnownCloses) -> Portfolio:
    """Options' own vols have moved with their underlyings' since they were stated."""
    portfolio = load_portfolio(service, name, revision)
    if not any(one.own_vol for one in portfolio.positions):
        return portfolio
    with service.database.read() as connection:
        day = connection.scalar(select(book_entries.c.stated_on).filter_by(portfolio=name, revision=revision))
    found = known.vols_for(service, day)
    return portfolio.carried(found[1], found[0], market) if found else portfolio
