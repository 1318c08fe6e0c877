"""What a file's marks imply: options' vols and bonds' spreads."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from covarisk.analytics.direct.pricing import price
from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.core.errors import listed
from covarisk.core.fields import Frozen
from covarisk.instruments import Instrument
from covarisk.instruments.linear.bond import FACE, Bond
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.factors import FX, price_of
from covarisk.market.market import Market
from covarisk.market.view import MarketView
from covarisk.positions.currencies import currency_of
from covarisk.positions.ledger import Ledger
from covarisk.positions.plain_options import PlainOptions
from covarisk.readers.positions.position_file import PositionFile

_VOLS = (0.01, 4.0)
_LOW_VOL = 0.05  # where the formula holds down to this, its finding of no root is trusted


class MarkCheck(Frozen):
    """Our value of one unit beside the file's."""

    id: str
    summary: str
    mark: float
    unit_value: float
    vol: float | None = None


def with_spreads(position_file: PositionFile, market: Market) -> PositionFile:
    """A price holds for a day; the spread that it implies can be carried to later closes."""
    book = position_file.portfolio
    priced = {
        place: position
        for place, position in enumerate(book.positions)
        if isinstance(position, Bond)
        and position.price
        and position.maturity > market.as_of
        and place in position_file.marks
    }
    if not priced:
        return position_file
    positions, spreads = list(book.positions), []
    if not position_file.is_of_close(market):
        note = f"Bonds' prices of {position_file.as_of} are taken to hold on {market.as_of}."
        return replace(position_file, notes=[*position_file.notes, note])
    for place, bond in priced.items():
        if bond.booked in (None, market.as_of) and (not bond.credit or bond.credit in (market.spreads or ())):
            [holding] = Ledger(market, Portfolio.model_construct(positions=(bond,))).holdings
            spread = round(float(holding.state["spread"]), 10)
            positions[place] = Bond.parse(
                bond.model_dump(exclude_unset=True, exclude={"price"}) | {"spread": spread}
            )
            spreads.append(f"{bond.summary()} at {1e4 * spread:.0f}")
    notes = [f"Spreads implied from bonds' prices, in basis points: {listed(spreads)}."] if spreads else []
    book = book.model_copy(update={"positions": tuple(positions)})
    return replace(position_file, portfolio=book, notes=[*position_file.notes, *notes])


def with_implied_vols(position_file: PositionFile, market: Market, closes: Closes) -> PositionFile:
    """Each marked option without a `vol` gets the one at which `price` gives its mark, on the mark's day."""
    positions = list(position_file.portfolio.positions)
    day, spots, notes = _at_the_marks(position_file, market, closes)
    wanted = [
        place
        for place in position_file.marks
        if (position := positions[place]).is_vanilla and position.own_vol is None and position.last_day > day
    ]
    places = [place for place in wanted if positions[place].symbols[0] in spots]
    vols: list[float] = []
    if places:
        then = market.with_levels({price_of(symbol): spot for symbol, spot in spots.items()})
        then = then.model_copy(update={"as_of": day, "splits": None})
        marks = np.array([position_file.marks[place] for place in places])
        vols = _solve(then, [positions[place] for place in places], marks).tolist()
    solved = {place: vol for place, vol in zip(places, vols, strict=True) if vol > 0}
    for place, vol in solved.items():
        positions[place] = positions[place].model_copy(update={"vol": vol})
    if solved:
        notes.append(f"Options with a vol implied from their marks of {day}: {len(solved)}.")
    for reason, group in (
        (
            f"there is no spot of {day} for them, or their underlying has no flat vol",
            set(wanted) - set(places),
        ),
        ("no vol gives their mark, which may be stale or at its exercise value", set(places) - set(solved)),
    ):
        if group:
            names = listed(positions[place].summary() for place in sorted(group))
            notes.append(f"These keep the market's vol, as {reason}: {names}.")
    portfolio = position_file.portfolio.model_copy(update={"positions": tuple(positions)})
    return replace(position_file, portfolio=portfolio, notes=[*position_file.notes, *notes])


