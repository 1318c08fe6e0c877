"""A market with the surfaces and forwards that option chains imply."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from covarisk.core.dates import after
from covarisk.core.errors import InputError, listed
from covarisk.forecast.calibration import DEFAULT_RATE
from covarisk.forecast.implied_vols import VOL_DECAY_POWER, VOL_OF_VOL, WITH_INDEX, WITH_STOCK, is_known_index
from covarisk.implied.carry import with_underlying
from covarisk.implied.caveats import carry_caveats, fit_caveats, forward_caveats, rate_caveats
from covarisk.implied.forwards import first_forward, looks_european, with_forwards
from covarisk.implied.parity import pairs_of
from covarisk.implied.quote_vols import Pricer
from covarisk.implied.quoted_surface import out_of_the_money, quote_vols, surface_through
from covarisk.implied.report import ChainReport, chain_report
from covarisk.market.assets import Underlying
from covarisk.market.chain import Chain, Quotes, last_session
from covarisk.market.market import Market
from covarisk.market.surface import VolSurface
from covarisk.readers.tables.source import option
from covarisk.readers.tables.symbols import loosely

_OLDEST_TRADE_DAYS = 7  # before the market's close, in a chain that has no date of its own
_OTHER_UNIT = 1.5  # a ratio of forward to spot that no dividend explains
_ANY_VOL = 0.2  # until the surface gives one


class ChainFit(NamedTuple):
    market: Market
    reports: list[ChainReport]
    notes: list[str]  # what was assumed, and what deserves a look


def fit_chains(
    chains: Iterable[Chain],
    market: Market | None = None,
    *,
    rate: float | None = None,
    implied_rates: bool = False,
) -> ChainFit:
    """Gives each chain's underlying a surface, and the spot, yield and dividends that its forwards imply.

    With no `market`, one chain makes one, at the rates that it implies unless `rate` is given. A market keeps
    its own rates, unless `implied_rates` is set and it has no curve.
    """
    # Europeans show rates best, so they go first and set them for the others.
    ordered = sorted(chains, key=lambda chain: (chain.exercise != "european", -len(chain.quotes.strike)))
    notes = list(dict.fromkeys(note for chain in ordered for note in chain.notes))
    if market and rate is not None and rate != market.rate:
        raise InputError(f"the market's rate is {market.rate:g}, but {option('rate')} is {rate:g}")
    is_stated, implied_rates = market is not None, rate is None and (implied_rates or market is None)
    market = market or _market_of(ordered, rate)
    reports, settled = [], set[str]()
    for symbol, chain in _matched(ordered, market, notes).items():
        currency = market.currency_of(symbol)
        sets_rates = implied_rates and currency not in settled and currency not in (market.curves or ())
        if sets_rates and not currency:
            market = market.model_copy(update={"currency": chain.currency})
        try:
            market, report, told = _with_chain(
                market, symbol, chain, is_stated=is_stated, sets_rates=sets_rates
            )
        except InputError as error:
            raise InputError(f"the chain of {symbol}: {error}") from None
        settled.add(market.currency_of(symbol))
        reports.append(report)
        notes += [f"{symbol}: {note}." for note in told]
    return ChainFit(market, reports, notes)


def date_of(chains: Sequence[Chain]) -> dt.date | None:
    """The latest that they state, or else that of their last trade."""
    stated = [chain.as_of for chain in chains if chain.as_of]
    return max(stated or [chain.last_trade for chain in chains if chain.last_trade], default=None)


def _market_of(chains: Sequence[Chain], rate: float | None) -> Market:
    if len(chains) != 1:
        names = listed(chain.symbol or "one with no name" for chain in chains) or "none"
        raise InputError(
            f"chains alone make a market of one underlying, and these have {names}: "
            "for their correlation, give a market or price histories too"
        )
    [chain], as_of = chains, date_of(chains)
    if not chain.symbol:
        raise InputError(f"the chain does not name its underlying: set {option('symbol')}")
    if not as_of:
        raise InputError(f"the chain of {chain.symbol} has no date: set {option('as_of')}")
    if not (spot := chain.spot or first_forward(_live(chain, as_of))):
        raise InputError(
            f"the chain of {chain.symbol} has no spot, nor calls and puts of one strike: give a market too"
        )
    underlying = {"spot": spot, "vol": _ANY_VOL, "vol_of_vol": VOL_OF_VOL, "vol_decay": VOL_DECAY_POWER}
    underlying["spot_vol_correlation"] = WITH_INDEX if is_known_index(chain.symbol) else WITH_STOCK
    terms = {"as_of": as_of, "rate": DEFAULT_RATE if rate is None else rate, "currency": chain.currency}
    return Market.parse(terms | {"underlyings": {chain.symbol: underlying}})


def _matched(chains: Sequence[Chain], market: Market, notes: list[str]) -> dict[str, Chain]:
    """By the market's spelling of each symbol."""
    spellings = {loosely(symbol): symbol for symbol in market.underlyings}
    matched, unused = {}, []
    for chain in chains:
        if not chain.symbol and len(spellings) != 1:
            raise InputError(f"a chain does not name its underlying: set {option('symbol')}")
        name = chain.symbol or next(iter(market.underlyings))
        if (symbol := name if name in market.underlyings else spellings.get(loosely(name))) in matched:
            raise InputError(f"two chains are of {symbol}: name it alike in both, and read them together")
        if symbol:
            matched[symbol] = chain
        else:
            unused.append(name)
    if not matched:
        raise InputError(
            f"the chains are of {listed(unused) or 'nothing'}, "
            f"but the market has {listed(market.underlyings, 12) or 'no underlying'}"
        )
    if unused:
        notes.append(f"The chains of {listed(unused)} are not used: the market has no such symbol.")
    return matched


