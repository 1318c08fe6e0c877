"""Running answers on threads of their own, so that no other request can make them queue."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from covarisk import DeadlineError
from covarisk.core.abandonment import AbandonablePool
from covarisk_service.actions.answers import asking
from covarisk_service.actions.answers.kinds.direct import DirectQuestion
from covarisk_service.actions.answers.margins import reply_seconds
from covarisk_service.actions.answers.questions import Question
from covarisk_service.api.crowding import FixedCosts, timed
from covarisk_service.api.metrics import Metrics
from covarisk_service.api.routing import CurrentCaller, CurrentService
from covarisk_service.errors import UnavailableError

_Result = TypeVar("_Result")


class AnswerPool:
    def __init__(self, size: int, metrics: Metrics) -> None:
        self._size = size
        self._metrics = metrics
        self.threads = AbandonablePool(size, "answer")
        self.in_hand = 0  # changed on the event loop only
        self._fixed_costs = FixedCosts()
        self.turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def answer(self, question: Question, work: Callable[[], _Result], arrived: float) -> _Result:
        budget, key = question.budget_seconds, (type(question), *question.choices())
        if not self._fixed_costs.leave_room(key, budget, self.in_hand):
            self._metrics.deadline_refusals.inc()
            raise DeadlineError(
                f"{self.in_hand} answers leave no room in {budget:g} s: ask again, or raise budget_seconds"
            )
        result, seconds = await self.run(partial(timed, work), arrived, budget)
        self._fixed_costs.note(key, seconds)
        return result

    async def run(self, work: Callable[[], _Result], arrived: float, budget: float) -> _Result:
        """`work` keeps to the budget itself. The timeout is for the unforeseen, such as a slow disk."""
        if self.in_hand >= self._size:
            raise UnavailableError(f"{self._size} answers are being computed, which is the limit: ask again")
        self.in_hand += 1
        pending = asyncio.wrap_future(self.threads.submit(work))
        pending.add_done_callback(self._release)
        for crowded in True, False:  # look early, in case others have come in, and then when it is due
            reply = reply_seconds(budget, self._size if crowded else self.in_hand)
            await asyncio.wait([pending], timeout=max(arrived + budget - reply - time.monotonic(), 0))
        if not pending.done():
            self._metrics.deadline_misses.inc()
            raise DeadlineError(
                f"no answer was ready within {budget:g} s: ask again, or raise budget_seconds"
            )
        if isinstance(pending.exception(), DeadlineError):
            self._metrics.deadline_refusals.inc()
        return pending.result()

    def _release(self, done: asyncio.Future[Any]) -> None:
        self.in_hand -= 1
        if not done.cancelled():
            done.exception()  # or asyncio would log the error of an answer that was given up on


class _Answerer:
    def __init__(self, request: Request, service: CurrentService, caller: CurrentCaller) -> None:
        self._pool: AnswerPool = request.app.state.answer_pool
        self._arrived: float = request.state.arrived
        self._service = service
        self._caller = caller

    async def answer(self, question: Question) -> dict[str, Any]:
        work = partial(asking.answer, self._service, self._caller, question, self._arrived)
        return await self._pool.answer(question, work, self._arrived)

    async def answer_directly(self, question: DirectQuestion) -> dict[str, Any]:
        work = partial(asking.answer_directly, self._service, self._caller, question, self._arrived)
        return await self._pool.run(work, self._arrived, question.budget_seconds)

    async def in_turn(self, queue: str, work: Callable[[float], _Result], budget: float) -> _Result:
        """One at a time, so that many open dashboards share a run and leave the pool to others.

        `work` is given the instant at which its turn came, from which the budget counts.
        """
        async with self._pool.turns[queue]:
            started = time.monotonic()
            return await self._pool.run(partial(work, started), started, budget)

    async def replay(self, run_id: str) -> dict[str, Any]:
        work = partial(asking.replay, self._service, self._caller, run_id, self._arrived)
        return await self._pool.run(work, self._arrived, asking.REPLAY_BUDGET_SECONDS)


async def _answerer(request: Request, service: CurrentService, caller: CurrentCaller) -> _Answerer:
    """Async, as FastAPI would send a plain callable to the shared threads."""
    return _Answerer(request, service, caller)


Answerer = Annotated[_Answerer, Depends(_answerer)]
