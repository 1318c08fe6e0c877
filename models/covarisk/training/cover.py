"""Whether a later close is one that a model was trained and validated for."""

from covarisk.market.closes import split_ratio
from covarisk.market.factors import Factor
from covarisk.market.view import MarketView
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.model import Model
from covarisk.surfaces.sheet import SLACK


class CoverCheck:
    def __init__(self, model: Model, ledger: Ledger) -> None:
        self._cover, self._then, self._now = model.settings.cover, model.market, ledger.market
        self._splits = ledger.closes.splits
        self._known: dict[Factor, bool] = {}

    def holds(self, holding: Holding) -> bool:
        """An exchange rate that only converts its value needs no cover."""
        if not 0 <= (self._now.as_of - self._then.as_of).days <= self._cover.days:
            return False
        for factor in holding.position.factors(holding.market, holding.currency):
            if factor not in self._known:
                self._known[factor] = self._is_inside(factor)
            if not self._known[factor]:
                return False
        return True

    def _is_inside(self, factor: Factor) -> bool:
        cover, then, new = self._cover, self._then, self._now.level(factor)
        if factor.kind == "rate":  # by its tenor, which the older curve may not have
            currency = factor.name if then.currency else then.base
            old = MarketView(then, then.as_of).zero_rate(currency, factor.tenor)
        elif factor.name in then.underlyings or (factor.kind != "dividend" and then.has_asset(factor.name)):
            old = then.level(factor)
        else:
            return False
        if factor.kind == "price":
            new *= split_ratio(self._splits, factor.name, then.as_of, self._now.as_of)
            return bool(abs(new / old - 1) <= cover.spot_move + SLACK)
        if factor.kind == "vol":
            return bool(old / cover.vol_factor - SLACK <= new <= old * cover.vol_factor + SLACK)
        return bool(abs(new - old) <= cover.yield_reach + SLACK)
