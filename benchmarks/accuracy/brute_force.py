"""The measures of a small pair of books by Black-Scholes and sheer numbers. It uses nothing of covarisk.

A pair is in the API's JSON: shares and Europeans that expire no sooner than the horizon, on two underlyings.
The given book holds one of them, called X here. A scenario is four normals: X's price and volatility shocks,
then what is left of those of the other, Y.
"""

import datetime as dt

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

LEVEL = 0.95
_POINTS = 2**17
_EDGE = 5.5  # of the grid of X's shocks, in deviations
_THIN = 0.03  # the share kept of the points in the cells that a level set crosses
_BAND = 0.04  # in normal scores, either side of CoVaR
_LEAST_ATOM = 0.002  # of conditional probability


class Book:
    def __init__(self, pair, side):
        self.market, self.positions = pair["market"], pair[side]["positions"]
        self.horizon, self.x = pair["horizon_days"], pair["given"]["positions"][0]["underlying"]

    def days_left(self, position):
        expiry, today = map(dt.date.fromisoformat, (position["expiry"], self.market["as_of"]))
        return (expiry - today).days - self.horizon

    def has_vol_risk(self):
        lasting = any("expiry" in position and self.days_left(position) for position in self.positions)
        return lasting and self.market["underlyings"][self.x].get("vol_of_vol", 0) > 0

    def quotes(self, normals, symbol):
        """The price and the implied volatility at the horizon."""
        terms, root = self.market["underlyings"][symbol], np.sqrt(self.horizon / 365)
        shocks, correlation = normals[:2], self.market["correlation"]["matrix"][0][1]
        if symbol != self.x:
            shocks = correlation * shocks + np.sqrt(1 - correlation**2) * normals[2:]
        rho, move = terms.get("spot_vol_correlation", -0.7), terms["vol"] * root
        vol_move, vol_shock = (
            terms.get("vol_of_vol", 0) * root,
            rho * shocks[0] + np.sqrt(1 - rho**2) * shocks[1],
        )
        price = terms["spot"] * np.exp(move * shocks[0] - move**2 / 2)
        return price, terms["vol"] * np.exp(vol_move * vol_shock - vol_move**2 / 2)

    def parts(self, position, price, vol, days_back=0):
        """A value as cash + shares · price + time value, which keeps the tiniest time value exact."""
        units = position["quantity"] * position.get("multiplier", 1)
        if position["type"] == "stock":
            return 0.0, units, 0.0
        years, sign = (self.days_left(position) + days_back) / 365, 1 if position["option"] == "call" else -1
        strike, time_value = position["strike"] * np.exp(-self.market["rate"] * years), 0.0
        if years:
            outside, total_vol = np.where(price < strike, 1, -1), vol * np.sqrt(years)
            d = np.log(price / strike) / total_vol + total_vol / 2
            time_value = outside * (price * ndtr(outside * d) - strike * ndtr(outside * (d - total_vol)))
        shares = units * sign * (sign * (price - strike) > 0)
        return -shares * strike, shares, units * time_value

    def losses(self, normals):
        """Each position's loss, and the book's as a complex number: its float, then what that rounds away.

        NumPy orders complex numbers by their real parts and then the rest, so nearly flat losses rank truly.
        """
        by_position, cash, linear, time_value = [], 0.0, 0.0, 0.0
        for symbol in sorted({position["underlying"] for position in self.positions}):
            terms, (price, vol), shares = self.market["underlyings"][symbol], self.quotes(normals, symbol), 0
            for place, position in enumerate(self.positions):
                if position["underlying"] == symbol:
                    then = self.parts(position, price, vol)
                    now = self.parts(position, terms["spot"], terms["vol"], self.horizon)
                    today = now[0] + now[1] * terms["spot"] + now[2]
                    by_position.append((place, today - then[0] - then[1] * price - then[2]))
                    cash, shares, time_value = cash + today - then[0], shares + then[1], time_value + then[2]
            linear = linear + shares * price
        intrinsic = np.round(cash, 6) - linear  # two wings with one cap must tie
        total = intrinsic - time_value
        return np.array([loss for _, loss in sorted(by_position)]), total + 1j * (
            intrinsic - total - time_value
        )

    def loss(self, normals):
        return self.losses(normals)[1]


