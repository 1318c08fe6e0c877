"""Lets the public functions take a DataFrame wherever they take prices, positions or scenarios.

The functions themselves lie below the readers, and cannot import them.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast, get_args

from covarisk.books.book import Book
from covarisk.core.errors import InputError
from covarisk.engine.query import Query
from covarisk.engine.scenario_choice import horizon_of
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.history import PriceHistory
from covarisk.readers.markets.scenarios import read_scenarios
from covarisk.readers.positions.at_market.fitting import fitted
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.read import read_positions
from covarisk.readers.prices.read import read_history
from covarisk.readers.rates.curves import read_curves
from covarisk.readers.rates.fx import read_fx
from covarisk.readers.tables.frames import Frame, is_frame
from covarisk.readers.tables.source import ReadOptions, as_saved
from covarisk.scenarios.uploaded import ScenarioSet

OWN_LOSSES = (
    "a book is made of positions, and this is a function. For your own loss function, use "
    "covarisk.nested(outer, inner, dimensions=...)"
)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def taking_frames(function: _Function) -> _Function:
    """Each frame is read as what its parameter's annotation asks for."""

    @wraps(function)
    def reading(*args: Any, **keywords: Any) -> Any:
        if not any(_needs_reading(value) or _is_no_book(value) for value in (*args, *keywords.values())):
            return function(*args, **keywords)
        signature = inspect.signature(function)
        call = signature.bind(*args, **keywords)
        for name in reversed(list(call.arguments)):  # `closes` come last, and positions need them
            value, wanted = call.arguments[name], signature.parameters[name].annotation
            kinds = [wanted, *get_args(wanted)]
            if _needs_reading(value):
                call.arguments[name] = _read(name, value, kinds, call.arguments)
            elif _is_no_book(value) and (Book in kinds or Portfolio in kinds) and str not in kinds:
                why = OWN_LOSSES if callable(value) else f"give the object itself, and not {value!r:.40}"
                raise InputError(f"{name}: {why}")
        return function(*call.args, **call.kwargs)

    reading.__module__ = "covarisk"  # where pickle must look for it
    return cast(_Function, reading)


def _is_no_book(value: Any) -> bool:
    return callable(value) or isinstance(value, str)


def _needs_reading(value: Any) -> bool:
    first = next(iter(value.values()), None) if isinstance(value, dict) else value  # books go by name
    return is_frame(first) or isinstance(first, PositionFile)


def _read(name: str, frame: Frame, kinds: list[Any], arguments: dict[str, Any]) -> Any:
    """The frame itself, where the function reads it on its own."""
    if Book in kinds:
        raise InputError(
            f"{name} must be a Book, from train and prepare. covarisk.run(portfolio, given, prices) goes "
            "from tables of positions to an answer, and keeps the books"
        )
    if name == "trades":
        return _position_file(name, frame).portfolio.positions
    if Any in kinds or not any(kind in kinds for kind in (ScenarioSet, PriceHistory, Closes, Portfolio)):
        return frame
    if Portfolio in kinds:
        read = _position_file(name, frame)
        market = arguments.get("market") or arguments["model"].market
        found = fitted(read, market, arguments.get("closes") or Closes())
        return found.portfolio.with_caveats(*found.notes)
    source, query = as_saved(frame, name), arguments.get("query") or Query()
    if PriceHistory not in kinds and ScenarioSet in kinds:
        return read_scenarios(source)
    if ScenarioSet in kinds and query.scenario_model == "uploaded":  # a frame spans whatever is asked
        book = _first_book(arguments)
        return read_scenarios(source, horizon_of(query, book.ledger.market, book.horizon_days).calendar_days)
    if name in ("curves", "fx"):
        return (read_curves if name == "curves" else read_fx)(source, base=arguments.get("base"))
    history = read_history(source, ReadOptions(), vols=name == "implied")
    return history.closes() if Closes in kinds else history


def _position_file(name: str, frame: Frame) -> PositionFile:
    return frame if isinstance(frame, PositionFile) else read_positions(as_saved(frame, name))


def _first_book(arguments: dict[str, Any]) -> Book:
    """A question is about a `portfolio`, `books` by name, or a pair `after` a change."""
    books = arguments.get("after") or [*arguments.get("books", {}).values()] or [arguments.get("portfolio")]
    if not isinstance(books[0], Book):
        raise InputError("the question has no Book, whose horizon the scenarios would span")
    return books[0]
