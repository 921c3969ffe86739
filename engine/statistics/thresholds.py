"""Thresholds learnt from a sample of scores."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.cluster import vq

NOISE_SHARE = 1e-5  # of pure noise that may lie above its ceiling
NOISE_SLACK = 1.1  # how far the 95th percentile may pass the fitted law's, for the scores to count as noise


def otsu(scores: np.ndarray) -> float:
    """The cut that leaves the least variance within the two classes (Otsu 1979). Rare extremes are capped first."""
    values = (scores if (scores[1:] >= scores[:-1]).all() else np.sort(scores)).astype(np.float64)
    values = np.minimum(values, values[-1 - len(values) // 2000])
    if values[0] == values[-1]:
        return float(values[0])
    below = np.arange(1, len(values))
    between = np.cumsum(values - values.mean())[:-1] ** 2 / (below * (len(values) - below))
    cut = int(between.argmax())
    return float(values[cut] + values[cut + 1]) / 2


def above_noise(scores: np.ndarray, split: float) -> float:
    """`split`, unless it would mostly cut through noise: then the level that the noise does not reach.

    Noise is taken as the norm of Gaussian errors. Its chi law is fitted to the lower half of the scores, which
    change leaves alone.
    """
    low, median = np.quantile(scores, [0.1, 0.5])
    if median <= 0:
        return split
    shapes = np.geomspace(0.5, 1000, 200)  # half the degrees of freedom
    ratios = np.sqrt(special.gammaincinv(shapes, 0.1) / special.gammaincinv(shapes, 0.5))
    shape = np.interp(low / median, ratios, shapes)
    upper, ceiling = median * np.sqrt(
        special.gammainccinv(shape, [0.05, NOISE_SHARE]) / special.gammaincinv(shape, 0.5)
    )
    return max(split, float(ceiling)) if np.quantile(scores, 0.95) < NOISE_SLACK * upper else split


def automatic_threshold(scores: np.ndarray) -> float:
    """Otsu's threshold, which alone would always find change, kept above the noise."""
    base = min(float(scores.min()), 0)
    return above_noise(scores - base, otsu(scores) - base) + base


def two_means(points: np.ndarray) -> np.ndarray:
    """The centres of two k-means clusters of (count, dimensions) points, started from Otsu's cut of the widest."""
    widest = points[:, points.var(0).argmax()]
    upper = widest > otsu(widest)
    if not upper.any():
        upper = widest == widest.max()
    return vq.kmeans2(points, np.stack([points[~upper].mean(0), points[upper].mean(0)]), 20, minit="matrix")[0]


def separability(scores: np.ndarray, cut: float) -> float:
    """The share of the scores' variance that lies between the two sides of `cut`."""
    upper = scores > cut
    if upper.all() or not upper.any():
        return 0.0
    share = upper.mean()
    return float(share * (1 - share) * (scores[upper].mean() - scores[~upper].mean()) ** 2 / scores.var())


def half_sample_mode(values: np.ndarray) -> float:
    """The middle of the densest half, which a flood on one side moves less than it moves the median."""
    ordered = np.sort(values)
    half = len(ordered) // 2
    start = int((ordered[half:] - ordered[: len(ordered) - half]).argmin())
    return float(ordered[start + half // 2])
