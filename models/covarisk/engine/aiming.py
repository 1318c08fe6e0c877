"""Ordering past days by what they would cost two books, so that estimators can steer filtered scenarios."""

import weakref

import numpy as np

from covarisk.core.arrays import Array
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal, pilot
from covarisk.scenarios.filtered import FilteredModel, LinearFit

_PILOT, _PILOT_SEED = 2048, 0  # any order gives the same law, so it need not follow the request's seed
_MOST_BOOKS = 4  # a pair before and after a change. More are served best by the market's own order
_MOST_MOVES = 1000  # a fit costs their cube
_RIDGE = 0.01  # of a move's variance


def aimed(shared: SharedScenarios) -> SharedScenarios:
    """At its first two books. The order is kept with them."""
    model, books = shared.model, shared.books
    if not isinstance(model, FilteredModel) or len(books) > _MOST_BOOKS:
        return shared
    key = aimed, model, *(weakref.ref(book.ledger) for book in books[1:])
    if (keyed := books[0].memo.get(key)) is None:
        if not (fits := linear_fits_of(shared)):
            return shared
        keyed = books[0].memo.setdefault(key, model.keyed(fits))
    return shared.under(keyed)


def linear_fits_of(shared: SharedScenarios) -> list[LinearFit]:
    """Of its first two books; none unless its scenarios are filtered and can be aimed."""
    if not isinstance(model := shared.model, FilteredModel) or shared.move_count > _MOST_MOVES:
        return []
    latent, sample = pilot(shared, Proposal(), _PILOT_SEED, _PILOT)
    columns = model.columns(shared.index)
    return [
        LinearFit(np.bincount(columns, weights, len(model.law.factors)), explained)
        for weights, explained in _fits(shared.moves(latent)[: len(columns)], sample.losses[:2])
    ]


def _fits(moves: Array, losses: Array) -> list[LinearFit]:
    """B's weights leave out what A explains."""
    gram, gains = (moves @ moves.T).astype(float), losses.mean(1, keepdims=True) - losses
    products = moves @ gains.T.astype(np.float32)
    fits = np.linalg.solve(gram + _RIDGE * moves.shape[1] * np.eye(len(gram)), products).T
    shares = np.sum(fits * products.T, 1) / (np.sum(gains**2, 1) + 1e-300)
    if len(fits) > 1 and (size := fits[0] @ gram @ fits[0]):
        fits[1] -= fits[0] * (fits[0] @ gram @ fits[1]) / size
    return [*map(LinearFit, fits, shares.tolist())]
