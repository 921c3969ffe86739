"""Thresholds learnt from a sample of scores."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.cluster import vq

NOISE_SHARE = 1e-5  # of pure noise that may lie above its ceiling
EVIDENT_SHARE = 1e-3  # of the scores above that ceiling shows that there is more than noise


def otsu(scores: np.ndarray) -> float:
    """The cut that leaves the least variance within the two classes (Otsu 1979). Rare extremes are capped first."""
    values = np.sort(scores).astype(np.float64)
    values = np.minimum(values, values[-1 - len(values) // 2000])
    if values[0] == values[-1]:
        return float(values[0])
    below = np.arange(1, len(values))
    between = np.cumsum(values - values.mean())[:-1] ** 2 / (below * (len(values) - below))
    cut = int(between.argmax())
    return float(values[cut] + values[cut + 1]) / 2


def noise_ceiling(scores: np.ndarray) -> float:
    """The level that unchanged ground would not pass, were its scores the norms of Gaussian noise.

    The chi law's scale and degrees of freedom are fitted to the lower half of the scores, which change leaves alone.
    """
    low, median = np.quantile(scores, [0.1, 0.5])
    degrees = np.geomspace(1, 2000, 200)
    law = np.sqrt(special.gammaincinv(degrees / 2, np.array([[0.1], [0.5], [1 - NOISE_SHARE]])))
    return float(median * np.interp(low / max(median, 1e-30), law[0] / law[1], law[2] / law[1]))


def unless_noise(scores: np.ndarray, split: float) -> float:
    """`split`, if the scores hold more than noise for it to separate; otherwise the noise's ceiling."""
    ceiling = noise_ceiling(scores)
    return split if split >= ceiling else ceiling


def automatic_threshold(scores: np.ndarray) -> float:
    """Otsu's threshold, which alone would always find change, kept above the noise."""
    base = min(float(scores.min()), 0)
    return unless_noise(scores - base, otsu(scores) - base) + base


def two_means(points: np.ndarray) -> np.ndarray:
    """The centres of two k-means clusters of (count, dimensions) points, started from Otsu's cut of the widest."""
    widest = points[:, points.var(0).argmax()]
    upper = widest > otsu(widest)
    if not upper.any():
        upper = widest == widest.max()
    return vq.kmeans2(points, np.stack([points[~upper].mean(0), points[upper].mean(0)]), 20, minit="matrix")[0]
