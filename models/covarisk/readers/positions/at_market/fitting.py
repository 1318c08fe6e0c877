"""Fitting a file's positions to a market: its base currency, its symbols and its prices."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from covarisk.core.errors import listed
from covarisk.instruments.renaming import renamed
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.readers.positions.at_market.market_checks import check_currencies, check_prices, check_rates
from covarisk.readers.positions.at_market.marks import with_implied_vols, with_spreads
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.tables.symbols import future_code, loosely


def fitted(
    position_file: PositionFile, market: Market, closes: Closes, *, marks: bool = True
) -> PositionFile:
    """The file as this market values it. Raises if the two contradict each other."""
    position_file = with_home_cash(in_spelling_of(market, position_file), market.currency)
    check_currencies(position_file, market)
    position_file = _in_the_markets_unit(position_file, market)
    notes = [*check_rates(position_file, market), *check_prices(position_file, market, marks=marks)]
    if carried := sorted((position_file.futures & set(market.underlyings)) - set(_futures(market))):
        notes.append(f'The market gives {listed(carried)} a share\'s carry; a future needs "kind": "future".')
    position_file = with_spreads(replace(position_file, notes=[*position_file.notes, *notes]), market)
    return with_implied_vols(position_file, market, closes) if marks else position_file


def in_spelling_of(market: Market, position_file: PositionFile) -> PositionFile:
    return respelled(position_file, market.underlyings, _futures(market))


def _futures(market: Market) -> list[str]:
    return [symbol for symbol, underlying in market.underlyings.items() if underlying.kind == "future"]


def _in_the_markets_unit(position_file: PositionFile, market: Market) -> PositionFile:
    """Positions that are quoted in pence, restated in pounds where that is how the market has them."""
    positions, marks, restated = list(position_file.portfolio.positions), dict(position_file.marks), set()
    spots, quoted = market.spots(), position_file.spots
    for place in position_file.in_hundredths:
        position = positions[place]
        if position.type not in ("stock", "future", "european", "american"):
            continue
        strike, symbol = getattr(position, "strike", None), position.symbols[0]
        level = quoted.get(symbol) or strike
        if level and symbol in spots and level / spots[symbol] > 10:  # nearer to 100 than to 1
            changes = {"multiplier": position.multiplier * 100} | ({"strike": strike / 100} if strike else {})
            positions[place] = position.model_copy(update=changes)
            marks |= {place: marks[place] / 100} if place in marks else {}
            restated.add(place)
    if not restated:
        return position_file
    symbols = listed(sorted({positions[place].symbols[0] for place in restated}))
    return replace(
        position_file,
        portfolio=position_file.portfolio.with_positions(positions),
        marks=marks,
        in_hundredths=position_file.in_hundredths - restated,
        notes=[
            *position_file.notes,
            f"Restated from hundredths to whole units, as the market has them: {symbols}.",
        ],
    )


def with_home_cash(position_file: PositionFile, base: str | None) -> PositionFile:
    """The account's cash is a position after all where values are in another currency."""
    cash = position_file.home_cash
    if not cash or base in (None, cash[0].currency):
        return position_file
    book = position_file.portfolio.with_positions([*position_file.portfolio.positions, *cash])
    note = f"The skipped cash in {cash[0].currency} is added to the book, as the base currency is {base}."
    return replace(position_file, portfolio=book, home_cash=(), notes=[*position_file.notes, note])


def respelled(
    position_file: PositionFile, symbols: Iterable[str], futures: Iterable[str] = ()
) -> PositionFile:
    """With `BRK.B` written as the market writes it, be that `BRK-B` or `brkb`, where only one fits.

    A future that the market lacks may go by its root, if that is among `futures`, or by the VIX index.
    """
    known = set(symbols)
    counts = Counter(map(loosely, known))
    unique = {loosely(symbol): symbol for symbol in known if counts[loosely(symbol)] == 1}
    portfolio = position_file.portfolio
    names = {old: new for old in portfolio.symbols if old not in known and (new := unique.get(loosely(old)))}
    notes = [f"Matched to the market's symbols: {_pairs(names)}."] if names else []
    roots = {root: root for root in futures} | {name[:-2]: name for name in known if name.endswith("=F")}
    roots = ({"VX": unique["VIX"]} if "VIX" in unique else {}) | roots
    absent = sorted(position_file.futures - known - set(names))
    if stand_ins := {
        old: roots[code.root] for old in absent if (code := future_code(old)) and code.root in roots
    }:
        notes.append(
            f"One price stands in for each of a future's months, which is rough: {_pairs(stand_ins)}."
        )
        portfolio = portfolio.with_caveats(notes[-1])
    if not notes:
        return position_file
    book = portfolio.with_positions(renamed(position, names | stand_ins) for position in portfolio.positions)
    return replace(position_file, portfolio=book, notes=[*position_file.notes, *notes])


def _pairs(names: dict[str, str]) -> str:
    return listed(f"{old} as {new}" for old, new in names.items())
