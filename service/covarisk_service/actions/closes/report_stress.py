"""The stress losses of a report. They are not stored as runs, as each would list every position."""

import math
import time
from collections.abc import Sequence

from covarisk import CovariskError
from covarisk.core.notices import notices_of
from covarisk_service.actions.answers.kinds.direct import StressQuestion
from covarisk_service.actions.closes.report_runs import ReportRuns
from covarisk_service.actions.closes.sheet import StressLoss
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.stress_tests import DescribedStress, list_stress_tests

_ENTRY_BYTES = 2000
_USUAL_TESTS = {
    "crash": DescribedStress(
        spot_shocks={"*": -0.2},
        vol_shocks={"*": 0.5},
        description="Underlyings fall 20%, and their vols rise by half",
    ),
    "rally": DescribedStress(spot_shocks={"*": 0.1}, description="Underlyings rise 10%"),
}


def report_tests(service: Service) -> dict[str, DescribedStress]:
    """The stored ones, or two usual ones until there are any."""
    return {stored.id: stored.test for stored in list_stress_tests(service)} or _USUAL_TESTS


def book_loss(
    service: Service, report_runs: ReportRuns, book: str, name: str, test: DescribedStress
) -> StressLoss:
    resolved = report_runs.resolved([book])

    def load() -> tuple[tuple[float, float, list[str]], int]:
        answer = question.compute(service, resolved, time.monotonic() + report_runs.seconds())
        return (answer["loss"], answer["standard_error"], answer["warnings"]), _ENTRY_BYTES

    try:
        question = StressQuestion.parse(test.model_dump(exclude={"description"}) | {"portfolio": book})
        question = question.pinned(service)
        key = (
            "stress",
            question.model_dump_json(),
            resolved.positions_digest([book]),
            resolved.known.snapshot.digest,
        )
        loss, error, warnings = service.cache.get(key, load)
    except CovariskError as fault:
        report_runs.notices.add([f"The stress test {name} has no figure: {fault}."], [book])
        return StressLoss(test=name, problem=str(fault))
    # A firm's test is bound to move some things that one book does not hold.
    report_runs.notices.add((one.message for one in notices_of(warnings) if one.code != "idle_shock"), [book])
    return StressLoss(test=name, loss=loss, standard_error=error)


def summed(parts: Sequence[StressLoss], test: DescribedStress) -> StressLoss:
    """A group's loss, from its books'."""
    losses = [part.loss for part in parts if part.loss is not None]
    if test.grid or len(losses) < len(parts):
        why = "each book has its own worst cell" if test.grid else "one of its books has none"
        return StressLoss(test=parts[0].test, problem=why)
    errors = (part.standard_error or 0 for part in parts)
    return StressLoss(test=parts[0].test, loss=sum(losses), standard_error=math.fsum(errors))
