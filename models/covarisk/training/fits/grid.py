"""Fitting the default sheet: labels on a grid of knots and Chebyshev nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from covarisk.claims.base import Claim
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.surfaces.grid_sheet import GridSheet, chebyshev_nodes
from covarisk.surfaces.settings import Pricing
from covarisk.surfaces.sheet import REPLICATES, SheetPlan
from covarisk.training.fits.labels import Labeller

_LARGEST_LABEL = 1e30  # labels are stored in float32
_ONE_NODE = 99  # as nodes that an axis gives up: all but one
# From fine to coarse: the gap between knots in total vols, and how many nodes each axis gives up.
_LEVELS = ((0.25, 0), (0.35, 0), (0.5, 1), (0.8, 2), (1.5, 3), (6.0, _ONE_NODE))
_NO_CARRY_KNOTS = 3  # a level that gives up this many nodes is too coarse for further knots under carry
# A finer level pays only while label noise is small. The first three need a claim's usual paths over these;
# the rest are last resorts, and need only so many paths.
_PATH_DIVISORS, _LAST_RESORT_PATHS = (4, 8, 12), (8, 2, 0)
_FAR_CARRY = 1.5  # total vols between spot and forward: the bend has then left the knots around the strike

# Chebyshev nodes along an axis. A range of rounding needs one, a narrow range a line, and others a parabola
# and more nodes as they widen, up to a count past which labels cost more than they gain.
_CURVED_NODES, _MOST_VOL_NODES, _MOST_YIELD_NODES = 3, 16, 7
_SAME_VOL, _NARROW_VOLS = 1e-12, 0.01  # in log total vol
_SAME_YIELD, _NARROW_YIELDS, _WIDE_YIELDS = 1e-9, 0.02, 0.5  # in total vols that the forward moves
_NODES_A_LOG_VOL, _NODES_A_VOL, _NODES_A_SHIFT = 3, 4, 1.5  # for each unit of the range
_FAR_OUT_NODES = ((8, 3), (3, 2))  # further nodes, from this ratio of the widest total vol to the narrowest
_NODES_FOR_KINK = 4  # further yields for early exercise, which starts to pay at 0 and near the other yield
_NODES_FOR_CARRY = 3  # further vols where carry needs knots: a barrier's reflection has carry / vol² in it


@dataclass(frozen=True)
class GridJob:
    """Everything that determines one sheet. Equal jobs are run once."""

    plan: SheetPlan
    level: int
    paths: int  # for each design point and replicate
    pricing: Pricing
    seed: int

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.plan.symbols

    def run(self, labeller: Labeller) -> GridSheet:
        plan, grid = self.plan, _Grid(self.plan, self.level)
        x, conditions = grid.design()
        exact = plan.claim.formula(x, plan.dynamics, conditions) if self.pricing == "auto" else None
        if exact is not None:
            labels, payoffs = exact[None], 0
        else:
            labels = labeller.replicated(plan.claim, plan.dynamics, x, conditions, self.paths, REPLICATES)
            payoffs = grid.size * self.paths * REPLICATES
        if not np.abs(labels).max() < _LARGEST_LABEL:
            raise InputError(
                f"a contract on {plan.symbols[0]} cannot be valued: its volatility times the root of its "
                f"life reaches {plan.high.total_vol:.3g}"
            )
        box = np.array([plan.low, plan.high], float).T.copy()
        shaped = np.array(labels, np.float32).reshape(len(labels), *grid.counts, -1)
        return GridSheet(
            plan.signature, payoffs, box, plan.claim.scales_with_vol, grid.log_vol_axis, grid.knots, shaped
        )


def grid_jobs(
    plans: Sequence[SheetPlan], pricing: Pricing, inner_paths: int | None, seed: int
) -> list[GridJob]:
    """One contract's jobs. Its horizon sheets share `inner_paths` payoffs, and today's get as many again."""
    plans = [replace(plan, x_range=(None, None)) for plan in plans]  # a grid spans every price
    if inner_paths is None or (pricing == "auto" and all(_has_formula(plan) for plan in plans)):
        return [GridJob(plan, 0, plan.claim.default_paths(plan.dynamics), pricing, seed) for plan in plans]
    wanted = max(plan.claim.default_paths(plan.dynamics) for plan in plans)
    for level in range(len(_LEVELS)):
        points = max(
            sum(_Grid(plan, level).size for plan in plans if plan.for_today == side) for side in (True, False)
        )
        paths = inner_paths // (REPLICATES * points)
        if paths >= (*(wanted // divisor for divisor in _PATH_DIVISORS), *_LAST_RESORT_PATHS)[level]:
            break
    return [GridJob(plan, level, max(paths, 1), pricing, seed) for plan in plans]


def _has_formula(plan: SheetPlan) -> bool:
    conditions = Conditions(*(np.array([bound]) for bound in plan.high))
    return plan.claim.formula(np.zeros((1, 1)), plan.dynamics, conditions) is not None


@lru_cache(4096)
def _knots(claim: Claim, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
    return claim.knots(dynamics, total_vols, gap)


def _vol_nodes(narrowest: float, widest: float, in_logs: bool) -> int:
    stretch = math.log(widest / narrowest)
    if stretch < _NARROW_VOLS:
        return 1 if stretch < _SAME_VOL else 2
    if in_logs:
        return min(_CURVED_NODES + math.ceil(_NODES_A_LOG_VOL * stretch), _MOST_VOL_NODES)
    # Near expiry or under a moving volatility, scenarios end many total vols from the strike. A put is
    # 1 − exp(total vol · knot) there, and a call is the small difference between that and the forward.
    far_out = next((nodes for ratio, nodes in _FAR_OUT_NODES if widest >= ratio * narrowest), 0)
    return min(_CURVED_NODES + math.ceil(_NODES_A_VOL * (widest - narrowest)) + far_out, _MOST_VOL_NODES)


def _yield_nodes(claim: Claim, low: float, high: float, total_vol: float) -> int:
    """For a rate or dividend, by how many total vols its range moves the forward."""
    shift = (high - low) / total_vol
    if shift < _NARROW_YIELDS:
        return 1 if shift < _SAME_YIELD else 2
    for_kink = _NODES_FOR_KINK if claim.has_early_exercise and (low < 0 < high or shift > _WIDE_YIELDS) else 0
    return min(_CURVED_NODES + int(_NODES_A_SHIFT * shift), _MOST_YIELD_NODES) + for_kink


class _Grid:
    def __init__(self, plan: SheetPlan, level: int) -> None:
        self._plan, (gap, fewer) = plan, _LEVELS[level]
        claim, low, high = plan.claim, plan.low, plan.high
        self.knots = _knots(claim, plan.dynamics, (low.total_vol, high.total_vol), gap)
        carry = (low.rate + high.rate - low.dividend - high.dividend) / 2
        usual_knots = len(self.knots)
        if abs(carry) > _FAR_CARRY * low.total_vol and fewer < _NO_CARRY_KNOTS:
            self.knots = claim.knots_under_carry(self.knots, carry)
        # With no rates, a lognormal curve in x / total vol is almost linear in the total vol.
        has_rates = any((low.rate, high.rate, low.dividend, high.dividend))
        self.log_vol_axis = has_rates or not (claim.scales_with_vol and plan.dynamics.lognormal)
        vol_nodes = _vol_nodes(low.total_vol, high.total_vol, self.log_vol_axis)
        if len(self.knots) > usual_knots and plan.dynamics.lognormal and vol_nodes >= _CURVED_NODES:
            vol_nodes += _NODES_FOR_CARRY
        wanted = (
            vol_nodes,
            _yield_nodes(claim, low.rate, high.rate, low.total_vol),
            _yield_nodes(claim, low.dividend, high.dividend, low.total_vol),
        )
        self.counts = tuple(
            1 if fewer == _ONE_NODE else max(count - fewer, min(count, 2)) for count in wanted
        )
        self.size = math.prod(self.counts) * len(self.knots)

    def design(self) -> tuple[Array, Conditions]:
        """x [nodes, knots] and the conditions [nodes]."""
        axes = [*map(chebyshev_nodes, self._plan.low, self._plan.high, self.counts)]
        if self.log_vol_axis:
            ends = math.log(self._plan.low.total_vol), math.log(self._plan.high.total_vol)
            axes[0] = np.exp(chebyshev_nodes(*ends, self.counts[0]))
        conditions = Conditions(*(axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")))
        unit = (
            conditions.total_vol if self._plan.claim.scales_with_vol else np.ones_like(conditions.total_vol)
        )
        return np.outer(unit, self.knots), conditions
