"""A smooth local correction on top of the affine transform, for relief and mosaics."""

from __future__ import annotations

import math

import numpy as np

from ..window import Window
from . import affine
from .correlation import ImagePair, block_centres, finest_factor, subpixel_peaks
from .refine import TiePointFit
from .warp import Warp

# In pixels of the level at hand.
_RADIUS = 7
_SIDE = 40

_BLOCKS = 900
_CONVINCING = 4.0  # standard deviations
_WIDTHS = (0.7, 1.0, 1.5, 2.5, 4.0)  # of the smoothing, in blocks
_GAIN = 0.9  # a correction must cut the error at left-out tie points to this share


def fit_local_shifts(pair: ImagePair, fit: TiePointFit) -> TiePointFit:
    """`fit` with smooth shifts added, coarse to fine, wherever they predict tie points that they have not seen."""
    matrix = fit.warp.matrix
    window, finest = pair.overlap(matrix), finest_factor(matrix)
    factor = finest
    while min(window.shape) >= 8 * _SIDE * factor and factor < max(8 * finest, pair.fixed.base):
        factor *= 2
    while factor > finest:
        fit = _fit_level(pair, fit, window, factor)
        factor //= 2 if factor > pair.fixed.base else 4
    for _ in range(2 if finest >= pair.fixed.base else 1):  # once is enough where it means reading the file
        fit = _fit_level(pair, fit, window, finest)
    return fit


def _fit_level(pair: ImagePair, fit: TiePointFit, window: Window, factor: int) -> TiePointFit:
    warp = fit.warp
    centres = block_centres(window, factor, _SIDE // 2, _BLOCKS)  # neighbours may overlap by half
    shifts, scores, _ = subpixel_peaks(pair.correlate(warp, centres, factor, _SIDE, _RADIUS))
    found = scores > _CONVINCING
    if found.sum() < 12:
        return fit
    spacing = math.sqrt(window.size / len(centres))
    centres, weights = centres[found], np.minimum(scores[found], 10)
    targets = np.array(warp(*(centres + shifts[found] * factor).T)).T
    offsets = targets - affine.apply(warp.matrix, centres)
    pixel = factor * abs(affine.scale_rotation(warp.matrix))

    def cost(predicted: np.ndarray) -> float:
        return float(weights @ np.minimum(np.hypot(*(predicted - offsets).T), 3 * pixel))

    squares = ((centres[:, None] - centres) ** 2).sum(2)
    unseen = squares > (0.6 * _SIDE * factor) ** 2  # overlapping blocks share their errors
    trials = []
    for width in np.multiply(_WIDTHS, spacing):
        kernel, robust_weights = np.exp(-squares / (2 * width**2)) * unseen, weights
        for _ in range(3):
            predicted = _local_plane(kernel * robust_weights, centres, centres, offsets, width)
            robust_weights = weights / (1 + ((predicted - offsets) ** 2).sum(1) / (2 * pixel) ** 2) ** 2
        trials.append((cost(predicted), width, robust_weights))
    error, width, robust_weights = min(trials, key=lambda trial: trial[0])
    if error >= _GAIN * cost(np.zeros(2)):
        return fit

    warp = _gridded(warp.matrix, window, spacing / 2, centres, offsets, robust_weights, width)
    corrected = TiePointFit.among(warp, np.column_stack([centres, targets]), factor)
    return corrected if len(corrected.tie_points) else fit


def _local_plane(
    kernel: np.ndarray, at: np.ndarray, points: np.ndarray, values: np.ndarray, width: float
) -> np.ndarray:
    """Local linear regression, row i of `kernel` weighing the points for `at[i]`. It fades to 0 far from them."""
    x, y = (points.T[:, None] - at.T[..., None]) / width
    rows = np.stack([kernel, kernel * x, kernel * y], 1)
    normal = np.stack([rows.sum(2), np.einsum("ikn,in->ik", rows, x), np.einsum("ikn,in->ik", rows, y)], 2)
    normal += np.diag([0.02, 0.5, 0.5])
    return np.linalg.solve(normal, rows @ values)[:, 0]


def _gridded(
    matrix: np.ndarray,
    window: Window,
    spacing: float,
    points: np.ndarray,
    offsets: np.ndarray,
    robust_weights: np.ndarray,
    width: float,
) -> Warp:
    columns, rows = (np.arange(math.ceil(max(end, 1) / spacing) + 1) * spacing for end in (window.right, window.bottom))
    near = window.grown(math.ceil(4 * width))
    x, y = columns >= near.left, rows >= near.top
    shifts = np.zeros((2, len(rows), len(columns)), np.float32)
    for row in np.flatnonzero(y):
        nodes = np.column_stack([columns[x], np.full(x.sum(), rows[row])])
        kernel = np.exp(-((nodes[:, None] - points) ** 2).sum(2) / (2 * width**2)) * robust_weights
        shifts[:, row, x] = _local_plane(kernel, nodes, points, offsets, width).T
    return Warp(matrix, shifts, spacing)
