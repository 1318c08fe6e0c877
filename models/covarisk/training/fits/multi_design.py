"""Design points for a claim on several names: closes drawn from the cover, then scenarios from each."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from covarisk.claims.base import Leg
from covarisk.claims.several_names.multi_name import MultiNameClaim
from covarisk.core.arrays import Array
from covarisk.core.dates import DAYS_A_YEAR, after
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.correlated import Correlated
from covarisk.market.assets import Asset
from covarisk.market.factors import Levels, price_of, vol_of
from covarisk.market.implied import vol_on
from covarisk.market.shifts import levels_after
from covarisk.positions.holding import Holding
from covarisk.scenarios.reach import VOL_DEVIATIONS, price_deviation, vol_range
from covarisk.surfaces.multi_sheet import NEAR_CORRELATION, coordinates_of
from covarisk.surfaces.settings import THIS_CLOSE, Cover
from covarisk.surfaces.sheet import SheetPlan, signature

_NEAR_SHARE = 0.2  # of the points, drawn from the trained close itself
_FAR_SHARE, _FAR_WIDTH, _WIDTH = 0.15, 3.5, 1.6  # scenarios are widened, since tails decide the answer
# For a claim with an outline, whose design is small and so is aimed:
_AIMED_NEAR_SHARE = 0.3
_VERTEX_SHARE = 0.3  # of the other closes have every spot and volatility at an end, where a fit is weakest
_OPPOSED_SHARE = 0.8  # of the names there: volatilities mostly rise as prices fall
_CANDIDATES = 3  # scenarios drawn for each that is kept
_LEAST_RATIO, _FAR_NEED = 0.8, 0.8  # keep calm scenarios in the design, and wild ones from crowding it


class _Points(NamedTuple):
    """Markets, in arrays [names, points]."""

    spots: Array
    vols: Array
    vol_ratios: Array  # of the close, to today's


@dataclass(frozen=True)
class Region:
    """Where one contract will be valued. `identity` holds all of the holding that matters here."""

    holding: Holding = field(compare=False)
    identity: tuple[object, ...]
    horizon_days: int
    cover: Cover

    @classmethod
    def of(cls, holding: Holding, horizon_days: int, cover: Cover) -> "Region":
        correlation = None if holding.correlation is None else holding.correlation.tobytes()
        identity = holding.key, holding.market.model_dump_json(), holding.shares, correlation
        return cls(holding, identity, horizon_days, cover)

    @property
    def is_one_close(self) -> bool:
        return self.cover == THIS_CLOSE

    @property
    def correlation(self) -> Array:
        return self.holding.correlation_matrix

    @property
    def correlation_box(self) -> Array:
        """Each entry's range without a refit: near today's, or else not negative."""
        if self.is_one_close:
            return np.array([self.correlation, self.correlation])
        return np.array([np.minimum(self.correlation - NEAR_CORRELATION, 0), np.ones_like(self.correlation)])

    def drawn_correlation(self, random: np.random.Generator, far: bool) -> Array:
        """Part of the way to another valid matrix: all ones, the identity, or one of random factors."""
        names = len(self.correlation)
        if self.is_one_close or names == 1 or (not far and random.random() < _NEAR_SHARE):
            return self.correlation
        factors = random.normal(random.uniform(0, 1), 1, (names, random.integers(1, names + 2)))
        factors /= np.linalg.norm(factors, axis=1, keepdims=True)
        change = (np.ones((names, names)), np.eye(names), factors @ factors.T)[random.integers(3)]
        change = change - self.correlation
        lowest = self.correlation_box[0] - self.correlation - 0.1
        longest = 1 / max(np.max(change / lowest), 1 if far else np.abs(change).max() / NEAR_CORRELATION, 1)
        drawn: Array = self.correlation + change * longest * min(random.uniform(0.4 * far, 1.15), 1)
        return drawn

    def drawn_legs(
        self,
        plan: "MultiPlan",
        correlations: Array,
        counts: Array,
        random: np.random.Generator,
    ) -> list[Leg]:
        """The plan's leg on its date, for groups of `counts` points.

        A group has one of `correlations`, and one vol for each name that is not lognormal.
        """
        assert isinstance(plan.claim, MultiNameClaim)
        outlined = plan.claim.has_outline
        spare = _CANDIDATES if outlined and not plan.for_today else 1
        groups, firsts = np.repeat(np.arange(len(counts)), spare * counts), spare * (counts.cumsum() - counts)
        leaders, order = firsts[groups], np.arange(len(groups))
        radius = np.sqrt(np.minimum(1.5 * random.random(len(groups)), 1))  # a third reach the cover's edge
        radius[random.random(len(groups)) < (_AIMED_NEAR_SHARE if outlined else _NEAR_SHARE)] = 0.0
        points = close = self._closes(radius, outlined, random)
        width = None
        if not plan.for_today:
            width = np.where(random.random(len(groups)) < _FAR_SHARE, _FAR_WIDTH, _WIDTH)
            # A tenth of independence, as scenarios of a history or an upload have another correlation.
            values, vectors = np.linalg.eigh(0.9 * correlations + 0.1 * np.eye(len(self.correlation)))
            points = self._scenarios(
                close, (vectors * np.sqrt(values)[:, None])[groups], width, leaders, random
            )
        yields = self._yields(radius, width, random)
        leg = self._leg(plan, points, yields, leaders)
        if outlined and width is not None:
            need = np.where(width > _WIDTH, _FAR_NEED, _need(leg, self._leg(plan, close, yields, leaders)))
            order = np.lexsort((random.exponential(size=len(need)) / need, groups))  # a weighted draw
        return [
            _part(leg, order[first : first + count], correlation)
            for first, count, correlation in zip(firsts, counts, correlations, strict=True)
        ]

    def _closes(self, radius: Array, with_vertices: bool, random: np.random.Generator) -> _Points:
        cover, assets = self.cover, self.holding.underlyings
        spot_moves, vol_moves = (_moves(len(assets), radius, random) for _ in range(2))
        if with_vertices:
            at_vertex = (random.random(len(radius)) < _VERTEX_SHARE) & (radius > 0)
            sides = random.choice([-1, 1], (len(assets), at_vertex.sum()))
            spot_moves[:, at_vertex] = sides
            vol_moves[:, at_vertex] = np.where(random.random(sides.shape) < _OPPOSED_SHARE, -sides, sides)
        spots = np.array([[asset.spot] for asset in assets]) * (1 + cover.spot_move * spot_moves)
        vol_ratios = cover.vol_factor**vol_moves
        vols = np.array([[asset.pricing_vol] for asset in assets]) * vol_ratios
        return _Points(spots, vols, vol_ratios)

    def _scenarios(
        self, close: _Points, roots: Array, width: Array, leaders: Array, random: np.random.Generator
    ) -> _Points:
        """One from each close. `roots` [points, names, names] are those of its correlation."""
        horizon, spots, vols = self.horizon_days / DAYS_A_YEAR, close.spots.copy(), close.vols.copy()
        shocks, vol_shocks = np.einsum("pij,sjp->sip", roots, random.standard_normal((2, *spots.shape)))
        today = self.holding.today
        for row, asset in enumerate(self.holding.underlyings):
            if heston := asset.heston:  # the group has one variance, which its prices follow
                apart = math.sqrt(1 - heston.rho**2)
                shocks[row] = heston.rho * vol_shocks[row, leaders] + apart * shocks[row]
            elif asset.surface and asset.vol_of_vol:  # likewise, one scale of the smile
                rho = asset.spot_vol_correlation
                apart, leading = math.sqrt(1 - rho**2), vol_shocks[row, leaders]
                shocks[row], vol_shocks[row] = (
                    rho * leading + apart * shocks[row],
                    apart * leading - rho * shocks[row],
                )
            spots[row] *= np.exp(
                price_deviation(asset, horizon, today) * close.vol_ratios[row] * width * shocks[row]
            )
            moved = _moved_vol(asset, vols[row], horizon, shocks[row], vol_shocks[row])
            if asset.has_term_structure and asset.pricing_vol:
                dates = today, after(today, self.horizon_days), self.holding.position.last_day
                moved = np.asarray(
                    vol_on(asset, *dates, vols[row], moved / vols[row], self.holding.holds_events)
                )
            vols[row] = moved
        return close._replace(spots=spots, vols=vols)

    def _yields(self, radius: Array, width: Array | None, random: np.random.Generator) -> Levels:
        """Rates and dividend yields in the cover and, given a `width`, in a scenario from there."""
        holding, reach, horizon = self.holding, self.cover.yield_reach, self.horizon_days / DAYS_A_YEAR
        moves = dict(zip(("rate", "dividend"), reach * _moves(2, radius, random), strict=True))
        shift = {factor: moves[factor.kind] for factor in holding.factors if factor.kind in moves}
        for currency in sorted({factor.name for factor in shift if factor.kind == "rate"}):
            curve = [factor for factor in shift if factor[:2] == ("rate", currency)]
            move = moves["rate"] if currency == holding.currency else reach * _moves(1, radius, random)[0]
            if width is not None and (rate_vol := max(map(holding.market.scenario_vol, curve))):
                move = move + rate_vol * math.sqrt(horizon) * width * random.standard_normal(len(width))
            shift |= dict.fromkeys(curve, move)
        return levels_after(holding.market, shift)

    def _leg(self, plan: "MultiPlan", points: _Points, yields: Levels, leaders: Array) -> Leg:
        """`leaders` gives the point whose Heston variances and smiles each point takes."""
        holding, levels = self.holding, dict(yields)
        for symbol, asset, spot, vol in zip(
            holding.position.symbols, holding.underlyings, points.spots, points.vols, strict=True
        ):
            is_stepped = asset.heston or asset.surface
            levels |= {price_of(symbol): spot, vol_of(symbol): vol[leaders] if is_stepped else vol}
        at = holding.with_flat_vols.view(after(holding.today, plan.days), levels)
        legs = holding.position.valuation(holding.state, at).legs
        return next(leg for leg in legs if signature(leg.claim, leg.dynamics) == plan.signature)


def _moves(rows: int, radius: Array, random: np.random.Generator) -> Array:
    """Within ±radius, from all alike to all apart. Moves apart fill more dimensions, so get more."""
    together = np.clip(random.uniform(-0.5, 1.1, len(radius)), 0, 1)
    common, apart = random.uniform(-1, 1, len(radius)), random.uniform(-1, 1, (rows, len(radius)))
    clipped: Array = radius * np.clip(1.6 * (together * common + (1 - together) * apart), -1, 1)
    return clipped


def _need(scenario: Leg, close: Leg) -> Array:
    """How much each point needs a label.

    A fit's error goes with the unit in the scenario, and is judged against a loss that goes with the close's.
    """
    ratio = coordinates_of(scenario, outlined=True).unit / coordinates_of(close, outlined=True).unit
    need: Array = np.maximum(ratio, _LEAST_RATIO) ** 2
    return need


def _part(leg: Leg, points: Array, correlation: Array) -> Leg:
    """Some of a leg's points, under another correlation."""
    assert isinstance(leg.dynamics, Correlated)
    x, *conditions = (
        tuple(entry[points] if isinstance(entry, np.ndarray) and entry.ndim else entry for entry in by_name)
        for by_name in (leg.x, *leg.conditions)
    )
    dynamics = replace(leg.dynamics, correlation=tuple(map(tuple, correlation.tolist())))
    return Leg(leg.claim, dynamics, Conditions(*conditions), x, 1.0)


def _moved_vol(asset: Asset, vols: Array, horizon: float, price_shocks: Array, vol_shocks: Array) -> Array:
    if heston := asset.heston:
        low, high = np.transpose([vol_range(asset, vol, horizon) for vol in vols.tolist()])
        move = _WIDTH * heston.sigma * math.sqrt(horizon) / 2
        reached: Array = np.clip(high - VOL_DEVIATIONS / _WIDTH * move + move * vol_shocks, low, high)
        return reached
    rho, deviation = asset.spot_vol_correlation, asset.vol_of_vol * math.sqrt(horizon)
    moved: Array = vols * np.exp(
        _WIDTH * deviation * (rho * price_shocks + math.sqrt(1 - rho**2) * vol_shocks) - deviation**2 / 2
    )
    return moved


@dataclass(frozen=True)
class MultiPlan(SheetPlan):
    region: Region
    days: int  # from today
