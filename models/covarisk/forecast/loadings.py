"""The correlation of many underlyings in factor form, in time and memory that grow with their number.

Sources are orthonormal series of days. The first span the moves of rates, spreads and exchange rates, which
so keep their correlations whole. The rest are the principal components of what underlyings do besides.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.forecast.moments import FEWEST_RETURNS, SLOW_DECAY, pairwise
from covarisk.market.history import PriceHistory, kind_of

_MOST_COMPONENTS = 30  # enough for a market and its industries
_DAYS_A_COMPONENT = 10
_ROUNDS = 3  # of filling in the days that some names lack
_NAMES_AT_ONCE = 256
_LEAST_VARIANCE = 1e-6
_CLUSTER_ERRORS = 5.5  # standard errors: among millions of pairs, chance gives about five
_DECIMALS = 4  # far below the sampling error


def factor_form(past: PriceHistory, notes: list[str]) -> dict[str, Any]:
    """The fields of a `Correlation`."""
    is_priced = np.array([kind_of(symbol) == "closes" for symbol in past.symbols])
    levels = past.additive()
    moves = np.diff(levels[~np.isnan(levels[:, is_priced]).all(1)], axis=0)
    is_short = (~np.isnan(moves)).sum(0) < FEWEST_RETURNS
    short = [past.symbols[place] for place in np.flatnonzero(is_short)]
    if is_short[is_priced].all():
        raise InputError(f"{listed(short)}: too few moves on the same dates to estimate a correlation")
    if short:
        notes.append(
            f"Too few moves on the same dates as the others for {listed(short)}: an underlying is given the "
            "mean loadings, and any other factor none."
        )
    moves[:, is_short] = np.nan
    weights = SLOW_DECAY ** np.arange(len(moves))[::-1]
    weights /= weights.sum()
    (scores, has), (others, _) = (_scores(moves[:, side], weights) for side in (is_priced, ~is_priced))

    filled = np.where(has, scores, scores.sum(1, keepdims=True) / np.maximum(has.sum(1, keepdims=True), 1))
    vectors, sizes, _ = np.linalg.svd(others, full_matrices=False)
    given = vectors[:, sizes**2 > _LEAST_VARIANCE]
    for _ in range(1 if has.all() else _ROUNDS):
        components, noise_shares = _components(filled, given)
        sources = np.hstack([given, components])
        fitted, variances = _regressed(scores, has, sources, weights)
        np.copyto(filled, sources @ fitted.T, where=~has)
    common = np.zeros((len(is_priced), sources.shape[1]))
    common[is_priced] = _shrunk(fitted / np.sqrt(variances)[:, None], noise_shares)
    common[~is_priced] = others.T @ sources / np.maximum(np.linalg.norm(others, axis=0), 1e-300)[:, None]
    # Towards 0, so that no row outgrows 1. Neighbouring tenors differ by little, and need more digits.
    scale = 10.0 ** np.where(is_priced, _DECIMALS, 2 * _DECIMALS)[:, None]
    common = np.trunc(common * scale) / scale + 0.0

    symbols, priced = past.symbols_of("closes"), np.flatnonzero(is_priced)
    clusters = [
        dict(zip((symbols[name] for name in names), loadings.tolist(), strict=True))
        for names in _close_names((scores - sources @ fitted.T) * has, has, weights)
        if (loadings := _cluster_loadings(moves[:, priced[names]], common[priced[names]])).any()
    ]
    notes.append(
        f"The correlation of these {len(symbols):,} underlyings is in factor form, with no matrix: loadings "
        f"on {sources.shape[1]} common sources, and {len(clusters)} clusters of names that move closely "
        "together. Weaker links between two names are left out."
    )
    return {"symbols": past.symbols, "loadings": common, "clusters": clusters or None}


def _scores(moves: Array, weights: Array) -> tuple[Array, Array]:
    """Weighted moves in units of each one's deviation, with 0 on the days that it lacks; and its days."""
    has = ~np.isnan(moves)
    scores = np.where(has, moves, 0) * np.sqrt(weights)[:, None]
    squares = np.einsum("ij,ij->j", scores, scores)
    scores *= np.sqrt(np.divide(weights @ has, squares, out=np.zeros_like(squares), where=squares > 0))
    return scores, has


