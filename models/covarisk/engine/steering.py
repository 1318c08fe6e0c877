"""The proposal for a pair of books, learnt once and kept with them."""

import threading
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field

from covarisk.engine.clock import Clock
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal, learn, near_quantile
from covarisk.estimators.sample import Sampler
from covarisk.estimators.screen_design import screened
from covarisk.scenarios.filtered import FilteredModel
from covarisk.scenarios.models import Gaussian, StudentT

_PILOT_SEED = 0  # any proposal gives an unbiased answer, so it need not follow the request's seed
_MOST_KEPT = 256  # entries in a book's memo, past which it is emptied
# Cosines between two proposals' first axes, and their second: one then serves about as well as the other.
_ALIKE = 0.9, 0.5


@dataclass
class _Kept:
    proposal: Sampler | None = None
    learning: threading.Lock = field(default_factory=threading.Lock)


def proposal_for(shared: SharedScenarios, clock: Clock) -> Sampler:
    """For the CoVaR of the second book given the first. Requests that come together learn it once."""
    query, (given, portfolio, *others) = clock.query, shared.books
    if not shared.dimensions:
        return Proposal()
    kept = _Kept()
    if not others and isinstance(shared.model, Gaussian | StudentT | FilteredModel):
        if len(portfolio.memo) > _MOST_KEPT:
            portfolio.memo.clear()
        kept = portfolio.memo.setdefault(
            (weakref.ref(given.ledger), query.alpha, query.beta, shared.model, len(shared.tie_breaks)), kept
        )
    while not kept.learning.acquire(timeout=max(clock.deadline - time.monotonic(), 0)):
        clock.keep_time()
    try:
        kept.proposal = kept.proposal or _learnt(shared, query.alpha, query.beta)
    finally:
        kept.learning.release()
    clock.keep_time()
    return kept.proposal


def common_proposals(pairs: Sequence[SharedScenarios], clock: Clock) -> list[Proposal]:
    """For several pairs of books. Those that are alike take the same one, so that their errors cancel."""
    taken: list[Proposal] = []
    for shared in pairs:
        clock.keep_time()
        wanted = _unscreened(shared, clock.query.alpha, clock.query.beta)
        taken.append(next((other for other in taken if _serves(other, wanted)), wanted))
    return taken


def _serves(proposal: Proposal, wanted: Proposal) -> bool:
    """A lean that is not wanted costs a little, and one in the wrong direction much."""
    return bool(proposal.axes and wanted.axes) and all(
        len(ours.direction) == len(theirs.direction) and ours.direction @ theirs.direction >= least
        for ours, theirs, least in zip(proposal.axes, wanted.axes, _ALIKE, strict=False)
    )


def _unscreened(shared: SharedScenarios, alpha: float, beta: float) -> Proposal:
    return learn(shared, _PILOT_SEED, 0, lambda pilot: near_quantile(pilot, 0, alpha), (1, beta))


def _learnt(shared: SharedScenarios, alpha: float, beta: float) -> Sampler:
    proposal = _unscreened(shared, alpha, beta)
    if len(shared.books) > 2 or shared.tie_breaks:  # a sketch is of one pair, and cannot see below rounding
        return proposal
    return screened(shared, proposal, _PILOT_SEED, alpha, beta)
