"""The figures of Lin, Song and Hong, "Efficient Nested Estimation of CoVaR" (arXiv 2411.01319), section 5."""

from typing import NamedTuple


class Errors(NamedTuple):
    """Relative to the true CoVaR."""

    bias: float
    deviation: float
    rmse: float


BUDGETS = (10**4, 10**5, 10**6)

# Over 40 replications, at each of the budgets.
ERRORS = {
    "nested": [(0.2441, 0.1356, 0.2793), (0.1936, 0.0682, 0.2052), (0.1222, 0.0315, 0.1262)],
    "coupled linear": [(0.1655, 0.0806, 0.1841), (0.0476, 0.0384, 0.0612), (0.0148, 0.0169, 0.0225)],
    "coupled krr": [(0.0229, 0.0597, 0.0640), (0.0214, 0.0368, 0.0426), (0.0145, 0.0175, 0.0227)],
    "coupled mlp": [(0.0589, 0.0600, 0.0840), (0.0251, 0.0275, 0.0373), (0.0255, 0.0201, 0.0325)],
    "decoupled linear": [(0.2155, 0.0383, 0.2189), (0.0338, 0.0154, 0.0371), (0.0061, 0.0138, 0.0151)],
    "decoupled krr": [(-0.0151, 0.0270, 0.0309), (0.0037, 0.0132, 0.0137), (0.0015, 0.0103, 0.0104)],
    "decoupled mlp": [(0.0168, 0.0317, 0.0359), (0.0021, 0.0121, 0.0123), (0.0088, 0.0126, 0.0154)],
}


class Timing(NamedTuple):
    """One smoother's use of a quarter of an hour on 48 cores."""

    points: int  # m
    paths: int  # l
    batches: int  # k, and h too
    rmse: float
    seconds: tuple[float, ...]  # for each of PHASES


PHASES = ("simulation", "tuning", "fitting", "scenarios", "estimation")
TIMINGS = {
    "linear": Timing(50_000, 20, 1500, 0.0075, (615.20, 193.04, 1.61, 70.03, 29.20)),
    "krr": Timing(15_000, 10, 500, 0.0153, (91.73, 588.86, 30.98, 7.69, 190.61)),
    "mlp": Timing(5_000, 10, 2000, 0.0158, (28.72, 615.45, 130.82, 114.99, 22.33)),
}


def errors(estimator: str, budget: int) -> Errors | None:
    if estimator in ERRORS and budget in BUDGETS:
        return Errors(*ERRORS[estimator][BUDGETS.index(budget)])
    return None
