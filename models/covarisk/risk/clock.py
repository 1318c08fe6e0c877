"""What the stages of one request share: its query, seed and deadline."""

import time
from collections.abc import Callable

from covarisk.core.errors import DeadlineError
from covarisk.core.seeds import fresh_seed
from covarisk.risk.query import Query


class Clock:
    """One request's seed and time."""

    def __init__(
        self, query: Query, started: float | None, progress: Callable[[float], None] | None = None
    ) -> None:
        self.query, self.seed = query, fresh_seed() if query.seed is None else query.seed
        self.started = time.monotonic() if started is None else started
        self.deadline = self.started + query.budget_seconds
        self.tell = progress or (lambda _: None)
        self._wall, self._cpu = time.monotonic(), time.thread_time()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def slowdown(self) -> float:
        """Wall time over this thread's CPU time so far: how much other work delays ours."""
        return max((time.monotonic() - self._wall) / max(time.thread_time() - self._cpu, 1e-3), 1.0)

    def refuse(self, needed: int) -> DeadlineError:
        query = self.query
        return DeadlineError(
            f"alpha {query.alpha:g} and beta {query.beta:g} need at least {needed} scenarios, "
            "which do not fit in the time left; raise budget_seconds"
        )

    def keep_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise DeadlineError("the budget ran out before any scenario was drawn; raise budget_seconds")
