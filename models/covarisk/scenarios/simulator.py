"""From a scenario model's motion to prices, extremes, volatilities, rates and spreads up to the horizon."""

import copy
import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.core.kernels import kernel
from covarisk.market.factors import Factor, price_of, vol_of
from covarisk.market.market import Market
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.bridge import bridge, running_extremes, take_off_dividends
from covarisk.scenarios.heston import heston_paths
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.mixing import Mixer, mixer_among
from covarisk.scenarios.models import Motion, ScenarioModel
from covarisk.scenarios.uploaded import UploadedRows

_FLOATS_A_CHUNK = 2**19  # about what stays in a core's caches
_SMALLEST_CHUNK, _LARGEST_CHUNK = 256, 4096  # scenarios
# A large book's tables leave the caches between chunks, so a chunk must read each often, memory allowing.
_CHUNK_FOR_TABLES, _MOST_FLOATS = 1024, 2**23
# `moves_cost` is the time of `moves` over that of a valued scenario. Measured, in the time of one move:
_ROWS_TO_SCREEN, _ROWS_TO_RANK = 15, 60
_LARGEST_LOG_VOL_MOVE = np.float32(10)  # keeps float32 finite under fat tails


class Simulator:
    """Draws the horizon first and fills in earlier dates after it, so that few normals drive the loss."""

    def __init__(self, market: Market, index: ScenarioIndex, model: ScenarioModel) -> None:
        self.index, self._model, self._market = index, model, market
        drivers, vol_prices = list(index.drivers), [price_of(vol.name) for vol in index.shocked_vols]
        self._mixer = self._mixer_of(drivers if model.mixes_ends else ())
        self._path_mixer = self._mixer_of(drivers[: index.path_count])
        self._vol_mixer = self._mixer_of(() if model.draws_vols else vol_prices)
        self._times = np.array([years(index.start, day) for day in index.steps])

        self._vol = model.vols(index, market)
        self._drift = np.array([*map(market.drift, drivers)])
        self._drift -= np.where([factor.moves_by_ratio for factor in drivers], self._vol**2 / 2, 0)
        # Rates and spreads have no path, and their rows hold levels.
        by_difference = [factor for factor in drivers if not factor.moves_by_ratio]
        self._level_rows = [*map(index.row, by_difference)]
        self._levels = np.array([*map(market.level, by_difference)], np.float32)[:, None]
        self._dividends = dividends_gone_ex(market, index)
        hestons = self._places(index.heston)
        self._vol[hestons], self._drift[hestons] = 1.0, 0.0  # bare Brownian motions

        self._extremes = (self._places(index.highs), Lane.HIGHS, 1), (self._places(index.lows), Lane.LOWS, -1)
        self._vol_drivers = self._places(vol_prices)
        shocked = [market.asset(price.name) for price in vol_prices]
        terms = [(asset.pricing_vol, asset.vol_of_vol, asset.spot_vol_correlation) for asset in shocked]
        self._vol_terms = np.array(terms, np.float32).reshape(-1, 3)

        self._price_dimensions = model.dimensions(self._mixer)
        self._first_variance = self._price_dimensions + self._vol_mixer.dimensions
        self._first_event = self._first_variance + len(index.heston)
        # Rows already hold whatever jumps they have.
        self._events = [] if isinstance(model, UploadedRows) else _events(market, index)
        self.dimensions = self._first_event + len(self._events)
        self._count_moves()
        floats = max(len(index.steps) * len(drivers), 1)
        for_tables = min(_CHUNK_FOR_TABLES, _MOST_FLOATS // max(index.size, 1))
        fitting = min(max(_FLOATS_A_CHUNK // floats, for_tables, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        self.chunk_size = int(2 ** math.floor(math.log2(fitting)))

    def under(self, model: ScenarioModel) -> Self:
        """The same, under a model of the same kind and sizes."""
        other = copy.copy(self)
        other._model = model
        other._count_moves()
        return other

    def _count_moves(self) -> None:
        index, others = self.index, len(self.index.heston) + len(self._events)
        if sketching := self._model.sketching(index):
            self.move_count, self.moves_cost = sketching[0] + others, sketching[1]
            return
        # A model that draws its own rows has no moves that the latent normals fix.
        moves = len(index.drivers) + len(index.shocked_vols) + others
        self.move_count = moves if self._price_dimensions else 0
        self.moves_cost = (self.move_count + _ROWS_TO_SCREEN) / (
            2 * self.move_count + 1.5 * index.size + _ROWS_TO_RANK
        )

    def market_direction(self) -> Array:
        """The direction of the latent normals in which all drivers rise."""
        direction, together = np.zeros(self.dimensions), self._model.rising(self._mixer)
        if len(together) <= self._price_dimensions:
            direction[: len(together)] = together
        return direction

    def moves(self, latent: Array) -> Array:
        """[move_count, n]: each driver's and volatility's shock, under a model that draws nothing else."""
        of_drivers, of_vols, _ = self._split(latent)
        ends = self._model.ends(self.index, self._mixer, of_drivers)
        if self.dimensions == self._price_dimensions:
            return ends
        return np.concatenate([ends, self._vol_mixer.mix(of_vols), latent[self._first_variance :]])

    def plain(self, random: ChunkRandom, count: int) -> Scenarios:
        """Scenarios from the model's own law."""
        return self.scenarios(random.normals(Lane.LATENT, self.dimensions, count), random)

    def still(self) -> Scenarios:
        """The one scenario in which only time passes, and prices fall by nothing but their dividends."""
        index = self.index
        scenario = Scenarios(index, np.zeros((index.size, 1), np.float32))
        take_off_dividends(scenario.block[: index.first_high], index.path_count, self._dividends)
        for factor in index.lows:
            for day in index.steps:
                scenario.of(factor, day, "low")[:] = scenario.of(factor, day)
        for factor in *index.drivers, *index.vols:
            if factor.kind != "price":
                scenario.of(factor)[:] = self._market.level(factor)
        return scenario

    def scenarios(self, latent: Array, random: ChunkRandom) -> Scenarios:
        """The scenarios that latent normals [dimensions, n] stand for."""
        index, count, steps = self.index, latent.shape[1], len(self._times)
        of_drivers, of_vols, of_variances = self._split(latent)
        motion = self._model.motion(index, self._mixer, of_drivers, random)
        scale = np.ones(count, np.float32) if motion.scale is None else motion.scale
        scenarios = Scenarios(index, np.empty((index.size, count), np.float32))
        closes, highs, lows, vols = np.split(
            scenarios.block, [index.first_high, index.first_low, index.first_vol]
        )

        self._fill_closes(closes, motion, scale, random)
        self._fill_implied_vols(vols[: len(self._vol_drivers)], motion, scale, of_vols)
        heston_paces = self._turn_to_heston(scenarios, of_variances, scale, random)
        for (rows, size), normals in zip(self._events, latent[self._first_event :], strict=True):
            closes[rows] += np.float32(size) * normals - np.float32(size**2 / 2)
        for out, (places, lane, side) in zip((highs, lows), self._extremes, strict=True):
            random.fill_exponentials(lane, draws := out.reshape(steps, len(places), count))
            if motion.pace is not None:
                draws *= motion.pace if len(places) == index.path_count else motion.pace[:, places]
            for place, pace in heston_paces.items():
                draws[:, places == place] *= pace[:, None]
            law = self._times, self._vol, scale, self._dividends
            running_extremes(closes, index.path_count, places, *law, side, draws)
        take_off_dividends(closes, index.path_count, self._dividends)
        scenarios.block[self._level_rows] += self._levels
        return scenarios

    def _split(self, latent: Array) -> tuple[Array, Array, Array]:
        """The normals of the drivers, of implied volatilities and of Heston variances."""
        first_vol, first_variance = self._price_dimensions, self._first_variance
        return (
            latent[:first_vol],
            latent[first_vol:first_variance],
            latent[first_variance : self._first_event],
        )

    def _places(self, factors: Iterable[Factor]) -> Array:
        return np.array([self.index.drivers[factor] for factor in factors], np.int64)

    def _mixer_of(self, factors: Iterable[Factor]) -> Mixer:
        return mixer_among(self._model.dependence(self._market), [factor.id for factor in factors])

    def _fill_closes(self, closes: Array, motion: Motion, scale: Array, random: ChunkRandom) -> None:
        paths, steps, count = self.index.path_count, len(self._times), len(scale)
        closes[self.index.first_end :] = motion.end
        earlier = closes[: self.index.first_end].reshape(steps - 1, paths, count)
        if motion.earlier is None:
            noise = random.normals(Lane.BRIDGE, steps - 1, self._path_mixer.dimensions, count)
            for step in range(steps - 1):
                earlier[step] = self._path_mixer.mix(noise[step])
        else:
            earlier[:] = motion.earlier
        bridge(closes, paths, self._times, self._drift, self._vol, scale, motion.earlier is None)

    def _turn_to_heston(
        self, scenarios: Scenarios, latent: Array, scale: Array, random: ChunkRandom
    ) -> dict[int, Array]:
        """Turns Heston names' Brownian motions into prices and √v. Returns each one's variance by step."""
        index, (names, count), steps = self.index, latent.shape, len(self._times)
        if not names:
            return {}
        noise = random.normals(Lane.VARIANCE, steps, names, count)
        noise[-1] = latent
        standard = np.zeros(names), np.ones(names), np.ones_like(scale)
        bridge(noise.reshape(-1, count), names, self._times, *standard, True)
        paces = {}
        for name, factor in enumerate(index.heston):
            rows = [index.row(factor, day) for day in index.steps]
            asset = self._market.asset(factor.name)
            motions = scenarios.block[rows] / scale, noise[:, name]
            log_growth, pace, vol = heston_paths(asset, self._times, *motions, scale, self._model.stretch)
            scenarios.block[rows], paces[index.drivers[factor]] = log_growth, pace
            scenarios.of(vol_of(factor.name))[:] = vol
        return paces

    def _fill_implied_vols(self, vols: Array, motion: Motion, scale: Array, latent: Array) -> None:
        if not len(vols):
            return
        if motion.vols is None:
            vol_noise, time = self._vol_mixer.mix(latent), self._times[-1] * self._model.stretch
            _log_vols(vols, motion.end, self._vol_drivers, scale, vol_noise, self._vol_terms, time)
        else:
            np.clip(motion.vols, -_LARGEST_LOG_VOL_MOVE, _LARGEST_LOG_VOL_MOVE, out=vols)
        np.exp(vols, out=vols)
        vols *= self._vol_terms[:, :1]


def _events(market: Market, index: ScenarioIndex) -> list[tuple[list[int], float]]:
    """For each event inside the horizon, the rows of the closes that it moves, and its deviation."""
    return [
        ([index.row(price_of(symbol), day) for day in days if day >= date], size)
        for symbol in index.symbols
        for days in [index.steps if index.place(symbol) < index.path_count else [index.end]]
        for date, size in market.asset(symbol).events_in(index.start, index.end).items()
    ]


@kernel
def _log_vols(
    out: Array, price_motion: Array, drivers: Array, scale: Array, vol_noise: Array, terms: Array, time: float
) -> None:
    """Their log growth, ν√τ ε − ν²τ/2, with ε = ρ z + √(1 − ρ²) z′. `terms` has each one's vol, ν and ρ."""
    for name in range(len(out)):
        deviation, rho = terms[name, 1] * math.sqrt(time), terms[name, 2]
        with_price, apart = np.float32(deviation * rho), np.float32(deviation * math.sqrt(1 - rho * rho))
        mean = np.float32(-(deviation**2) / 2)
        row = out[name]
        price = price_motion[drivers[name]]
        noise = vol_noise[name]
        for scenario in range(len(row)):
            move = mean + with_price * price[scenario] * scale[scenario] + apart * noise[scenario]
            row[scenario] = move if move < _LARGEST_LOG_VOL_MOVE else _LARGEST_LOG_VOL_MOVE


def dividends_gone_ex(market: Market, index: ScenarioIndex) -> Array:
    """[steps, drivers]: the cash dividends so far, as a share of today's price."""
    shares = np.zeros((len(index.steps), len(index.drivers)))
    for symbol in index.symbols:
        asset = market.asset(symbol)
        for ex_date, amount in asset.dividends_in(index.start, index.end).items():
            shares[[day >= ex_date for day in index.steps], index.place(symbol)] += amount / asset.spot
    return shares
