"""Two closes in the same terms: the later one's names and shares, and every factor that either book feels."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from covarisk.analytics.explain.parts import Both
from covarisk.core.arrays import Array
from covarisk.market.assets import Underlying
from covarisk.market.closes import Closes, split_ratio
from covarisk.market.correlation import Correlation
from covarisk.market.curves import Curve
from covarisk.market.factors import Factor
from covarisk.market.market import Market


def renames_between(markets: Both[Market]) -> dict[str, str]:
    """The later name by the earlier, as the later market's calibration records them."""
    earlier, later = markets
    latest = later.calibration.latest_names() if later.calibration else {}
    return {
        old: new
        for old, new in latest.items()
        if old in earlier.underlyings and new in later.underlyings and new not in earlier.underlyings
    }


def in_shares(underlying: Underlying, shares: float) -> Underlying:
    """Quoted for this many of its shares."""
    if shares == 1:
        return underlying
    dividends = underlying.dividends and {day: cash * shares for day, cash in underlying.dividends.items()}
    return underlying.model_copy(update={"spot": underlying.spot * shares, "dividends": dividends})


def restated(markets: Both[Market], renames: Mapping[str, str], closes: Closes) -> Market:
    """The earlier market in the later one's names and shares."""
    earlier, later = markets
    underlyings = {
        new: in_shares(underlying, 1 / split_ratio(closes.splits, new, earlier.as_of, later.as_of))
        for old, underlying in earlier.underlyings.items()
        for new in [renames.get(old, old)]
    }
    changes: dict[str, Any] = {} if underlyings == earlier.underlyings else {"underlyings": underlyings}
    if renames and (correlation := earlier.correlation):
        changes["correlation"] = correlation.renamed(
            [renames.get(name, name) for name in correlation.symbols]
        )
    if renames and (record := earlier.calibration):
        ids = {**renames, **{f"vol:{old}": f"vol:{new}" for old, new in renames.items()}}
        vols = {ids.get(name, name): vol for name, vol in record.vols.items()}
        terms = {"vols": vols, "renames": {**(record.renames or {}), **renames}}
        changes["calibration"] = record.model_copy(update=terms)
    return earlier.model_copy(update=changes) if changes else earlier


def completed(market: Market, other: Market, drivers: Collection[Factor]) -> Market:
    """With the `drivers` that it lacks as the other market has them. Its own tenors stay as they are."""
    known = set(market.drivers())
    if not (absent := [factor for factor in drivers if factor not in known]):
        return market
    names = {factor.name for factor in absent}
    new_currencies = (other.fx or {}).keys() - (market.fx or {}).keys()
    curves = {name: curve for name, curve in (other.curves or {}).items() if name in new_currencies}
    ids = [factor.id for factor in drivers if factor in known], [factor.id for factor in absent]
    return market.model_copy(
        update={
            "underlyings": {
                name: underlying for name, underlying in other.underlyings.items() if name in names
            }
            | market.underlyings,
            "fx": (other.fx or {}) | (market.fx or {}) or None,
            "spreads": (other.spreads or {}) | (market.spreads or {}) or None,
            "curves": curves | (market.curves or {}) or None,
            "correlation": Correlation.of_valid_matrix(ids[0] + ids[1], _extended(market, other, *ids)),
        }
    )


def with_all_tenors(market: Market, other: Market) -> Market:
    """Each curve also has the other market's tenors, so that one law of history can serve both."""
    curves = dict(market.curves or {})
    for currency, theirs in (other.curves or {}).items():
        ours = curves.setdefault(currency, theirs)
        if (tenors := tuple(sorted({*ours.tenors, *theirs.tenors}))) != ours.tenors:
            rates, vols = (
                tuple(np.interp(tenors, ours.tenors, values).tolist()) if values else ()
                for values in (ours.rates, ours.vols)
            )
            curves[currency] = Curve.model_construct(tenors=tenors, rates=rates, vols=vols or None)
    return market if curves == (market.curves or {}) else market.model_copy(update={"curves": curves})


def _extended(market: Market, other: Market, present: Sequence[str], absent: Sequence[str]) -> Array:
    """Absent factors follow those that both markets have, as in the other. That keeps the matrix valid."""
    theirs, ours = other.dependence, market.dependence
    common = [name for name in present if name in theirs.rows]
    links = theirs.between(absent, common)
    slopes = links @ np.linalg.pinv(theirs.among(common), hermitian=True) if common else links
    across = slopes @ ours.between(common, present)
    among = theirs.among(absent) - slopes @ links.T + slopes @ ours.among(common) @ slopes.T
    matrix = np.block([[ours.among(present), across.T], [across, among]])
    deviations = np.sqrt(np.diag(matrix))
    correlation: Array = matrix / np.outer(deviations, deviations)
    return correlation
