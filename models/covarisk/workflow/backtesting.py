"""From two books and prices to a backtest: what `covarisk backtest` and `covarisk.run_backtest` both do."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from covarisk.backtest.reported import BacktestAnswer
from covarisk.backtest.rolling import Backtest, BacktestSettings, backtest
from covarisk.core.errors import InputError
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.history import PriceHistory
from covarisk.readers.positions.at_market.fitting import respelled, with_home_cash
from covarisk.readers.tables.source import File, ReadOptions
from covarisk.workflow.inputs import (
    Name,
    held_history,
    load_book,
    load_histories,
    load_history,
    require_one_currency,
    stated_by_books,
)
from covarisk.workflow.sources import MarketKeywords, Positions

_HISTORIES = ("prices", "implied_vols", "curves", "fx", "base", "yield_unit", "yield_type", "fx_per", "fx_in")


class BacktestInputs(NamedTuple):
    history: PriceHistory
    portfolio: Portfolio
    given: Portfolio
    settings: BacktestSettings
    notes: list[str]

    def rolled(
        self, implied: PriceHistory | None, progress: Callable[[float], None] | None = None
    ) -> Backtest:
        books = self.portfolio, self.given
        return backtest(self.history, *books, self.settings, implied=implied, progress=progress)


def run_backtest(
    portfolio: Positions,
    given: Positions,
    prices: File | Iterable[File] | PriceHistory | None = None,
    **keywords: Any,
) -> BacktestAnswer:
    """Tests VaR, ES and covar_tail against a history, calibrating only on each day's past.

    The keywords are the flags of `covarisk backtest`, such as `models`, `start`, `level` and `implied_vols`.
    """
    chosen = {name: keywords[name] for name in keywords.keys() & BacktestSettings.model_fields}
    if isinstance(chosen.get("models"), str):
        chosen["models"] = [name.strip() for name in chosen["models"].split(",")]
    others = {name: value for name, value in keywords.items() if name not in chosen or name == "base"}
    source, options = MarketKeywords.parse(others | {"prices": prices}, _HISTORIES)
    if not (history := load_histories(source.prices, source, options)):
        raise InputError("give histories as prices, curves or fx")
    implied = load_history(source.implied_vols, options, vols=True) if source.implied_vols else None
    books = {"portfolio": portfolio, "given": given}
    inputs = backtest_inputs(books, history, BacktestSettings.parse(chosen), options)
    result = inputs.rolled(implied)
    return BacktestAnswer(**vars(replace(result, notes=[*inputs.notes, *result.notes])))


def backtest_inputs(
    positions: Mapping[Name, Positions],
    history: PriceHistory,
    settings: BacktestSettings,
    options: ReadOptions,
) -> BacktestInputs:
    """The first of `positions` is the portfolio, and the last is the given book."""
    books = {
        name: with_home_cash(respelled(load_book(book, name, options), history.symbols), settings.base)
        for name, book in positions.items()
    }
    if not history.symbols_of("fx"):
        require_one_currency(books)
    notes = [*history.warnings, *(note for book in books.values() for note in book.notes)]
    held = held_history(history, books, settings.as_of, settings.base)
    stated = {name: value for name, value in stated_by_books(books, held.symbols).items() if value}
    # Every stock counts in the filtered model's common move, as in a live answer.
    history = history.select([*history.symbols_of("closes"), *held.symbols_of("curves", "fx")])
    portfolios = [book.portfolio for book in books.values()]
    return BacktestInputs(
        history, portfolios[0], portfolios[-1], settings.parse(stated | settings.to_json()), notes
    )
