"""Time to a given standard error, against QuantLib's Monte Carlo engines."""

import numpy as np
import QuantLib as ql

from benchmarks.common import row, timed
from covarisk import price
from covarisk.claims.asian import ArithmeticPut
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.draws import Draws
from covarisk.dynamics.gbm import Gbm
from tests.cases import book, option, small_market

TODAY, WEEKS, ERROR = ql.Date(4, 1, 2027), 50, 0.001
TERMS = {"strike": 105, "expiry": "2027-12-20"}  # the paper's contracts, with the harder, arithmetic average


def quantlib_contracts(points, **settings):
    """`points` is "pseudorandom" or "lowdiscrepancy"."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed())) for rate in (0, 0.05)
    ]
    vols = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vols)
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.EuropeanExercise(TODAY + 7 * WEEKS)
    common = {"seed": 1} | settings
    fixings = [TODAY + 7 * week for week in range(1, WEEKS + 1)]
    asian = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, *terms)
    asian.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(process, points, controlVariate=True, **common))
    # One step is its fastest setting, and unbiased: it corrects for hits between steps.
    barrier = ql.BarrierOption(ql.Barrier.UpOut, 120, 0, *terms)
    barrier.setPricingEngine(ql.MCBarrierEngine(process, points, timeSteps=1, isBiased=False, **common))
    return asian, barrier


def quantlib_quickest(place, truth):
    """The seconds that its better setting takes to an error of `ERROR`, and that setting's name.

    Its Sobol points are not scrambled and give no standard error, so they count from the first power of two
    at which they are within `ERROR` of the truth, and stay so at the next.
    """
    plain = quantlib_contracts("pseudorandom", antitheticVariate=True, requiredTolerance=ERROR)[place]
    value, seconds = timed(plain.NPV)
    assert abs(value - truth) < 4 * ERROR
    best = seconds, "pseudo-random"
    for antithetic in False, True:
        good = None
        for power in range(8, 25):
            settings = {"antitheticVariate": antithetic, "requiredSamples": 2**power - 1}
            value, seconds = timed(quantlib_contracts("lowdiscrepancy", **settings)[place].NPV)
            if good and abs(value - truth) <= ERROR:
                best = min(best, (good, "low-discrepancy"))
                break
            good = seconds if abs(value - truth) <= ERROR else None
            if seconds > best[0]:
                break
    return best


def quickest(position):
    """Values and seconds over ten seeds, at the smallest budget whose scatter is within `ERROR`."""
    market, paths = small_market(X={"vol": 0.3}), 256
    while True:
        runs = [
            timed(price, market, book(position), pricing="simulate", inner_paths=paths, seed=seed)
            for seed in range(10)
        ]
        values = [prices.value for prices, _ in runs]
        if np.std(values, ddof=1) <= ERROR:
            return np.mean(values), np.median([seconds for _, seconds in runs])
        paths *= 2


def main():
    weekly = {"first": "2027-01-11", "every_days": 7}
    ours = {
        "arithmetic Asian": option("asian", average="arithmetic", fixings=weekly, **TERMS),
        "barrier": option("barrier", barrier=120, barrier_type="up-and-out", **TERMS),
    }
    for place, (name, position) in enumerate(ours.items()):
        market = small_market(X={"vol": 0.3})
        truth = price(market, book(position), inner_paths=2**21, seed=0).value
        (slow, setting), (value, fast) = quantlib_quickest(place, truth), quickest(position)
        assert abs(value - truth) < 4 * ERROR
        measured = f"{1000 * fast:.1f} ms against {1000 * slow:.0f} ms ({setting}): {slow / fast:.0f}×"
        row(f"Time to a standard error of {ERROR}, {name}", measured, "≥ 50×", slow / fast >= 50)

    claim, conditions = (
        ArithmeticPut(tuple(np.arange(1, WEEKS + 1) / WEEKS)),
        Conditions(*np.array([[0.3], [0], [0]])),
    )
    seconds = min(
        timed(claim.simulate, np.zeros((1, 1)), Gbm(), conditions, Draws(key, 2**13))[1] for key in range(5)
    )
    row("Raw path steps a second, one core, draws included", f"{2**13 * WEEKS / seconds / 1e6:.0f} million")
