"""A first, coarse match: the shift, rotation and scale on which blocks from all over the image agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..window import Window
from . import affine
from .correlation import MIN_OVERLAP, ImagePair, block_centres, finest_factor
from .pyramid import power_of_two
from .warp import Warp

MAX_SCALE_ROTATION = 0.1  # about 6 degrees, or 10 % of scale
_MAX_RADIUS = 200
_LARGEST_SUM = 32_000
_BATCH_SUMS = 50_000_000
_STEP = 2.0  # pixels by which the farthest block moves from one rotation or scale to the next


@dataclass(frozen=True, eq=False)
class InitialGuess:
    """A transform that is right to a few pixels, if it is right at all."""

    matrix: np.ndarray
    score: float  # of its correlation, in standard deviations of a chance match


def coarse_search(
    pair: ImagePair, start: np.ndarray, size: int, blocks: int, reach: float, max_change: float = MAX_SCALE_ROTATION
) -> InitialGuess | None:
    """The best similarity near `start`.

    The overlap is reduced to at most `size` pixels a side and cut into about `blocks` blocks. Shifts go up to
    `reach` times its side. Whole correlation surfaces are added up, so no block need be convincing by itself.
    """
    return _search(pair, start, pair.overlap(start), size, blocks, reach, max_change)


def wide_search(pair: ImagePair, start: np.ndarray, size: int, distance: float) -> InitialGuess | None:
    """All of the smaller image, looked for in the other up to `distance` pixels or over half its side from `start`."""
    scale = abs(affine.scale_rotation(start))
    if pair.moving.covered.size < 0.5 * pair.fixed.covered.size * scale**2:
        guess = wide_search(ImagePair(pair.moving, pair.fixed, pair.map), affine.inverse(start), size, distance * scale)
        return replace(guess, matrix=affine.inverse(guess.matrix)) if guess else None
    window = pair.fixed.covered
    reach = max(0.6, min(distance, 0.8 * max(pair.moving.covered.shape) / scale) / math.sqrt(window.size))
    size = min(size, max(round(_MAX_RADIUS / reach), 64))  # a small chip is reduced, to reach further
    return _search(pair, start, window, size, 25, reach, MAX_SCALE_ROTATION)


def _search(
    pair: ImagePair, start: np.ndarray, window: Window, size: int, blocks: int, reach: float, max_change: float
) -> InitialGuess | None:
    if min(window.shape) < MIN_OVERLAP:
        return None
    factor = max(power_of_two(2 * math.sqrt(window.size) / (size + 1)), finest_factor(start))
    extent = math.sqrt(window.size) / factor
    side = 2 * max(round(extent / math.sqrt(blocks) / 2), 8)
    centres = block_centres(window, factor, side, blocks)
    middle = centres.mean(0)
    arms = (centres - middle) @ [1, 1j] / factor
    longest = max(np.abs(arms).max(), 1)
    limit = min(max_change, 0.1 * extent / longest)  # a long strip may rotate less
    radius = round(np.clip(reach * extent, 6, _MAX_RADIUS))
    slack = math.ceil(limit * longest)
    surfaces = pair.correlate(Warp(start), centres, factor, side, radius + slack)
    live = surfaces.any((1, 2))
    if not live.any():
        return None
    surfaces, arms = surfaces[live], arms[live]

    steps = np.arange(-(count := int(limit * longest / _STEP)), count + 1) * _STEP / longest
    changes = (steps + 1j * steps[:, None]).ravel()
    changes = changes[np.argsort(np.abs(changes), kind="stable")]
    changes = changes[np.abs(changes) <= limit]
    moves = np.round(changes[:, None] * arms) + slack * (1 + 1j)
    width = 2 * radius + 1
    # The sums wait for memory, so 16 bits take half the time.
    gain = _LARGEST_SUM / float(np.maximum(surfaces.max((1, 2)), -surfaces.min((1, 2))).sum())
    surfaces *= gain
    planes = list(np.rint(surfaces, out=surfaces).astype(np.int16))

    def peaks(some: np.ndarray) -> list[tuple[int, int]]:
        found = []
        for lefts, tops in zip(some.real.astype(int).tolist(), some.imag.astype(int).tolist()):
            total = np.zeros((width, width), np.int16)
            for plane, left, top in zip(planes, lefts, tops):
                total += plane[top : top + width, left : left + width]
            found.append((int(total.flat[place := int(total.argmax())]), place))
        return found

    parts = np.array_split(moves, min(len(moves), -(-moves.size * width**2 // _BATCH_SUMS)))
    heights, places = np.concatenate(list(pair.map(peaks, parts))).T
    if heights[best := heights.argmax()] <= 0:
        return None
    extra, (row, column) = changes[best], divmod(places[best], width)
    change = affine.similarity(1 + extra, middle, middle + factor * np.array([column - radius, row - radius]))
    return InitialGuess(affine.compose(start, change), heights[best] / gain / math.sqrt(len(surfaces)))
