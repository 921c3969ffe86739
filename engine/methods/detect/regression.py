"""Predicts each date's bands from the other's, having worked out which pixels are unchanged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lazy import cv2
from ...pointwise import product, sums_of_products, weighted_sums
from ...statistics.mad import irmad
from ...statistics.pca import principal_axes

CLUSTERS = 24
MAX_COMPONENTS = 12  # hyperspectral images are reduced to this many
ROUNDS = 4
KEPT_SHARE = 0.7  # of the pixels, at most, are taken as unchanged while fitting
CHUNK = 8192  # pixels, to stay in the cache
_INDEX_BITS = 31  # they hold any cluster's number
NOISE_FLOOR = 0.5  # variance, on the 8-bit scale


@dataclass(frozen=True, eq=False)
class Regression:
    """Predicts one date from the other: a linear map, plus a correction for each cluster of the predictor."""

    centres: np.ndarray  # (clusters, predictor bands)
    slope: np.ndarray
    corrections: np.ndarray  # (predicted bands, clusters)
    whitening: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray, centres: np.ndarray, unchanged: np.ndarray) -> Regression:
        cluster, kept = nearest(centres, x), unchanged / unchanged.sum()
        centred = x - weighted_sums(x, kept)[:, None]
        spread, joint = (sums_of_products(centred * kept, other) for other in (centred, y))
        slope = np.linalg.solve(spread + np.eye(len(x)), joint).T
        error = y - product(slope, x)
        offset = weighted_sums(error, kept)[:, None]
        # A cluster that holds little but changed ground, such as a burn scar, must not learn to explain it.
        support = np.bincount(cluster, unchanged + 0.03, len(centres)) + 1e-9
        sums = np.stack([np.bincount(cluster, band * unchanged, len(centres)) for band in error - offset])
        corrections = offset + sums / support
        error -= corrections[:, cluster]
        whitening = np.linalg.inv(
            np.linalg.cholesky(sums_of_products(error * kept, error) + NOISE_FLOOR * np.eye(len(y)))
        )
        return cls(centres, *(part.astype(np.float32) for part in (slope, corrections, whitening)))

    def errors(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Mean square errors, (2, pixels): in units of unchanged ground's, and on the 8-bit scale."""
        error = y - product(self.slope, x)
        error -= self.corrections.take(nearest(self.centres, x), 1, mode="clip")
        return np.stack([np.einsum("bp,bp->p", e, e) / len(e) for e in (product(self.whitening, error), error)])


@dataclass(frozen=True, eq=False)
class CrossRegression:
    """Pixels are (bands, count) on the 8-bit scale."""

    bases: tuple[np.ndarray | None, np.ndarray | None]  # principal axes, for a date with many bands
    forward: Regression
    backward: Regression
    typical: float  # the error of unchanged ground

    @classmethod
    def fit(cls, before: np.ndarray, after: np.ndarray) -> CrossRegression:
        bases = _reduced_basis(before), _reduced_basis(after)
        before, after = (date if basis is None else basis @ date for date, basis in zip((before, after), bases))
        # IR-MAD finds the unchanged majority even beside a large change, so it makes the first guess.
        stacked = np.vstack([before, after])
        error = irmad(stacked[:, ::2], len(before), 30).chi_square(stacked)
        centres = _clusters(before), _clusters(after)
        for _ in range(ROUNDS):
            unchanged = _unchanged(error)
            forward = Regression.fit(before, after, centres[0], unchanged)
            backward = Regression.fit(after, before, centres[1], unchanged)
            error = forward.errors(before, after)[0] + backward.errors(after, before)[0]
        typical = float(np.sqrt(np.quantile(error[_unchanged(error) > 0], 0.5 / KEPT_SHARE)))
        return cls(bases, forward, backward, max(typical, 0.5))

    def errors(self, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Root mean square errors of both directions: over that of unchanged ground, and on the 8-bit scale."""
        before, after = (
            date if basis is None else product(basis, date) for date, basis in zip((before, after), self.bases)
        )
        squares = self.forward.errors(before, after) + self.backward.errors(after, before)
        relative, absolute = np.sqrt(squares, out=squares, dtype=np.float32)
        return relative * np.float32(1 / self.typical), absolute


def nearest(centres: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The index of the centre nearest to each of (bands, count) pixels."""
    found, numbers = np.empty(pixels.shape[1], np.int32), np.arange(len(centres), dtype=np.int32)[:, None]
    terms = np.column_stack([-2 * centres, np.square(centres).sum(1), np.ones(len(centres))]).astype(np.float32)
    lifted = np.empty((len(pixels) + 2, len(found)), np.float32)
    lifted[:-2], lifted[-2], lifted[-1] = pixels, 1, np.einsum("bp,bp->p", pixels, pixels)
    for start in range(0, len(found), CHUNK):
        # Squared distances sort as their bits do. With the index in the lowest, `min` serves for the slow `argmin`.
        keys = product(terms, lifted[:, start : start + CHUNK]).view(np.int32)
        keys &= ~_INDEX_BITS
        keys |= numbers
        keys.min(0, out=found[start : start + CHUNK])
    return found & _INDEX_BITS


def _reduced_basis(pixels: np.ndarray) -> np.ndarray | None:
    if len(pixels) <= MAX_COMPONENTS:
        return None
    axes = principal_axes(np.cov(pixels, bias=True), MAX_COMPONENTS)[0].T
    return (axes * np.sqrt(MAX_COMPONENTS / len(pixels))).astype(np.float32)  # keeps the 8-bit scale


def _clusters(pixels: np.ndarray) -> np.ndarray:
    points = np.ascontiguousarray(pixels[:, :: max(pixels.shape[1] // 4000, 1)].T)
    count = min(CLUSTERS, len(points))
    start = (points.sum(1).argsort().argsort() * count // len(points)).astype(np.int32)[:, None]  # by brightness
    return cv2.kmeans(
        points[:, None], count, start, (cv2.TERM_CRITERIA_MAX_ITER, 10, 0), 1, cv2.KMEANS_USE_INITIAL_LABELS
    )[2]


def _unchanged(squared_error: np.ndarray) -> np.ndarray:
    """1 for the pixels that look unchanged. Fewer are kept where a large change would otherwise be among them."""
    low, high = np.quantile(squared_error, [KEPT_SHARE / 2, KEPT_SHARE])
    return (squared_error <= min(high, 8 * low)).astype(np.float64)
