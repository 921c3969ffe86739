"""Correlation of blocks by the direction of their edges, which survives a change of sensor, season or contrast."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..lazy import cv2
from ..window import Window
from . import affine
from .pyramid import MapFunction, Pyramid, power_of_two
from .warp import Warp

MIN_OVERLAP = 16  # pixels
_SMOOTHING = 0.6  # pixels
_FAINT_EDGE = 3.0  # edges fade out below this many times the square of the block's mean gradient
_BORDER = 3  # pixels that the gradient needs around a patch
_BATCH_PIXELS = 150_000


@dataclass(frozen=True, eq=False)
class ImagePair:
    """The two images, and the threads to compare them on."""

    fixed: Pyramid
    moving: Pyramid
    map: MapFunction

    def overlap(self, matrix: np.ndarray) -> Window:
        """The part of the fixed image that the moving one covers."""
        return self.fixed.covered & affine.footprint(affine.inverse(matrix), self.moving.covered)

    def correlate(self, warp: Warp, centres: np.ndarray, factor: int, side: int, radius: int) -> np.ndarray:
        """How well a block about each centre matches at every shift up to `radius`, in standard deviations.

        `side` and `radius` count pixels that are `factor` times as large as the fixed image's.
        """
        wide = side + 2 * radius

        def batch(some: np.ndarray) -> np.ndarray:
            blocks = [self.fixed.patch(*_frame(Warp(affine.identity()), at, factor, side)) for at in some]
            areas = [self.moving.patch(*_frame(warp, at, factor, wide)) for at in some]
            return correlation_surfaces(orientation_field(np.stack(blocks)), orientation_field(np.stack(areas)))

        count = min(len(centres), -(-len(centres) * wide**2 // _BATCH_PIXELS))
        return np.concatenate(list(self.map(batch, np.array_split(centres, count))))


def _frame(warp: Warp, centre: np.ndarray, factor: int, side: int) -> tuple[np.ndarray, tuple[int, int]]:
    """The affine transform nearest to `warp` from the pixels of a square about `centre`, and that square's shape."""
    side += 2 * _BORDER
    steps = centre + factor * side / 2 * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
    moved = np.array(warp(*steps.T))
    linear = (moved[:, 1:3] - moved[:, 3:5]) / side
    return np.column_stack([linear, moved[:, 0] - linear.sum(1) * (side - 1) / 2]), (side, side)


def finest_factor(matrix: np.ndarray) -> int:
    """Detail that only the fixed image has is of no use."""
    return power_of_two(1.2 / abs(affine.scale_rotation(matrix)))


def block_centres(window: Window, factor: int, side: int, count: int) -> np.ndarray:
    """Up to about `count` blocks of an even `side` that reach from edge to edge of `window`, row by row."""
    span = side * factor
    down = max(1, min(round(np.sqrt(count * window.rows / window.columns)), round(window.rows / span), count))
    across = max(1, min(round(count / down), round(window.columns / span)))

    def along(start: int, length: int, number: int) -> np.ndarray:
        reach = max(length - span, 0) / 2 if number > 1 else 0
        return np.round((start + length / 2 + np.linspace(-reach, reach, number)) / factor) * factor - 0.5

    x, y = np.meshgrid(along(window.left, window.columns, across), along(window.top, window.rows, down))
    return np.column_stack([x.ravel(), y.ravel()])


def orientation_field(patches: np.ndarray) -> np.ndarray:
    """Gradients with their angle doubled, so that contrast may reverse, and their length limited to 1.

    `patches` is (count, rows, columns) and loses its border. The field is complex, and 0 near nodata.
    """
    tall = cv2.GaussianBlur(patches.reshape(-1, patches.shape[2]), (5, 5), _SMOOTHING)
    both = cv2.merge([cv2.Scharr(tall, cv2.CV_32F, 1, 0), cv2.Scharr(tall, cv2.CV_32F, 0, 1)])
    valid = np.isfinite(both.view(np.complex64)).reshape(patches.shape)[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    gradient = cv2.patchNaNs(both, 0).view(np.complex64).reshape(patches.shape)[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    field = gradient * gradient
    energy = np.abs(field)
    count = np.maximum(valid.sum((1, 2), keepdims=True), 1).astype(np.float32)
    typical = (np.sqrt(energy).sum((1, 2), keepdims=True) / count) ** 2
    field *= 1 / (energy + (_FAINT_EDGE * typical + 1e-2))
    field -= field.sum((1, 2), keepdims=True) / count
    field *= valid
    return field


def correlation_surfaces(blocks: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The correlation of each block with every place in its area, in standard deviations of a chance match.

    blocks, areas: complex (count, rows, columns), from `orientation_field`; the areas are the larger.
    Returns (count, shifts down, shifts right), where [:, 0, 0] puts a block in its area's top left corner.
    """
    size = [fft.next_fast_len(length) for length in areas.shape[1:]]
    cross = fft.fft2(areas, size) * fft.fft2(blocks, size).conj()
    whole = fft.ifft2(cross, overwrite_x=True).real
    rows, columns = np.subtract(areas.shape[1:], blocks.shape[1:]) + 1
    return whole[:, :rows, :columns] / np.maximum(whole.std((1, 2), keepdims=True), 1e-6)


def subpixel_peaks(surfaces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each surface's best shift (x, y) from its centre, to a fraction of a pixel; its score; and its 2 x 2 curvature.

    The score is 0 where the best lies on the border, or is no maximum.
    """
    count, side, _ = surfaces.shape
    row, column = np.divmod(surfaces.reshape(count, -1).argmax(1), side)
    inner = (np.minimum(row, column) > 0) & (np.maximum(row, column) < side - 1)
    row, column, each = row.clip(1, side - 2), column.clip(1, side - 2), np.arange(count)

    def at(down: int, right: int) -> np.ndarray:
        return surfaces[each, row + down, column + right].astype(float)

    xx, yy = 2 * at(0, 0) - at(0, 1) - at(0, -1), 2 * at(0, 0) - at(1, 0) - at(-1, 0)
    xy = (at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / 4
    is_maximum = inner & (xx > 0) & (xx * yy - xy**2 > 1e-9)
    curvature = np.where(is_maximum[:, None, None], np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1), np.eye(2))
    slope = np.column_stack([at(0, 1) - at(0, -1), at(1, 0) - at(-1, 0)]) / 2
    fraction = np.linalg.solve(curvature, slope[..., None])[..., 0].clip(-1, 1)
    return np.column_stack([column, row]) - side // 2 + fraction, np.where(is_maximum, at(0, 0), 0), curvature
