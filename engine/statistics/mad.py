"""Multivariate alteration detection: MAD (Nielsen, Conradsen and Simpson 1998) and IR-MAD (Nielsen 2007)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..pointwise import product, sums_of_products, weighted_sums

QUANTISATION_VARIANCE = 0.25  # on the 8-bit scale: keeps equal, flat or repeated bands from dividing by zero
SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class MadTransform:
    """The differences of two dates' canonical variates, each of unit variance on unchanged ground."""

    weights: np.ndarray  # (variates, bands before + bands after)
    offsets: np.ndarray
    correlations: np.ndarray  # canonical, highest first

    def after_scaling(self, low: np.ndarray, gain: np.ndarray) -> MadTransform:
        """The transform that gives of `values` what this one gives of (`values` - `low`) * `gain`, band by band."""
        weights = self.weights * gain
        return MadTransform(weights, self.offsets + weights @ low, self.correlations)

    def variates(self, stacked: np.ndarray) -> np.ndarray:
        """`stacked` is both dates' bands, earlier first: (bands, ...)."""
        flat = product(self.weights.astype(stacked.dtype), stacked.reshape(len(stacked), -1))
        flat -= self.offsets.astype(stacked.dtype)[:, None]
        return flat.reshape(-1, *stacked.shape[1:])

    def chi_square(self, stacked: np.ndarray) -> np.ndarray:
        """The sum of the squared variates of (bands, ...) pixels: (...)."""
        variates = self.variates(stacked)
        return np.einsum("i...,i...->...", variates, variates)


def mad(stacked: np.ndarray, earlier_bands: int, weights: np.ndarray | None = None) -> MadTransform:
    """Fit the MAD transform.

    stacked: (bands, pixels) on an 8-bit scale; the first `earlier_bands` are the earlier date's.
    weights: (pixels,); by default all are equal.
    """
    weights = np.ones(stacked.shape[1]) if weights is None else weights
    mean = weighted_sums(stacked, weights) / weights.sum()
    centred = stacked - mean[:, None]
    covariance = sums_of_products(centred * weights, centred) / weights.sum() + QUANTISATION_VARIANCE * np.eye(
        len(stacked)
    )
    first, second = slice(earlier_bands), slice(earlier_bands, None)
    whiten_first, whiten_second = (np.linalg.inv(np.linalg.cholesky(covariance[s, s])) for s in (first, second))
    coupling = whiten_first @ covariance[first, second] @ whiten_second.T
    left, correlations, right = np.linalg.svd(coupling, full_matrices=False)
    differences = np.hstack([left.T @ whiten_first, -right @ whiten_second]) / np.sqrt(2 * (1 - correlations))[:, None]
    return MadTransform(differences, differences @ mean, correlations)


def irmad(stacked: np.ndarray, earlier_bands: int, rounds: int) -> MadTransform:
    """MAD refitted with each pixel weighted by its probability of no change, until the correlations settle."""
    stacked = np.ascontiguousarray(stacked, np.float64)
    fitted = mad(stacked, earlier_bands)
    for _ in range(rounds - 1):
        unchanged = _chi_square_tail(fitted.chi_square(stacked), len(fitted.weights))
        previous, fitted = fitted, mad(stacked, earlier_bands, unchanged + 1e-12)
        if np.abs(fitted.correlations - previous.correlations).max() < SETTLED:
            break
    return fitted


def _chi_square_tail(values: np.ndarray, degrees: int) -> np.ndarray:
    """From a table, which is many times faster than the function."""
    step = (np.sqrt(degrees) + 8) / 2048
    table = special.chdtrc(degrees, ((np.arange(2048) + 0.5) * step) ** 2)
    return table.take((np.sqrt(values) / step).astype(np.intp), mode="clip")
