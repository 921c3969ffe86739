"""Planted principal axes, recovered."""

import numpy as np

from changescope.engine.statistics.pca import approximate_principal_axes, principal_axes


def test_the_strongest_axes_are_found_in_rising_order():
    random = np.random.default_rng(0)
    planted, spreads = np.linalg.qr(random.normal(size=(20, 20)))[0], np.array([1.0] * 17 + [5, 10, 20])
    vectors = (random.normal(size=(4000, 20)) * spreads) @ planted.T + 100
    exact, variances = principal_axes(np.cov(vectors.T), 3)
    np.testing.assert_allclose(variances, spreads**2, rtol=0.2)
    for axes in (exact, approximate_principal_axes(vectors.astype("f4"), 3)):
        np.testing.assert_allclose(np.abs(axes.T @ planted[:, -3:]), np.eye(3), atol=0.07)
