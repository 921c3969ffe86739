"""Principal component analysis. Axes are orthonormal columns, in rising order of variance."""

from __future__ import annotations

import numpy as np


def principal_axes(covariance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` strongest axes of a (features, features) covariance, as (features, count), and every variance.

    The variances are (features,) and rise, so the last `count` belong to the axes.
    """
    variances, axes = np.linalg.eigh(covariance)
    return axes[:, -count:], variances


def approximate_principal_axes(vectors: np.ndarray, count: int) -> np.ndarray:
    """About the `count` strongest axes of (samples, features) `vectors`, as float32 (features, count).

    Subspace iteration needs no covariance, which would be costly with thousands of features.
    """
    centred = vectors[:: len(vectors) // 1024 + 1] - vectors.mean(0)
    axes = np.random.default_rng(0).normal(size=(vectors.shape[1], min(count, vectors.shape[1]))).astype(np.float32)
    for _ in range(4):
        axes, _ = np.linalg.qr(centred.T @ (centred @ axes))
    # Those span the right subspace. Rotate them into the components themselves.
    projected = (centred @ axes).astype(np.float64)
    return (axes @ principal_axes(projected.T @ projected, count)[0]).astype(np.float32)
