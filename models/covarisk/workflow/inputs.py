"""A market, stated or estimated from prices, and books that are fitted to it."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Currency, Day, Frozen, Rate
from covarisk.forecast.calibration import Calibration, CalibrationTerms, calibration, last_close
from covarisk.forecast.corrections import renamed
from covarisk.forecast.factor_history import closes_in, linking
from covarisk.forecast.proxies import with_peers
from covarisk.implied.chains import date_of
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes, Splits
from covarisk.market.factors import FX
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.readers.arguments import OWN_LOSSES
from covarisk.readers.markets.corporate_actions import ActionKind, read_actions
from covarisk.readers.markets.read import read_market
from covarisk.readers.positions.at_market.fitting import fitted, respelled
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.read import read_positions
from covarisk.readers.prices.read import accepted, read_history
from covarisk.readers.rates.curves import scan_curves
from covarisk.readers.rates.fx import scan_fx
from covarisk.readers.rates.options import RateOptions
from covarisk.readers.tables.frames import is_frame
from covarisk.readers.tables.source import File, ReadOptions, as_saved
from covarisk.scenarios.bootstrap import WEIGHT_DECAY
from covarisk.training.exposure import is_exposure
from covarisk.workflow.chains import load_chains, with_chains
from covarisk.workflow.sources import Histories, MarketSource, Positions, RateSource

Actions = dict[ActionKind, dict[str, dict[dt.date, float]]]  # by symbol and date
Name = TypeVar("Name")  # of a book: whatever messages are to call it

# What only an estimated market takes, with each one's flag.
_OF_ESTIMATES = {
    "implied_vols": "implied-vols",
    "dividends": "dividends",
    "splits": "splits",
    "renames": "rename",
    "proxies": "proxy",
    "events": "event",
}


class MarketFlags(Frozen):
    as_of: Day | None = None
    rate: Rate | None = None
    decay: float = WEIGHT_DECAY
    base: Currency | None = None


@dataclass(frozen=True)
class Inputs(Generic[Name]):
    market: Market
    history: PriceHistory | None  # nothing in it is later than the market
    closes: Closes
    books: dict[Name, PositionFile]
    notes: list[str]
    implied: PriceHistory | None = None

    @property
    def source(self) -> PriceHistory | None:
        """Of scenarios."""
        return self.history and self.history.with_implied(self.implied)


def load_book(positions: Positions, name: object, options: ReadOptions) -> PositionFile:
    if isinstance(positions, PositionFile):
        return positions
    if callable(positions):
        raise InputError(f"{name}: {OWN_LOSSES}")
    if isinstance(positions, str | Path) and is_exposure(str(positions)) and not Path(positions).exists():
        raise InputError(
            f"{positions}: here a book is a table, so give one with a row for that symbol. A server takes "
            "long: and short:, and so does covarisk.exposure"
        )
    if isinstance(positions, Portfolio):
        return PositionFile(positions)
    return read_positions(
        as_saved(positions, str(name)) if is_frame(positions) else positions, **dict(options)
    )


def load_history(
    files: Histories, options: ReadOptions, *, vols: bool = False, declared: Splits | None = None
) -> PriceHistory:
    return (
        files
        if isinstance(files, PriceHistory)
        else read_history(files, options, vols=vols, declared=declared)
    )


def load_histories(
    prices: Histories | None, rates: RateSource, options: ReadOptions, declared: Splits | None = None
) -> PriceHistory | None:
    """Closes, yields and exchange rates as one history."""
    stated = {name: value for name, value in vars(rates).items() if name in RateOptions.model_fields}
    chosen = RateOptions.parse(dict(options) | stated | ({"symbol": None} if prices else {}))
    closes = load_history(prices, options, declared=declared) if prices else None
    return with_rates(closes, rates.curves, rates.fx, chosen)


def with_rates(
    closes: PriceHistory | None, curves: Histories | None, fx: Histories | None, options: RateOptions
) -> PriceHistory | None:
    parts = [] if closes is None else [closes]
    for scan, paths in (scan_curves, curves), (scan_fx, fx):
        if paths:
            parts.append(
                paths if isinstance(paths, PriceHistory) else accepted(scan(paths, options), options)
            )
    return PriceHistory.joined(parts) if len(parts) > 1 else next(iter(parts), None)


def load_actions(
    dividends: Sequence[File] | None, splits: Sequence[File] | None, options: ReadOptions
) -> Actions:
    files: dict[ActionKind, Sequence[File] | None] = {"dividends": dividends, "splits": splits}
    return {kind: read_actions(paths or (), kind, options) for kind, paths in files.items()}


def action_terms(actions: Actions, symbols: Collection[str] | None) -> tuple[dict[str, Any], list[str]]:
    """The terms `dividends` and `splits`, of these symbols or of all, and notes on the others."""
    terms: dict[str, Any] = {}
    notes = []
    for kind, found in actions.items():
        if unused := [] if symbols is None else sorted(found.keys() - set(symbols)):
            notes.append(f"The {kind} of {listed(unused)} are not used: the market has no such symbol.")
        terms[kind] = {symbol: by_day for symbol, by_day in found.items() if symbol not in unused} or None
    return terms, notes


def estimate_market(
    history: PriceHistory,
    vols: PriceHistory | None,
    flags: MarketFlags,
    *,
    held: Collection[str] = (),
    **stated: Any,
) -> Calibration:
    market, notes = calibration(history, CalibrationTerms.parse(dict(flags) | stated), vols, held=held)
    return Calibration(market, [*(vols.warnings if vols else ()), *notes])


def require_one_currency(books: Mapping[Name, PositionFile], convertible: Collection[str] = ()) -> None:
    """Besides those that have an exchange rate."""
    stated = dict.fromkeys(
        (path, currency)
        for path, book in books.items()
        for position in book.portfolio.positions
        if (currency := position.stated_currency) and currency not in convertible
    )
    if len({currency for _, currency in stated}) > 1:
        currencies = listed(f"{path} is in {currency}" for path, currency in stated)
        raise InputError(f"currencies cannot be mixed without a base and exchange rates: {currencies}")


def stated_by_books(books: Mapping[Name, PositionFile], symbols: Collection[str]) -> dict[str, Any]:
    """What price histories do not say of their symbols: each one's currency, and which are futures."""
    first_stated: dict[str, tuple[Name, str]] = {}
    for path, book in books.items():
        for symbol, currency in book.currencies.items():
            other, known = first_stated.setdefault(symbol, (path, currency))
            if known != currency:
                raise InputError(f"{symbol} in {path} is in {currency}, but in {other} it is in {known}")
    currencies = {symbol: currency for symbol, (_, currency) in first_stated.items() if symbol in symbols}
    futures = sorted({symbol for book in books.values() for symbol in book.futures if symbol in symbols})
    return {"currencies": currencies or None, "futures": futures or None}