def _at_the_marks(
    position_file: PositionFile, market: Market, closes: Closes
) -> tuple[dt.date, dict[str, float], list[str]]:
    """The day of the marks and the spots on it."""
    flat = {symbol: asset.spot for symbol, asset in market.underlyings.items() if not asset.heston}
    flat |= {FX + currency: rate.spot for currency, rate in (market.fx or {}).items() if not rate.heston}
    day = position_file.as_of or market.as_of
    if not position_file.is_of_close(market):
        stored = {symbol: by_day[day] for symbol, by_day in closes.prices.items() if day in by_day}
        spots = {symbol: spot for symbol, spot in (stored | position_file.spots).items() if symbol in flat}
        return day, spots, [f"The positions are of {day}, but the market is of {market.as_of}."]
    return market.as_of, flat, []


def _as_quoted(market: Market, positions: tuple[Instrument, ...]) -> Array:
    """Each unit's value as a broker marks it: in its currency, a bond clean, a future at its price."""
    values = price(market, Portfolio.model_construct(positions=positions), seed=0).positions
    view, quotes = MarketView(market, market.as_of), []
    for position, value in zip(positions, values, strict=True):
        quote = value.unit_value / view.fx(currency_of(position, market))
        if isinstance(position, Bond):
            quote = FACE * (quote - position.accrued(market.as_of))
        elif position.type == "future":
            quote = view.forward(position.symbols[0], position.last_day)
        quotes.append(quote)
    return np.array(quotes, dtype=float)


def _solve(market: Market, options: list[Instrument], marks: Array) -> Array:
    """NaN where no vol gives the mark. Plain options are solved all at once, and the rest one by one."""
    options = [option.model_copy(update={"booked": None}) for option in options]
    held = Ledger(market, Portfolio.model_construct(positions=tuple(options))).holdings
    pairs = [(place, holding) for holding in held if holding.plain for place in holding.places]
    places = np.array([place for place, _ in pairs], int)
    plain = PlainOptions([holding for _, holding in pairs])
    root_lives = np.sqrt([years(market.as_of, holding.position.last_day) for _, holding in pairs])
    vols, left = np.full(len(options), np.nan), np.ones(len(options), bool)
    vols[places] = _roots(lambda trials, rows: plain.values(trials * root_lives[rows], rows), marks[places])
    left[places] = ~plain.is_accurate(np.nan_to_num(vols[places], nan=_LOW_VOL) * root_lives)
    rest = np.flatnonzero(left)

    def quotes(trials: Array, rows: Array) -> Array:
        pairs = zip(rest[rows].tolist(), trials.tolist(), strict=True)
        return _as_quoted(
            market, tuple(options[place].model_copy(update={"vol": vol}) for place, vol in pairs)
        )

    vols[rest] = _roots(quotes, marks[rest])
    return vols


def _roots(values_at: Callable[[Array, Array], Array], marks: Array) -> Array:
    """The vols at which `values_at(vols, rows)` gives the marks."""
    from scipy.optimize.elementwise import find_root  # slow to import

    def excess(vols: Array, rows: Array) -> Array:
        return values_at(vols, rows.astype(int)) - marks[rows.astype(int)]  # type: ignore[no-any-return]

    if not len(marks):
        return marks
    root = find_root(excess, _VOLS, args=(np.arange(len(marks)),), tolerances={"xatol": 1e-7})
    return np.where(root.success & (root.x > _VOLS[0]), root.x.round(7), np.nan)


def foreign_mark_currencies(position_file: PositionFile, market: Market) -> dict[int, str]:
    """By place, for the marks that are not in the base currency. Pence are `GBP/100`."""
    found = {}
    for place in position_file.marks:
        if (position := position_file.portfolio.positions[place]).last_day >= market.as_of:
            currency = currency_of(position, market)
            if place in position_file.in_hundredths:
                found[place] = f"{currency or position.stated_currency}/100"
            elif currency != market.base:
                found[place] = currency
    return found


def beside_marks(position_file: PositionFile, market: Market) -> list[MarkCheck]:
    """For the marked shares, listed contracts and bonds that the market can value."""
    book = position_file.portfolio
    places = [
        place
        for place in position_file.marks
        if ((position := book.positions[place]).is_vanilla or position.type in ("stock", "future", "bond"))
        and position.last_day >= market.as_of
        and all(map(market.has_asset, position.symbols))
        and getattr(position, "credit", None) in (None, *(market.spreads or ()))
    ]
    if not places:
        return []
    ids, marked = book.ids(), tuple(book.positions[place] for place in places)
    return [
        MarkCheck(
            id=ids[place],
            summary=position.summary(),
            mark=position_file.marks[place],
            unit_value=quote,
            vol=position.own_vol,
        )
        for place, position, quote in zip(places, marked, _as_quoted(market, marked).tolist(), strict=True)
    ]
