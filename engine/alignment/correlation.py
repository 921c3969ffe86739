"""Correlation of blocks by the direction of their edges, which survives a change of sensor, season or contrast."""

from __future__ import annotations

import math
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
_BATCH_PIXELS = 100_000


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
            blocks = block_fields(self.fixed, Warp(affine.identity()), some, factor, side)
            return correlation_surfaces(blocks, block_fields(self.moving, warp, some, factor, wide))

        count = min(len(centres), -(-len(centres) * wide**2 // _BATCH_PIXELS))
        return np.concatenate(list(self.map(batch, np.array_split(centres, count))))


def block_fields(image: Pyramid, warp: Warp, centres: np.ndarray, factor: float, side: int) -> np.ndarray:
    """The `orientation_field` of a square about each centre, seen through the affine transform nearest to `warp`."""
    side += 2 * _BORDER
    steps = centres[:, None] + factor * side / 2 * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
    moved = np.stack(warp(steps[..., 0], steps[..., 1]), 1)
    linear = (moved[..., 1:3] - moved[..., 3:5]) / side
    return orientation_field(image.patches(np.dstack([linear, moved[..., 0] - linear.sum(2) * (side - 1) / 2]), side))


def finest_factor(matrix: np.ndarray) -> int:
    """Detail that only the fixed image has is of no use."""
    return power_of_two(1.2 / abs(affine.scale_rotation(matrix)))


def block_centres(window: Window, factor: float, side: int, count: int) -> np.ndarray:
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
    across, down = (cv2.Scharr(tall, cv2.CV_32F, x, 1 - x).reshape(patches.shape) for x in (1, 0))
    inner = np.s_[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    valid = np.zeros(patches.shape, np.float32)
    valid[inner] = np.isfinite(across + down)[inner]
    # Real planes with their borders on are several times as quick as complex views without.
    for plane in (across, down):
        cv2.patchNaNs(plane.reshape(tall.shape), 0)
        plane *= valid

    def mean(planes: np.ndarray) -> np.ndarray:
        return np.einsum("nij->n", planes)[:, None, None] / count

    count = np.maximum(np.einsum("nij->n", valid), 1)[:, None, None]
    imaginary = across * down
    imaginary *= 2
    energy = np.square(across, out=across) + np.square(down, out=down)
    energy += _FAINT_EDGE * mean(np.sqrt(energy)) ** 2 + 1e-2
    parts = np.subtract(across, down, out=across), imaginary
    for part in parts:
        part /= energy
        part -= mean(part)
        part *= valid
    return cv2.merge([part.reshape(tall.shape) for part in parts]).view(np.complex64).reshape(patches.shape)[inner]


def correlation_surfaces(blocks: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The correlation of each block with every place in its area, in standard deviations of a chance match.

    blocks, areas: complex (count, rows, columns), from `orientation_field`; the areas are the larger.
    Returns (count, shifts down, shifts right), where [:, 0, 0] puts a block in its area's top left corner.
    """
    size = [fft.next_fast_len(length) for length in areas.shape[1:]]
    rows, columns = np.subtract(areas.shape[1:], blocks.shape[1:]) + 1
    surfaces = np.zeros((len(blocks), rows, columns), np.float32)
    padded = np.zeros((2, *size), np.complex64)
    first, second = padded.view(np.float32).reshape(2, *size, 2)
    for surface, block, area in zip(surfaces, blocks, areas):  # OpenCV's DFT is several times as quick as SciPy's
        padded[0, : block.shape[0], : block.shape[1]], padded[1, : area.shape[0], : area.shape[1]] = block, area
        cross = cv2.mulSpectrums(cv2.dft(second), cv2.dft(first), 0, conjB=True)
        whole = cv2.extractChannel(cv2.idft(cross, cross, cv2.DFT_SCALE), 0)
        surface[:] = whole[:rows, :columns] / max(cv2.norm(whole) / math.sqrt(whole.size), 1e-6)
    return surfaces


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
