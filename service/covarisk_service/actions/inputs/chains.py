"""Surfaces and forwards from uploaded option chains, as a new revision of that close's market."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from pydantic import Field

from covarisk import Chain, ChainFit, HestonFit, Market, StateError, fit_chains, with_heston
from covarisk.core.errors import listed
from covarisk.core.fields import Rate
from covarisk.implied.chains import date_of
from covarisk.implied.report import ChainReport
from covarisk.readers.chains.read import ChainOptions, scan_chains
from covarisk.readers.tables.source import Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.market_arrival import changes_by, put_market
from covarisk_service.actions.inputs.markets import latest_market, load_market
from covarisk_service.actions.inputs.smiles import keep_quotes
from covarisk_service.actions.inputs.uploads import MarketUpload, UploadOptions, account_of


class ChainUploadOptions(UploadOptions, ChainOptions):
    rate: Rate | None = Field(None, description="Where no market is stored; else the options imply it")
    implied_rates: bool = Field(False, description="Replace the market's flat rate by the options' rates")
    heston: bool = Field(False, description="Store Heston's fit to each chain's surface, in its place")
    quotes: bool = Field(False, description="List each quote, with its vols and the fitted one")


class ChainUpload(MarketUpload):
    chains: list[ChainReport]
    heston: list[HestonFit]


def upload_chains(
    service: Service, caller: Caller, files: Sequence[Source], options: ChainUploadOptions
) -> ChainUpload:
    caller.require_all_books("trainer")
    scan = scan_chains(files, options)
    account: dict[str, Any] = account_of(scan.rows, options) | {"read": scan.rows_read}
    if account["blocked"]:
        return ChainUpload(**account, revision=None, market=None, chains=[], heston=[])
    stored = _market_for(service, scan.chains, date_of(scan.chains))
    market, reports, notes = with_chains(
        scan.chains, stored, rate=options.rate, implied_rates=options.implied_rates
    )
    market, fits = with_heston(market, [report.symbol for report in reports if options.heston])
    account |= changes_by(service, market)
    is_calibrated = market.calibration is not None
    kept = None if options.dry_run else put_market(service, caller, market, is_calibrated=is_calibrated)
    if kept:
        notes += kept.warnings
        keep_quotes(service, market.as_of, reports)
    return ChainUpload(
        **account | {"notes": [*account["notes"], *notes, *(fit.summary() for fit in fits)]},
        revision=kept.revision if kept else None,
        market=market.to_json(),
        chains=[report if options.quotes else report.without_quotes() for report in reports],
        heston=fits,
    )


def with_chains(
    chains: Sequence[Chain], market: Market | None, *, rate: float | None = None, implied_rates: bool
) -> ChainFit:
    """A rate that the options imply is an estimate too, which the next calibration must not keep."""
    fit = fit_chains(chains, market, rate=rate, implied_rates=implied_rates)
    if not (implied_rates and (record := fit.market.calibration)):
        return fit
    record = record.model_copy(update={"rate": fit.market.rate})
    return fit._replace(market=fit.market.model_copy(update={"calibration": record}))


def _market_for(service: Service, chains: list[Chain], as_of: dt.date | None) -> Market | None:
    """None if the chains may make a market alone, which must not hide the factors that books need."""
    with service.database.read() as connection:
        ref = latest_market(connection, as_of) or latest_market(connection)
    if ref is None:
        return None
    market, symbols = load_market(service, ref), {chain.symbol for chain in chains}
    if as_of in (None, market.as_of):
        return market
    if others := [one.id for one in market.drivers() if one.id not in symbols and market.is_random(one)]:
        raise StateError(
            f"no market is stored for {as_of}, the chains' date, and alone they would lack {listed(others)}: "
            "store or calibrate that close first"
        )
    return None
