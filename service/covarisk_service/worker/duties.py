"""What a worker does beside training. Each has a thread, so that a slow one holds up no other."""

import logging
import subprocess
import sys
import threading
import time
from collections.abc import Callable

from covarisk import CovariskError
from covarisk_service.actions.alerts.delivery import send_due_alerts
from covarisk_service.actions.context import Service
from covarisk_service.actions.daily.schedule import claim_close, release_close, watch_for_missed_close
from covarisk_service.actions.training.schedule import run_schedule

_log = logging.getLogger(__name__)
_HUNG_AFTER = 2  # budgets
_OUTAGE_SECONDS = 2.0


def run_scheduled_close(service: Service) -> None:
    """In a process of its own, which gives its memory back, and is safe to end at any point."""
    if not (day := claim_close(service)):
        return
    settings = service.settings
    command = [sys.executable, "-m", "covarisk_service", "close", "--as-of", str(day)]
    command += ["--budget-seconds", str(settings.close_budget_seconds), "--", str(settings.close_folder)]
    try:
        ended = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=_HUNG_AFTER * settings.close_budget_seconds,
            check=False,
        )
        errors = [line for line in ended.stderr.splitlines() if not line.startswith(("note:", "warning:"))]
        _log.info("the close of %s ended with code %d. %s", day, ended.returncode, " ".join(errors))
    except subprocess.TimeoutExpired:
        _log.error("the close of %s was ended, as it ran far past its budget", day)
    finally:
        release_close(service)


# With the seconds between one round and the next.
_DUTIES: dict[Callable[[Service], None], float] = {
    run_schedule: 5.0,
    run_scheduled_close: 5.0,
    watch_for_missed_close: 30.0,
    send_due_alerts: 0.5,
}


def start_duties(service: Service, is_stopping: Callable[[], bool]) -> None:
    def keep(duty: Callable[[Service], None], pause: float) -> None:
        while not is_stopping():
            try:
                duty(service)
            except CovariskError as error:
                _log.warning("%s must wait: %s", duty.__name__, error)
                time.sleep(_OUTAGE_SECONDS)
            except Exception:
                _log.exception("%s failed", duty.__name__)
            time.sleep(pause)

    for duty in _DUTIES.items():
        threading.Thread(target=keep, args=duty, daemon=True).start()
