"""How well a surface reprices the chain that it was fitted to."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from covarisk.core.arrays import Array
from covarisk.core.fields import Frozen
from covarisk.implied.forwards import Forwards
from covarisk.implied.quoted_surface import QuoteVols
from covarisk.market.chain import Exercise, Quotes
from covarisk.market.surface import VolSurface


class QuoteFit(Frozen):
    """An out-of-the-money quote with a bid. Its vols are net of early exercise."""

    option: Literal["call", "put"]
    strike: float
    bid: float
    ask: float
    bid_vol: float | None
    mid_vol: float | None
    ask_vol: float | None
    fitted_vol: float
    repriced: bool = Field(description="Inside its spread, or within half a vol point of its mid")
    dropped: str | None = Field(description="Why the fit left it out")


class ExpiryFit(Frozen):
    expiry: dt.date
    forward: float | None = Field(description="The market's")
    parity_forward: float | None = Field(description="What calls and puts imply")
    discount: float | None
    used: int
    dropped: dict[str, int] = Field(description="By reason")
    repriced: float | None = Field(description="The share of its out-of-the-money quotes with a bid")
    worst_miss: float | None = Field(description="Of a used quote's spread, as a vol: 0.01 is a point")
    worst_strike: float | None
    quotes: list[QuoteFit]


class ChainReport(Frozen):
    symbol: str
    exercise: Exercise
    spot: float
    used: int
    dropped: dict[str, int]
    repriced: float
    expiries: list[ExpiryFit]

    def without_quotes(self) -> Self:
        expiries = [expiry.model_copy(update={"quotes": []}) for expiry in self.expiries]
        return self.model_copy(update={"expiries": expiries})


def report_table(reports: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """From their JSON: a row for each quote if they list any, and else for each expiry."""
    expiries = [{"symbol": report["symbol"]} | expiry for report in reports for expiry in report["expiries"]]
    quotes = [
        {name: expiry[name] for name in ("symbol", "expiry", "forward")} | quote
        for expiry in expiries
        for quote in expiry.pop("quotes")
    ]
    return quotes or expiries


def chain_report(
    exercise: Exercise, forwards: Forwards, others: Quotes, vols: QuoteVols, surface: VolSurface
) -> ChainReport:
    """`others` are the quotes that `vols` does not have."""
    pricer, quotes, fitted = vols.pricer, vols.pricer.quotes, vols.fitted(surface)
    repriced = vols.repriced(fitted)
    misses = np.nan_to_num(np.maximum(fitted - vols.ask, 0)) - np.nan_to_num(np.maximum(vols.bid - fitted, 0))
    columns = {
        "option": np.where(quotes.sign > 0, "call", "put").tolist(),
        **{name: getattr(quotes, name).tolist() for name in ("strike", "bid", "ask")},
        **{f"{name}_vol": _numbers(getattr(vols, name)) for name in ("bid", "mid", "ask")},
        "fitted_vol": _numbers(fitted),
        "repriced": repriced.tolist(),
        "dropped": [reason or None for reason in quotes.dropped],
    }
    expiries = []
    for expiry in np.union1d(quotes.expiry, others.expiry):
        places = np.flatnonzero(quotes.expiry == expiry)
        used = places[quotes.dropped[places] == ""]
        worst = max(used, key=lambda place: abs(misses[place]), default=None)
        parity = forwards.implied.get(expiry.item())
        expiries.append(
            ExpiryFit(
                expiry=expiry.item(),
                forward=pricer.forward[places[0]] if len(places) else None,
                parity_forward=parity.value if parity else None,
                discount=pricer.discount[places[0]] if len(places) else None,
                used=len(used),
                dropped=_counted(quotes.dropped[places], others.dropped[others.expiry == expiry]),
                repriced=repriced[places].mean() if len(places) else None,
                worst_miss=None if worst is None else misses[worst],
                worst_strike=None if worst is None or not misses[worst] else quotes.strike[worst],
                quotes=[
                    QuoteFit.model_validate({name: columns[name][place] for name in columns})
                    for place in places
                ],
            )
        )
    return ChainReport(
        symbol=pricer.symbol,
        exercise=exercise,
        spot=pricer.view.spot(pricer.symbol),
        used=sum(expiry.used for expiry in expiries),
        dropped=_counted(quotes.dropped, others.dropped),
        repriced=repriced.mean(),
        expiries=expiries,
    )


def _numbers(vols: Array) -> list[float | None]:
    return list(np.where(np.isnan(vols), np.array(None), vols.round(6)).tolist())


def _counted(*reasons: Array) -> dict[str, int]:
    return dict(Counter(filter(None, np.concatenate(reasons))).most_common())
