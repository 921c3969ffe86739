"""The circular earth mover's distance (CEMD) between orientation histograms of equal mass."""

from __future__ import annotations

import numpy as np

BINS = 12
MASS = 4096  # of a histogram in 16-bit integers, which NumPy compares many at a time
MAX_DISTANCE = MASS * BINS // 2  # all the mass carried half way round

_SORT_SIX = ((0, 5), (1, 3), (2, 4), (1, 2), (3, 4), (0, 3), (2, 5), (0, 1), (2, 3), (4, 5), (1, 2), (3, 4))


def cumulative_histograms(histograms: np.ndarray) -> np.ndarray:
    """The form that `cemd` takes: running sums along the first axis, which holds the bins, scaled to MASS."""
    sums = np.cumsum(histograms, axis=0)
    return np.ascontiguousarray(np.rint(sums * (MASS / sums[-1])), np.int16)


def cemd(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of |X - median X| over the bins, X being the difference of two cumulative histograms. They broadcast.

    That is the larger half of X less the smaller half. Sorting six values and the six others, then pairing them in
    opposite orders, puts one of each half in every pair, so no median is needed.
    """
    low, high = _sorted_six(first[:6] - second[:6]), _sorted_six(first[6:] - second[6:])
    total = np.abs(low[0] - high[5])
    for rank in range(1, 6):
        total += np.abs(low[rank] - high[5 - rank])
    return total


def quantised(distances: np.ndarray, steps: int) -> np.ndarray:
    """Distances as whole numbers from 0 to `steps` - 1, for histograms."""
    return distances // np.int16(MAX_DISTANCE // steps + 1)


def _sorted_six(values: np.ndarray) -> list[np.ndarray]:
    rows = list(values)
    for i, j in _SORT_SIX:
        rows[i], rows[j] = np.minimum(rows[i], rows[j]), np.maximum(rows[i], rows[j])
    return rows
