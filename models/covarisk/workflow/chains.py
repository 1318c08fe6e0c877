"""Option chains among the inputs, and what they do to a market."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

from covarisk.forecast.calibration import RATE_IS_ASSUMED
from covarisk.implied.chains import ChainFit, fit_chains
from covarisk.implied.heston import with_heston
from covarisk.market.chain import Chain
from covarisk.market.market import Market
from covarisk.readers.chains.read import read_chains
from covarisk.readers.tables.source import ReadOptions
from covarisk.workflow.sources import ChainSource


def load_chains(files: ChainSource, options: ReadOptions, as_of: dt.date | None) -> list[Chain]:
    if not files.chains:
        return []
    return read_chains(files.chains, **dict(options), as_of=as_of, exercise=files.exercise)


def with_chains(
    market: Market | None,
    notes: Sequence[str],
    chains: Sequence[Chain],
    flags: ChainSource,
    rate: float | None = None,
    base: str | None = None,
) -> ChainFit:
    """`notes` are on the market. A rate that a calibration only assumed gives way to that of the options."""
    if market and not chains:
        fit = ChainFit(market, [], list(notes))
    else:
        if not market:
            chains = [replace(chain, currency=chain.currency or base) for chain in chains]
        implied_rates = flags.implied_rates or RATE_IS_ASSUMED in notes
        fit = fit_chains(chains, market, rate=rate, implied_rates=implied_rates)
        fit = fit._replace(notes=[*(note for note in notes if note != RATE_IS_ASSUMED), *fit.notes])
    if not flags.heston:
        return fit
    market, fits = with_heston(fit.market)
    return ChainFit(market, fit.reports, [*fit.notes, *(heston.summary() for heston in fits)])
