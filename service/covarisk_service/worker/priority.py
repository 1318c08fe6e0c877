"""Making training give way: to answers for the CPU, and to every other process for memory."""

import os
import time
from contextlib import suppress
from pathlib import Path

_LOWEST = 19
_AUTOGROUP = Path("/proc/self/autogroup")


def give_way(niceness: int, *, beside_server: bool) -> None:
    """Call it before any thread starts: on Linux a priority is inherited, not shared."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    if niceness == 0 or not hasattr(os, "nice"):
        return
    os.nice(niceness)
    if niceness == _LOWEST and hasattr(os, "SCHED_IDLE"):
        with suppress(OSError):  # a waking thread then takes the core at once, not at the end of a time slice
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    if not beside_server and os.access(_AUTOGROUP, os.W_OK):
        _lower_own_session(niceness)


def _lower_own_session(niceness: int) -> None:
    """Linux shares the CPU among login sessions first, so a server in another one would gain nothing."""
    os.setsid()
    for _ in range(10):
        with suppress(OSError):
            _AUTOGROUP.write_text(str(niceness))
            return
        time.sleep(0.1)  # the kernel takes ten such writes a second
