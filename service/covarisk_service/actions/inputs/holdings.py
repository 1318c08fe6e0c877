"""A stored revision as it is held at some close."""

from sqlalchemy import select

from covarisk import Market, Portfolio
from covarisk.core.errors import listed
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.known_closes import KnownCloses
from covarisk_service.actions.inputs.portfolios import load_portfolio
from covarisk_service.storage.tables import book_entries


def held_at(service: Service, name: str, revision: int, market: Market, known: KnownCloses) -> Portfolio:
    """Options' own vols have moved with their underlyings' since they were stated."""
    portfolio = load_portfolio(service, name, revision)
    symbols = {one.symbols[0] for one in portfolio.positions if one.own_vol and one.last_day > market.as_of}
    if not symbols:
        return portfolio
    with service.database.read() as connection:
        day = connection.scalar(select(book_entries.c.stated_on).filter_by(portfolio=name, revision=revision))
    if not (found := known.vols_for(service, day)):
        return portfolio
    close, then = found
    ratios = {
        symbol: ratio
        for symbol in sorted(filter(market.has_asset, symbols))
        if then.get(symbol) and (ratio := market.asset(symbol).usual_vol(market.as_of) / then[symbol]) != 1
    }
    moves = listed(f"{symbol} by {ratio - 1:+.1%}" for symbol, ratio in ratios.items())
    caveats = [f"Options' own vols are of {close}, and have moved with their underlyings' since: {moves}."]
    return portfolio.with_vols_scaled(ratios).with_caveats(*caveats) if ratios else portfolio
