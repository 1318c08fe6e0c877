"""What every registered smoother must do."""

import json
import subprocess
import sys

import numpy as np
import pytest
from safetensors.numpy import load, save

from covarisk.core.errors import InputError
from covarisk.smoothers import SMOOTHERS, restore
from covarisk.smoothers.tuning import tune

NOISE = 0.2


@pytest.fixture(params=SMOOTHERS)
def kind(request):
    if reason := SMOOTHERS[request.param].missing():
        pytest.skip(reason)
    return request.param


def known(x):
    return 50 + np.sin(3 * x[:, 0]) + x[:, 0] * (x[:, 1] - 100) / 10


def sample(count, seed=0):
    generator = np.random.default_rng(seed)
    x = np.c_[generator.uniform(-1, 1, count), generator.uniform(90, 110, count)]
    return x, known(x) + generator.normal(0, NOISE, count)


def likeliest(kind, x):
    return SMOOTHERS[kind].parse(SMOOTHERS[kind].candidates(*x.shape)[0])


def test_learns_a_known_function_to_well_below_the_noise(kind):
    x, y = sample(3000)
    surface = tune(kind, x, y, seed=1).smoother.fit(x, y, 1)
    fresh = sample(1000, seed=9)[0]
    assert np.sqrt(np.mean((surface.predict(fresh) - known(fresh)) ** 2)) < NOISE / 4


def test_learns_a_noisy_sum_over_many_factors(kind):
    generator = np.random.default_rng(2)
    x, slopes = generator.normal(size=(3000, 40)), generator.normal(size=40)
    truth = x @ slopes + 0.3 * np.sum(x[:, :10] ** 2, 1)
    surface = likeliest(kind, x).fit(x[:2500], truth[:2500] + generator.normal(0, 1, 2500))
    assert np.sqrt(np.mean((surface.predict(x[2500:]) - truth[2500:]) ** 2)) < 0.5


def test_survives_storage_exactly(kind):
    x, y = sample(300)
    surface = likeliest(kind, x).fit(np.asfortranarray(x), y)
    restored = restore(json.loads(json.dumps(surface.smoother.to_json())), load(save(surface.arrays)))
    assert np.array_equal(restored.predict(1.1 * x), surface.predict(1.1 * x))


def test_repeats_under_a_seed(kind):
    x, y = sample(2500)
    first, again = (likeliest(kind, x).fit(x, y, seed=5) for _ in range(2))
    assert save(first.arrays) == save(again.arrays)


def test_copes_with_constant_columns_labels_and_few_points(kind):
    x = np.c_[np.arange(4.0), np.full(4, 7.0)]
    smoother = likeliest(kind, x)
    assert smoother.fit(x, np.full(4, 3.0)).predict(x + 1) == pytest.approx(3.0)
    assert np.isfinite(smoother.fit(x, x[:, 0] ** 2).predict(1000 * x)).all()


def test_refuses_labels_that_are_not_finite(kind):
    x, y = sample(20)
    y[3] = np.nan
    with pytest.raises(InputError, match="finite"):
        likeliest(kind, x).fit(x, y)


def test_every_surface_is_served_without_torch_or_sklearn(tmp_path):
    x, y = sample(100)
    expected = {}
    for kind in (name for name, smoother in SMOOTHERS.items() if not smoother.missing()):
        surface = likeliest(kind, x).fit(x, y)
        (tmp_path / kind).write_bytes(save(surface.arrays))
        expected[kind] = [surface.smoother.to_json(), surface.predict(np.array([[0.5, 101]]))[0]]
    script = """
import json, sys, numpy, covarisk
from safetensors.numpy import load_file
from covarisk.smoothers import restore
for kind, (smoother, value) in json.load(sys.stdin).items():
    surface = restore(smoother, load_file(sys.argv[1] + "/" + kind))
    assert surface.predict(numpy.array([[0.5, 101]]))[0] == value
assert not {"torch", "sklearn"} & set(sys.modules)
"""
    subprocess.run(
        [sys.executable, "-c", script, tmp_path], input=json.dumps(expected), text=True, check=True
    )
