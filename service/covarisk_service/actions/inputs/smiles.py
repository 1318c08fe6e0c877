"""A stored surface, beside the quotes that it was fitted to."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from pydantic import Field
from sqlalchemy import delete, insert, select

from covarisk.core.dates import years
from covarisk.implied.report import ChainReport
from covarisk.market.view import MarketView
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import View
from covarisk_service.actions.inputs.markets import find_market, load_market
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.database import lock
from covarisk_service.storage.snapshots import compressed, expanded
from covarisk_service.storage.tables import chain_quotes

_POINTS = 61  # of a drawn curve


class QuotedVols(View):
    strike: float
    bid_vol: float | None
    ask_vol: float | None


class SmileAtExpiry(View):
    expiry: dt.date
    forward: float
    strikes: list[float]
    vols: list[float]
    quotes: list[QuotedVols] = Field(
        description="Those that the fit used; none for a surface written by hand"
    )


class StoredSmile(View):
    symbol: str
    as_of: dt.date
    spot: float
    expiries: list[SmileAtExpiry]


class SmileList(View):
    as_of: dt.date
    symbols: list[str]


def keep_quotes(service: Service, as_of: dt.date, reports: Sequence[ChainReport]) -> None:
    with service.database.write() as connection:
        lock(connection, "chain quotes")
        for report in reports:
            used = {
                str(expiry.expiry): [
                    QuotedVols.model_validate(one).model_dump() for one in expiry.quotes if not one.dropped
                ]
                for expiry in report.expiries
            }
            connection.execute(delete(chain_quotes).filter_by(as_of=as_of, symbol=report.symbol))
            connection.execute(
                insert(chain_quotes), {"as_of": as_of, "symbol": report.symbol, "body": compressed(used)}
            )


def list_smiles(service: Service, as_of: dt.date | None) -> SmileList:
    with service.database.read() as connection:
        ref = find_market(connection, as_of)
    market = load_market(service, ref)
    return SmileList(
        as_of=ref.as_of, symbols=[symbol for symbol in market.spots() if market.asset(symbol).surface]
    )


def get_smile(service: Service, symbol: str, as_of: dt.date | None) -> StoredSmile:
    with service.database.read() as connection:
        ref = find_market(connection, as_of)
        body = connection.scalar(select(chain_quotes.c.body).filter_by(as_of=ref.as_of, symbol=symbol))
    market, quotes = load_market(service, ref), expanded(body) if body else {}
    if not (market.has_asset(symbol) and (surface := market.asset(symbol).surface)):
        raise NotFoundError(f"{symbol} has no surface in the market of {ref.as_of}")
    smile, view, expiries = surface.smile(ref.as_of), MarketView(market, ref.as_of), []
    for expiry in (day for day in surface.expiries if day > ref.as_of):
        forward, life, own = (
            float(view.forward(symbol, expiry)),
            years(ref.as_of, expiry),
            quotes.get(str(expiry), []),
        )
        reach = [one["strike"] for one in own] or [forward * ratio for ratio in surface.moneyness]
        strikes = np.linspace(min(reach), max(reach), _POINTS)
        vols = np.sqrt(smile.variance(np.log(strikes / forward), life) / life)
        expiries.append(
            SmileAtExpiry(
                expiry=expiry, forward=forward, strikes=strikes.tolist(), vols=vols.tolist(), quotes=own
            )
        )
    return StoredSmile(symbol=symbol, as_of=ref.as_of, spot=market.asset(symbol).spot, expiries=expiries)