def _components(scores: Array, given: Array) -> tuple[Array, Array]:
    """[days, components] apart from the `given` sources, and the share of each one's variance that is noise.

    The largest one that is left out measures the noise.
    """
    days, names = scores.shape
    count = max(min(_MOST_COMPONENTS, days // _DAYS_A_COMPONENT, names // 3), 1)
    gram = scores @ scores.T
    for _ in range(2):  # from the left, and from the right
        gram = (gram - given @ (given.T @ gram)).T
    values, vectors = eigh(gram, subset_by_index=(days - count - 1, days - 1))
    kept = np.flatnonzero(values[1:] > _LEAST_VARIANCE)[::-1] + 1
    signs = np.where(scores.sum(1) @ vectors[:, kept] < 0, -1, 1)
    return vectors[:, kept] * signs, max(values[0], 0) / values[kept]


def _shrunk(loadings: Array, noise_shares: Array) -> Array:
    """Noise in a component would pass for a hedge. A name with little own variance has little noise."""
    own_variances = np.maximum(1 - np.sum(loadings**2, 1), _LEAST_VARIANCE)
    noise = np.minimum(own_variances / own_variances.mean(), 1)[:, None] * noise_shares
    loadings[:, loadings.shape[1] - len(noise_shares) :] *= 1 - noise**2  # spares the strong ones
    return loadings


def _regressed(scores: Array, has: Array, sources: Array, weights: Array) -> tuple[Array, Array]:
    """Each name's loadings [names, sources], and its variance over all days.

    A name that lacks days is regressed on those that it has, with the other names' loadings as its prior.
    """
    loadings, shares = scores.T @ sources, weights @ has
    squares = np.einsum("ij,ij->j", scores, scores)
    variances, partial = np.ones(len(loadings)), np.flatnonzero(~has.all(0))
    typical = loadings[shares >= np.median(shares[shares > 0])]
    mean, scatter = typical.mean(0), typical.var(0) + _LEAST_VARIANCE
    usual_own = max(1 - np.mean(np.sum(typical**2, 1)), _LEAST_VARIANCE)
    for name in partial:
        seen, score = sources[has[:, name]], scores[has[:, name], name]
        if not squares[name]:
            loadings[name] = 0 if len(seen) else mean
            continue
        own_variance, weight = usual_own, weights[has[:, name]]
        gram, day_weight = seen.T @ seen, weight @ weight / shares[name]
        for _ in range(2):  # its own variance sets the prior's pull, and follows from the fit
            # The days that it has count in full. The prior stands in for the rest.
            prior = np.diag(own_variance * day_weight * (1 - shares[name]) / scatter)
            inverse = np.linalg.inv(gram + prior + _LEAST_VARIANCE**2 * np.eye(len(mean)))
            loadings[name] = mean + inverse @ seen.T @ (score - seen @ mean)
            used = np.sum(inverse * gram) / len(seen) * (1 - shares[name])  # of its days, by the fit
            own_variance = np.sum((score - seen @ loadings[name]) ** 2) / shares[name] / max(1 - used, 0.1)
        variances[name] = loadings[name] @ loadings[name] + own_variance
    return loadings, variances


def _close_names(residuals: Array, has: Array, weights: Array) -> list[Array]:
    """Groups that join each name to the one whose residuals are most like its own, if beyond chance."""
    names = residuals.shape[1]
    units = (residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-300)).astype(np.float32)
    partners, strongest = np.empty(names, int), np.empty(names)
    for start in range(0, names, _NAMES_AT_ONCE):
        part = slice(start, start + _NAMES_AT_ONCE)
        likeness = np.abs(units[:, part].T @ units)
        np.fill_diagonal(likeness[:, start:], 0)
        partners[part], strongest[part] = likeness.argmax(1), likeness.max(1)
    # Over the days that a pair shares, as a new class of shares has few.
    shared, squares = has & has[:, partners], units**2
    scale = np.sqrt(np.sum(squares * shared, 0) * np.sum(squares[:, partners] * shared, 0))
    errors = np.sqrt(weights**2 @ shared) / np.maximum(weights @ shared, 1e-300)
    is_close = strongest > scale * np.tanh(_CLUSTER_ERRORS * errors) + _LEAST_VARIANCE
    links = coo_array(
        (np.ones(is_close.sum()), (np.flatnonzero(is_close), partners[is_close])), (names, names)
    )
    groups = connected_components(links, directed=False)[1]
    return [np.flatnonzero(groups == group) for group in np.flatnonzero(np.bincount(groups) > 1)]


def _cluster_loadings(moves: Array, common: Array) -> Array:
    """On one more source, for the correlation that the common ones leave. By principal factors."""
    excess, room = pairwise(moves)[0] - common @ common.T, np.sqrt(np.maximum(1 - np.sum(common**2, 1), 0))
    loadings = room.copy()
    for _ in range(20):
        np.fill_diagonal(excess, loadings**2)
        values, vectors = eigh(excess, subset_by_index=(len(room) - 1, len(room) - 1))
        loadings = np.clip(vectors[:, 0] * np.sqrt(max(values[0], 0)), -room, room)
    rounded: Array = np.trunc(np.copysign(10**_DECIMALS, loadings.sum()) * loadings) / 10**_DECIMALS
    return rounded
