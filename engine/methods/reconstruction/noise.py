"""What is learnt of a scene's noise, and the test that it serves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...image import Image
from ...statistics.nfa import log10_chi2_tail
from .comparison import Residuals
from .guide import stretch_gain

MIN_VARIANCE = 0.01  # on an 8-bit scale; about what rounding leaves once smoothed
NOTHING = 1e-6  # a squared error that only floating point explains


def bandwidth(nearest_distances: np.ndarray) -> float:
    """h, such that the usual nearest neighbour weighs exp(-1/2). Flat and saturated ground has no say."""
    telling = nearest_distances[np.isfinite(nearest_distances) & (nearest_distances > 1e-2)]
    return float(np.sqrt(2 * np.median(telling))) if len(telling) else 1.0


def noise_variances(probes: Sequence[Residuals], balance: np.ndarray | None = None) -> np.ndarray:
    """σ² of each band, from medians, so that change does not count. `balance` fixes their ratios."""
    squares = np.concatenate([probe.smoothed[probe.tested] ** 2 / probe.factor[probe.tested, None] for probe in probes])
    textured = np.concatenate([probe.mismatch[probe.tested] for probe in probes]) > NOTHING
    if textured.mean() > 0.02:  # flat ground rebuilds perfectly, and says nothing of the rest
        squares = squares[textured]
    if balance is None:
        balance = np.maximum(np.median(squares, axis=0), MIN_VARIANCE)
    chi2_median = 2 * special.gammaincinv(len(balance) / 2, 0.5)
    scale = np.median(squares @ (1 / balance)) / chi2_median
    return np.maximum(scale * balance, MIN_VARIANCE).astype(np.float32)


def variances_of(sigma: float, image: Image) -> np.ndarray:
    """σ² of each band on the 8-bit scale, from one σ in the image's own units."""
    return np.clip(np.square(sigma * stretch_gain(image), dtype=np.float64), MIN_VARIANCE, 1e30).astype(np.float32)


def chi_square(errors: Residuals, variances: np.ndarray, discount_mismatch: bool) -> np.ndarray:
    """t² / (σ² σ_p²) of eq. 10. What the neighbours fail to explain of u itself may add to the variance."""
    expected = np.maximum(errors.factor, 1e-6)[..., None] * variances
    if discount_mismatch:
        expected += errors.mismatch[..., None]
    return np.einsum("rck,rck->rc", errors.smoothed, errors.smoothed / expected) * errors.tested


def log10_nfa(statistic: np.ndarray, bands: int, tests: int) -> np.ndarray:
    """Eq. 10."""
    return np.log10(tests) + log10_chi2_tail(statistic, bands)