def truths(pair, seed=0, replicates=4):
    """{name: (value, standard error)} for the eight measures, and lists of both for `contributions`."""
    generator = np.random.default_rng(seed)
    books = Book(pair, "given"), Book(pair, "portfolio")
    runs = [_replicate(*books, generator) for _ in range(replicates)]
    found = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    return {
        name: (values.mean(0).tolist(), (values.std(0, ddof=1) / np.sqrt(replicates)).tolist())
        for name, values in found.items()
    }


def _replicate(given, portfolio, generator):
    normals = ndtri(_uniforms(4, 2 * _POINTS, generator))
    a, b = given.loss(normals), portfolio.loss(normals)
    given_var, var = _quantile(a, LEVEL), _quantile(b, LEVEL).real
    in_tail = portfolio.loss(_completed(normals[:2, a >= given_var], None, generator))
    covar_tail = _quantile(in_tail, LEVEL)
    by_position, stressed = portfolio.losses(_where_equal(given, given_var, normals, a, generator))
    calm = portfolio.loss(_where_equal(given, _quantile(a, 0.5), normals, a, generator))
    covar = _quantile(stressed, LEVEL)
    near = stressed == covar
    if near.mean() < _LEAST_ATOM:  # an atom counts whole
        middle = ndtri(LEVEL) * (1 + _BAND**2 / 3)  # the band's lower half is the likelier
        low, high = (_quantile(stressed, ndtr(middle + side * _BAND)) for side in (-1, 1))
        near = (stressed >= low) & (stressed <= high)
    return {
        "given_var": given_var.real,
        "var": var,
        "es": var + np.maximum(b.real - var, 0).mean() / (1 - LEVEL),
        "covar": covar.real,
        "delta_covar": covar.real - _quantile(calm, LEVEL).real,
        "covar_tail": covar_tail.real,
        "coes": in_tail[in_tail >= covar_tail].real.mean(),
        "mes": in_tail.real.mean(),
        "contributions": by_position[:, near].mean(1),
    }


def _where_equal(given, loss, normals, losses, generator):
    """Scenarios in which the given book loses `loss`: an atom, or a very thin slab about the level set."""
    if np.count_nonzero(ties := losses == loss) > 20:
        return _completed(normals[:2, ties], None, generator)
    shape = np.array([512, 512] if given.has_vol_risk() else [2**14, 1])
    corners = np.array(np.meshgrid(*(np.linspace(0, 1, size + 1) for size in shape), indexing="ij"))
    above = (given.loss(_EDGE * (2 * corners - 1)) > loss).astype(int)
    crossed = (above[1:, 1:] + above[1:, :-1] + above[:-1, 1:] + above[:-1, :-1]) % 4 > 0
    cells = np.argwhere(binary_dilation(crossed, np.ones((3, 1))))
    picks, *within = _uniforms(3, 2 * _POINTS, generator)
    points = _EDGE * (2 * (cells[(picks * len(cells)).astype(int)] + np.transpose(within)) / shape - 1).T
    gaps = given.loss(points) - loss
    gaps = np.abs(gaps.real + gaps.imag)
    slab = points[:, gaps <= np.quantile(gaps, _THIN)]
    if shape[1] == 1:  # the volatility shock is free
        scenarios = _completed(slab, np.exp(-(slab[0] ** 2) / 2), generator)
        scenarios[1] = ndtri(generator.permutation(_uniforms(1, _POINTS, generator)[0]))
        return scenarios
    return _completed(slab, np.exp(-np.sum(slab**2, 0) / 2), generator)


def _completed(shocks, weights, generator):
    """Equally likely scenarios: X's shocks are drawn from these, and Y's afresh."""
    order, uniforms = np.argsort(shocks[0]), _uniforms(3, _POINTS, generator)
    running = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
    return np.vstack(
        [shocks[:, order[np.searchsorted(running, uniforms[0] * running[-1])]], ndtri(uniforms[1:])]
    )


def _uniforms(dimensions, count, generator):
    return qmc.Sobol(dimensions, seed=generator).random(count).T + 2.0**-31


def _quantile(losses, level):
    place = int(np.ceil(level * len(losses))) - 1
    return np.partition(losses, place)[place]
