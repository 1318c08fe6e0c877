"""Time to a given standard error, against QuantLib's Monte Carlo engines."""

import numpy as np
import QuantLib as ql

from benchmarks.common import row, timed
from covarisk import price
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.draws import Draws
from covarisk.dynamics.gbm import Gbm
from covarisk.instruments.asian import ArithmeticPut
from tests.cases import book, option, small_market

TODAY, WEEKS, SAMPLES = ql.Date(4, 1, 2027), 50, 100_000
TERMS = {"strike": 105, "expiry": "2027-12-20"}  # the paper's contracts, with the harder, arithmetic average


def quantlib_contracts():
    ql.Settings.instance().evaluationDate = TODAY
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed())) for rate in (0, 0.05)
    ]
    vols = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vols)
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.EuropeanExercise(TODAY + 7 * WEEKS)
    common = {"antitheticVariate": True, "requiredSamples": SAMPLES, "seed": 1}
    fixings = [TODAY + 7 * week for week in range(1, WEEKS + 1)]
    asian = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, *terms)
    asian.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(process, "pseudorandom", controlVariate=True, **common)
    )
    # One step is its fastest setting, and unbiased: it corrects for hits between steps.
    barrier = ql.BarrierOption(ql.Barrier.UpOut, 120, 0, *terms)
    barrier.setPricingEngine(
        ql.MCBarrierEngine(process, "pseudorandom", timeSteps=1, isBiased=False, **common)
    )
    return asian, barrier


def main():
    market, weekly = small_market(X={"vol": 0.3}), {"first": "2027-01-11", "every_days": 7}
    ours = {
        "arithmetic Asian": option("asian", average="arithmetic", fixings=weekly, **TERMS),
        "barrier": option("barrier", barrier=120, barrier_type="up-and-out", **TERMS),
    }
    for (name, position), contract in zip(ours.items(), quantlib_contracts(), strict=True):
        value, seconds = timed(contract.NPV)
        runs = [
            timed(price, market, book(position), pricing="simulate", inner_paths=2**17, seed=seed)
            for seed in range(6)
        ][1:]
        error = np.sqrt(np.mean([prices.standard_error**2 for prices, _ in runs]))
        assert abs(runs[0][0].value - value) < 4 * np.hypot(error, contract.errorEstimate())
        # QuantLib's error falls as the root of its samples, which gives its time to reach ours.
        ratio = (
            seconds
            * (contract.errorEstimate() / error) ** 2
            / (took := np.median([each for _, each in runs]))
        )
        measured = f"{error:.1e} in {took:.3f} s against {contract.errorEstimate():.1e} in {seconds:.2f} s: {ratio:.3g}×"
        row(f"Time to a standard error, {name}", measured, "≥ 50×", ratio >= 50)

    claim, conditions = (
        ArithmeticPut(tuple(np.arange(1, WEEKS + 1) / WEEKS)),
        Conditions(*np.array([[0.3], [0], [0]])),
    )
    seconds = min(
        timed(claim.simulate, np.zeros((1, 1)), Gbm(), conditions, Draws(key, 2**13))[1] for key in range(5)
    )
    row("Raw path steps a second, one core, draws included", f"{2**13 * WEEKS / seconds / 1e6:.0f} million")
