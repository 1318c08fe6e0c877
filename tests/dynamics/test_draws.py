"""Quasi-random draws for inner paths."""

import numpy as np
import pytest

from covarisk.dynamics.draws import Draws


@pytest.mark.parametrize("dimensions", [1, 24, 80])
def test_draws_in_single_precision_are_the_same_points(dimensions):
    normals, weights = Draws(3, 5000).normals(dimensions)
    rows, row_weights = Draws(3, 5000).rows(dimensions)
    np.testing.assert_allclose(rows, normals.swapaxes(1, 2), atol=1e-4)
    np.testing.assert_allclose(row_weights, weights, rtol=1e-4)
