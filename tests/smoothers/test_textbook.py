"""With no trend, each smoother is the textbook one."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import RBF, Matern

from covarisk.smoothers.kernel import Kernel
from covarisk.smoothers.krr import Krr
from covarisk.smoothers.linear import Linear

_generator = np.random.default_rng(3)
X = _generator.normal(size=(60, 1))
X = (X - X.mean()) / X.std()
Y = np.sin(2 * X[:, 0]) + _generator.normal(0, 0.1, 60)
AT = np.linspace(-1.5, 1.5, 7)[:, None]


def test_linear_is_least_squares():
    fitted = Linear(degree=3, penalty=1e-14).fit(X, Y).predict(AT)
    assert fitted == pytest.approx(np.polyval(np.polyfit(X[:, 0], Y, 3), AT[:, 0]), abs=1e-8)


def test_kernel_is_nadaraya_watson():
    weights = np.exp(-0.5 * ((AT - X.T) / 0.3) ** 2)
    assert Kernel(bandwidth=0.3, trend=0).fit(X, Y).predict(AT) == pytest.approx(weights @ Y / weights.sum(1))


def test_kernel_warns_in_many_dimensions_only():
    assert "poor choice in 300 dimensions" in Kernel().warnings(300)[0]
    assert not Kernel().warnings(3)


@pytest.mark.parametrize(
    ("name", "kernel"),
    [("gaussian", RBF(0.8)), ("matern32", Matern(0.8, nu=1.5)), ("matern52", Matern(0.8, nu=2.5))],
)
def test_krr_with_every_point_a_centre_is_exact_kernel_ridge(name, kernel):
    ones = np.ones((len(Y), 1))  # the intercept is not penalised
    system = np.block([[kernel(X) + len(Y) * 1e-3 * np.eye(len(Y)), ones], [ones.T, 0]])
    *weights, intercept = np.linalg.solve(system, np.append(Y, 0))
    fitted = Krr(kernel=name, length_scale=0.8, penalty=1e-3, trend=0).fit(X, Y).predict(AT)
    assert fitted == pytest.approx(intercept + kernel(AT, X) @ weights, abs=1e-5)