def _live(chain: Chain, as_of: dt.date) -> Quotes:
    quotes = chain.quotes
    quotes = quotes._replace(
        dropped=np.where(quotes.expiry <= np.datetime64(as_of), "expired", quotes.dropped)
    )
    if (quotes.dropped != "").all():
        reasons = listed(sorted(set(quotes.dropped)))
        raise InputError(
            f"no quote can be used on {as_of} ({reasons}). Outside trading hours some sources have no bids"
        )
    return quotes


def _check_agreement(market: Market, symbol: str, chain: Chain, quotes: Quotes) -> None:
    day, spot = date_of([chain]) or market.as_of, market.underlyings[symbol].spot
    earliest = last_session(market.as_of) if chain.as_of else after(market.as_of, -_OLDEST_TRADE_DAYS)
    if not earliest <= day <= market.as_of:
        raise InputError(f"it is of {day}, but the market is of {market.as_of}")
    if chain.symbol == "VIX":
        raise InputError("each expiry is on a future of its own, so they make no single surface")
    if chain.currency and market.currency_of(symbol) not in ("", chain.currency):
        raise InputError(f"it is in {chain.currency}, but the market has it in {market.currency_of(symbol)}")
    mids, by_expiry = quotes.mid, [pairs for pairs in pairs_of(quotes) if len(pairs.strikes) > 1]
    trends = [np.cov(pairs.strikes, mids[pairs.calls] - mids[pairs.puts])[0, 1] for pairs in by_expiry]
    if trends and min(trends) > 0:
        raise InputError("its calls gain on its puts as the strike rises, so calls and puts may be swapped")
    if (forward := first_forward(quotes)) and not spot / _OTHER_UNIT < forward < spot * _OTHER_UNIT:
        raise InputError(
            f"its calls and puts imply a price of {forward:.6g}, far from the spot of {spot:.6g}"
        )


def _with_chain(
    market: Market, symbol: str, chain: Chain, *, is_stated: bool, sets_rates: bool
) -> tuple[Market, ChainReport, list[str]]:
    before, quotes = market.underlyings[symbol], _live(chain, market.as_of)
    _check_agreement(market, symbol, chain, quotes)
    exercise = chain.exercise or ("european" if looks_european(quotes, before.spot) else "american")
    is_american = exercise == "american"
    forwards = with_forwards(market, symbol, quotes, is_american=is_american, sets_rates=sets_rates)
    market, carried = forwards.market, forwards.market.underlyings[symbol]

    has_price = (quotes.expiry > np.datetime64(market.as_of)) & (quotes.bid > 0) & (quotes.bid <= quotes.ask)
    has_price &= ~np.isin(quotes.dropped, ["adjusted", "repeated"])
    pricer, judged = Pricer.of(market, symbol, quotes.only(has_price)), has_price.copy()
    judged[has_price] = chosen = out_of_the_money(pricer)
    surface, vols = surface_through(quote_vols(pricer.only(chosen), is_american=is_american))
    report = chain_report(
        exercise, forwards, quotes.dropping(~judged, "in the money").only(~judged), vols, surface
    )

    caveats = [
        *carry_caveats(before, carried, is_stated=is_stated),
        *rate_caveats(market, report, forwards.rate, sets_rates=sets_rates),
        *forward_caveats(forwards, symbol),
        *fit_caveats(report),
    ]
    if not is_stated:
        caveats.append("with no history, scenarios take its 30-day implied vol, and a typical vol_of_vol")
    surface = surface.model_copy(update={"notes": tuple(caveats) or None})
    underlying = _with_surface(carried, surface, market, keeps_vol=is_stated)
    notes = [
        f"{report.used:,} quotes give its surface; of those out of the money, {report.repriced:.1%} reprice",
        f"its forwards have a spot of {carried.spot:.7g} and a dividend_yield of {carried.dividend_yield:g}",
    ]
    if sets_rates:
        notes.append(
            f"the market's interest rates are those that its options imply, about {forwards.rate.value:.2%}"
        )
    if not chain.exercise:
        notes.append(
            f"its options are taken to be {exercise.title()}; set {option('exercise')} if they are not"
        )
    if not chain.as_of:
        notes.append(f"its chain has no date, and is taken to be of {market.as_of}")
    return with_underlying(market, symbol, underlying), report, [*notes, *caveats]


def _with_surface(
    underlying: Underlying, surface: VolSurface, market: Market, *, keeps_vol: bool
) -> Underlying:
    """Scenarios keep their volatility. An estimated one becomes `real_vol`."""
    update: dict[str, Any] = {"surface": surface, "heston": None}
    if market.calibration or not (keeps_vol and underlying.vol):
        update["vol"] = surface.usual_vol(market.as_of)
    if market.calibration:
        update["real_vol"] = underlying.scenario_vol
    return underlying.model_copy(update=update)
