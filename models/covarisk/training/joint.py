"""Training in the joint layout, as the paper does: one surface through noisy losses of the whole book."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from covarisk.books.joint_book import JointBook
from covarisk.core.threads import serial_blas
from covarisk.positions.ledger import Ledger
from covarisk.smoothers.base import Smoother
from covarisk.smoothers.tuning import tune
from covarisk.surfaces.joint import JointSurface, fingerprint
from covarisk.surfaces.model import Model
from covarisk.surfaces.settings import TrainSettings
from covarisk.training.checks.validation import check, rms
from covarisk.training.checks.verdict import verdict
from covarisk.training.fits.allocation import Allocation, allocate
from covarisk.training.fits.two_level import TwoLevel, TwoLevelSample

DEFAULT = Allocation(10_000, 10)
MOST_POINTS = 50_000
_ONE_CLOSE = (
    "A joint model covers only this close and these positions. Any other is refitted contract by contract."
)


def train_joint(ledger: Ledger, settings: TrainSettings, tell: Callable[[float], None]) -> Model:
    seed, marks = settings.seed or 0, [time.perf_counter()]
    with serial_blas():
        simulation = TwoLevel([ledger], settings.horizon_days, settings.pricing, seed)
        allocation = allocate(settings, DEFAULT, MOST_POINTS)
        sample = simulation.sample(allocation, lambda done: tell(0.4 * done))
        marks.append(time.perf_counter())
        tuning = tune(
            settings.smoother,
            sample.points,
            sample.losses[0],
            seed=seed,
            fixed=settings.hyperparameters,
            seconds=settings.tuning_seconds,
            progress=lambda done: tell(0.4 + 0.4 * done),
        )
        marks.append(time.perf_counter())
        joint = fit_joint(ledger, sample, 0, tuning.smoother, seed)
        marks.append(time.perf_counter())
        book = JointBook(ledger, settings.horizon_days, joint)
        checked = check(book, settings, 1.0, lambda done: tell(0.9 + 0.1 * done))
    marks.append(time.perf_counter())
    misfit = max(checked.tail_error, rms(checked.errors))
    search = {"surfaces": f"the loss over {len(sample.features)} risk factors"} | allocation.described()
    report = verdict(checked, None, settings, []).model_copy(
        update={"tuning": [search | tuning.to_json()], "warnings": [*book.warnings, _ONE_CLOSE]}
    )
    timings = dict(
        zip(("simulation", "tuning", "fitting", "validation"), np.diff(marks).tolist(), strict=True)
    )
    timings["total"] = marks[-1] - marks[0]
    tell(1.0)
    joint = replace(joint, misfit=misfit)
    return Model(ledger.market, ledger.portfolio, settings, timings, report, [], {}, joint)


def fit_joint(
    ledger: Ledger, sample: TwoLevelSample, book: int, smoother: Smoother, seed: int
) -> JointSurface:
    """The surface of one of the sample's books, before validation."""
    box = np.stack([sample.points.min(0), sample.points.max(0)])
    surface = smoother.fit(sample.points, sample.losses[book], seed)
    return JointSurface(fingerprint(ledger), float(sample.values[book]), sample.features, box, surface)