def load_inputs(
    positions: Mapping[Name, Positions],
    source: MarketSource,
    options: ReadOptions,
    *,
    marks: bool,
    besides: Sequence[str] = (),
) -> Inputs[Name]:
    """Beside a stated market, prices give only the past.

    An estimated market has what the books hold, and those of `besides` that have a history.
    """
    stated = {name: getattr(source, name) for name in MarketFlags.model_fields}
    flags = MarketFlags.parse({name: value for name, value in stated.items() if value is not None})
    actions = load_actions(source.dividends, source.splits, options)
    history = load_histories(source.prices, source, options, actions["splits"])
    if (chains := load_chains(source, options, flags.as_of)) and not source.market:
        flags = flags.model_copy(update={"as_of": date_of(chains)})
        besides = [*besides, *(chain.symbol for chain in chains if chain.symbol)]
    books = {path: load_book(book, path, options) for path, book in positions.items()}
    stated = {}
    implied = load_history(source.implied_vols, options, vols=True) if source.implied_vols else None
    market: Market | None = None
    notes: list[str] = []
    if source.market or (chains and not history):
        for name, flag in _OF_ESTIMATES.items():
            if (vars(source) | source.named())[name]:
                other = source.spelled("market") if source.market else f"{source.spelled('chains')} alone"
                raise InputError(
                    f"{source.spelled(name, flag)} goes with an estimated market, not with {other}"
                )
    if isinstance(source.market, Market):
        market = source.market
        if unused := [name for name in ("as_of", "rate", "base") if getattr(flags, name) is not None]:
            raise InputError(f"{listed(unused)}: a Market has its own, so leave it out")
    elif source.market:
        market, notes = read_market(
            source.market, options, as_of=flags.as_of, rate=flags.rate, base=flags.base, repair=source.repair
        )
    elif history:
        named = CalibrationTerms.parse(source.named())
        whole = renamed(history, named)
        books = {path: respelled(book, whole.symbols) for path, book in books.items()}
        needed = held_history(whole, books, flags.as_of, flags.base, besides, named)
        terms, unused = action_terms(actions, needed.symbols)
        stated = stated_by_books(books, needed.symbols) | terms | source.named()
        if not needed.symbols_of("closes"):  # the prices still give the date
            stated["as_of"] = flags.as_of or last_close(history)
        market, notes = estimate_market(needed, implied, flags, held=needed.symbols, **stated)
        history = whole
        notes += unused
    elif not chains:
        raise InputError(
            "give a market with {}, or histories to estimate one with {}, {} or {}, "
            "or option chains with {}".format(
                *map(source.spelled, ("market", "prices", "curves", "fx", "chains"))
            )
        )
    market, _, notes = with_chains(market, notes, chains, source, flags.rate, flags.base)
    past = history.until(market.as_of) if history else None
    closes = _as_quoted(closes_in(past, market), market, stated.get("splits") or {}) if past else Closes()
    notes = [*(history.warnings if history else ()), *notes]
    if not market.currency:
        require_one_currency(books, market.fx or ())
    for path, book in books.items():
        try:
            books[path] = fitted(book, market, closes, marks=marks)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        notes += [note if note.startswith(str(path)) else f"{path}: {note}" for note in books[path].notes]
    return Inputs(market, past, closes, books, notes, implied)


