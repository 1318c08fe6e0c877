"""What a fit to a chain assumed, changed or missed. The surface carries these into every answer."""

from collections.abc import Iterator

from covarisk.core.dates import years
from covarisk.core.errors import listed
from covarisk.implied.forwards import Forwards
from covarisk.implied.parity import Estimate
from covarisk.implied.report import ChainReport
from covarisk.market.assets import Underlying
from covarisk.market.market import Market
from covarisk.market.view import MarketView
from covarisk.readers.tables.source import option

_ENOUGH_REPRICED = 0.9
_FORWARD_MISS, _RATE_MISS = 0.003, 0.005  # beyond twice the error of what is implied; the first is relative
_FAULTS = "crossed", "stale", "no implied vol", "adjusted", "too few in the expiry", "too far out"


def carry_caveats(before: Underlying, after: Underlying, *, is_stated: bool) -> Iterator[str]:
    """`is_stated` says that `before` came from the user's market."""
    if is_stated and after.spot != before.spot:
        yield f"its spot is {after.spot:.7g}, as its options imply, and not the market's {before.spot:.7g}"
    if before.dividend_yield and after.dividend_yield != before.dividend_yield:
        yield (
            f"its dividend_yield is {after.dividend_yield:g}, as its options imply, in place of the market's "
            f"{before.dividend_yield:g}"
        )
    if added := sorted((after.dividends or {}).items() - (before.dividends or {}).items()):
        yield (
            "its forwards imply cash dividends, whose ex-dates are guessed from the expiries: "
            + listed((f"{amount:.3g} on {day}" for day, amount in added), 3)
        )
    if before.heston:
        yield "the surface of its chain replaces the market's Heston parameters"


def rate_caveats(
    market: Market, report: ChainReport, implied: Estimate, *, sets_rates: bool
) -> Iterator[str]:
    last, view = report.expiries[-1].expiry, MarketView(market, market.as_of)
    life = years(market.as_of, last)
    rates = [view.zero_rate(market.currency_of(report.symbol), share * life) for share in (0, 0.5, 1)]
    margin = _RATE_MISS + 2 * implied.error
    if sets_rates and implied.error > _RATE_MISS:
        yield f"its options say little of the interest rate, taken as {rates[1]:.2%}; set {option('rate')}"
    elif not min(rates) - margin < implied.value < max(rates) + margin:
        yield (
            f"its options imply an interest rate of {implied.value:.2%} but the market has {rates[1]:.2%}, "
            f"so those deep in the money miss their quotes; {option('implied_rates')} takes theirs"
        )


def fit_caveats(report: ChainReport) -> Iterator[str]:
    if report.repriced < _ENOUGH_REPRICED:
        yield f"the surface reprices only {report.repriced:.0%} of its chain's out-of-the-money quotes"
    if faults := [f"{count} {reason}" for reason, count in report.dropped.items() if reason in _FAULTS]:
        yield f"the surface rests on {report.used:,} quotes, and leaves out others: {', '.join(faults)}"
    if "morning settlement" in report.dropped:
        yield "on a date with two series, the surface is that of the one that settles at the close"


def forward_caveats(forwards: Forwards, symbol: str) -> Iterator[str]:
    view, missed = MarketView(forwards.market, forwards.market.as_of), []
    for expiry, (implied, error) in forwards.implied.items():
        if abs((forward := view.forward(symbol, expiry)) - implied) > _FORWARD_MISS * implied + 2 * error:
            missed.append(f"{expiry} ({forward:.6g} for {implied:.6g})")
    if missed:
        yield f"the market's forward misses that of its options at {listed(missed, 3)}"
    if not forwards.implied:
        yield "its chain has no call and put of one strike, so it implies no forwards"
