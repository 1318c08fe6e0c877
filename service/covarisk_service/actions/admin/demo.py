"""Loading the demo books into an install, and removing them."""

from covarisk import Market, Portfolio, StateError
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Done
from covarisk_service.actions.inputs.booking import put_portfolio
from covarisk_service.actions.inputs.market_arrival import put_market
from covarisk_service.actions.inputs.markets import MarketRef, list_markets, load_market
from covarisk_service.actions.inputs.portfolios import list_portfolios
from covarisk_service.actions.training.jobs import Job, TrainRequest, submit_training
from covarisk_service.actions.undo.books import withdraw_book
from covarisk_service.actions.undo.markets import withdraw_market
from covarisk_service.demo_books import GIVEN_ID, PORTFOLIO_ID, demo_file
from covarisk_service.errors import NotFoundError


def load_demo(service: Service, caller: Caller) -> list[Job]:
    """Store the paper's market and books, and queue their training."""
    caller.require_all_books("trainer")
    books = {GIVEN_ID: demo_file("given"), PORTFOLIO_ID: demo_file("portfolio")}
    if list_markets(service) or any(book.id in books for book in list_portfolios(service, caller)):
        raise StateError("the demo needs an empty install, as its market would displace the stored ones")
    put_market(service, caller, Market.parse(demo_file("market")))
    for name, book in books.items():
        put_portfolio(service, caller, name, Portfolio.parse(book))
    return [submit_training(service, caller, TrainRequest(portfolio=name)) for name in books]


def remove_demo(service: Service, caller: Caller) -> Done:
    """Withdraws its books, and its market unless another has taken that date."""
    caller.require_all_books("trainer")
    books = [book.id for book in list_portfolios(service, caller) if book.id in (GIVEN_ID, PORTFOLIO_ID)]
    demo = Market.parse(demo_file("market"))
    stored = (MarketRef(one.as_of, one.revision) for one in list_markets(service) if one.as_of == demo.as_of)
    has_market = any(load_market(service, ref).to_json() == demo.to_json() for ref in stored)
    if not (books or has_market):
        raise NotFoundError("the demo is not loaded")
    for name in books:
        withdraw_book(service, caller, name)
    return withdraw_market(service, caller, demo.as_of) if has_market else Done()