def _as_quoted(closes: Closes, market: Market, splits: Splits) -> Closes:
    """A later split is left in the closes, as it is in an estimated market's spot."""
    declared = Closes(splits=splits).until(market.as_of).with_markets([market])
    return closes.with_declared(declared.splits, declared.prices)


def held_history(
    history: PriceHistory,
    books: Mapping[Name, PositionFile],
    as_of: dt.date | None,
    base: str | None,
    besides: Sequence[str] = (),
    terms: CalibrationTerms | None = None,
) -> PriceHistory:
    """The symbols and currencies that are held. With `terms`, also those that their estimates need."""
    today, priced = as_of or last_close(history), history.symbols_of("closes")
    wanted = {symbol.casefold() for symbol in besides}
    held = {symbol for symbol in priced if symbol.casefold() in wanted}
    named = [base, *(name[len(FX) :].upper() for name in wanted if name.startswith(FX))]
    for path, book in books.items():
        positions = [
            position
            for position in (*book.portfolio.positions, *book.home_cash)
            if position.last_day >= today
        ]
        live = {symbol for position in positions for symbol in position.symbols}
        named += [position.currency for position in positions] + [book.strikes_in]
        named += [symbol.removeprefix(FX) for symbol in live if symbol.startswith(FX)]
        live = {symbol for symbol in live if not symbol.startswith(FX)}
        if absent := sorted(live - set(priced)):
            found = f"the price files have only {listed(priced, 12)}" if priced else "no --prices are given"
            raise InputError(
                f"{path} holds {listed(absent)}, but {found}; add a history for each. A file with one "
                "history takes its symbol from its name"
            )
        held |= live
    if terms:
        held = set(with_peers(history, held | {*(terms.events or ())} & {*priced}, today, terms))
    curves = history.symbols_of("curves")
    named += [*map(history.currencies.get, held), *(symbol.split(":")[1] for symbol in curves)]
    kept = [*sorted(held), *curves, *linking(history, set(filter(None, named)))]
    return history.select(kept) if kept else history
