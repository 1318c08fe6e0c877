"""The law of scenarios between two closes. A filtered one has its own volatilities and correlations."""

from functools import cache

import numpy as np

from covarisk.analytics.explain.aligned import with_all_tenors
from covarisk.analytics.explain.parts import CORRELATION, SCENARIO_MODEL, TIME, VOLATILITY, Both, Mix
from covarisk.engine.clock import Clock
from covarisk.engine.scenario_choice import ScenarioSource, model_for
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.scenarios.filtered import FilteredModel
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.index import Needs
from covarisk.scenarios.models import Gaussian, ScenarioModel, StudentT

_SAME = 1e-6  # relative: a law is fitted in single precision


class MixedLaws:
    def __init__(
        self,
        markets: Both[Market],
        sources: Both[ScenarioSource],
        horizons: Both[Horizon],
        needs: Needs,
        clock: Clock,
    ) -> None:
        self._markets = Both(with_all_tenors(*markets), with_all_tenors(markets.later, markets.earlier))
        self._sources, self._horizons, self._needs, self._clock = sources, horizons, needs, clock
        self._both = cache(self._models_over)

    def changed(self) -> set[str]:
        old, new = self._both(self._horizons.later)
        if type(old) is not type(new):
            return {SCENARIO_MODEL}
        if isinstance(old, FilteredModel) and isinstance(new, FilteredModel):
            return _filtered_changes(old, new)
        return set() if isinstance(old, Gaussian | StudentT) or self._has_one_past() else {SCENARIO_MODEL}

    def model(self, mix: Mix) -> ScenarioModel:
        both = self._both(self._horizons.at(mix, TIME))
        sizes, days = both.at(mix, VOLATILITY), both.at(mix, CORRELATION)
        if isinstance(both.earlier, FilteredModel) and isinstance(both.later, FilteredModel):
            assert isinstance(sizes, FilteredModel) and isinstance(days, FilteredModel)
            return sizes if sizes is days else sizes.moving_together_as(days)
        return both.at(mix, SCENARIO_MODEL)

    def _models_over(self, horizon: Horizon) -> Both[ScenarioModel]:
        sides = zip(self._markets, self._sources, strict=True)
        return Both(
            *(model_for(market, self._needs, horizon, self._clock, source) for market, source in sides)
        )

    def _has_one_past(self) -> bool:
        (old, new), (since, today) = self._sources, (market.as_of for market in self._markets)
        if not (isinstance(old, PriceHistory) and isinstance(new, PriceHistory)):
            return old == new
        old, new = old.until(since), new.until(today)
        is_alike = (old.dates, old.symbols) == (new.dates, new.symbols)
        return is_alike and np.array_equal(old.adjusted, new.adjusted, equal_nan=True)


def _filtered_changes(old: FilteredModel, new: FilteredModel) -> set[str]:
    then, now = old.law, new.law
    sizes = [np.r_[np.hypot(law.own, law.common), law.recursions.ravel()] for law in (then, now)]
    angles = [np.arctan2(law.common, law.own) for law in (then, now)]
    is_alike = np.array_equal(then.residuals, now.residuals) and np.allclose(angles[0], angles[1], 0, _SAME)
    parts = set() if np.allclose(sizes[0], sizes[1], _SAME, 0) else {VOLATILITY}
    return parts if is_alike else parts | {CORRELATION}
