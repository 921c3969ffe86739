"""The global affine transform between unregistered images (the paper's f0), from a bounded reading of each."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...alignment import affine
from ...image import PixelSource
from ...window import Window
from ..protocol import Scene
from .matching import MATCH, Features, match, match_nearby, without_redundant
from .ransac import MIN_ERROR, MacRansac
from .scale_space import ScaleSpace

# Lengths are in pixels of the reading at hand.
OVERVIEW_SIDE = 640
PIECE_SIDE, PIECES = 256, 9
LEVELS = 9
KEYPOINTS = 4000  # described in a reading
SEARCHED = 1500  # of them, matched against the whole other image
REACH, CELL = 16, 64  # of matching about a transform already known
FINE_ENOUGH = 2  # a reading reduced no more than this places the transform to a fraction of a pixel

# Neighbouring descriptors overlap, so chance gives small clumps of matches an NFA well under 1.
TRUSTED_LOG10_NFA = -10
MAX_STANDARD_ERROR = 2.0  # the transform's standard error at the worst corner of the scene


@dataclass(frozen=True, eq=False)
class GlobalTransform:
    """A transform from the common grid to the later image. Lengths are in pixels of the grid."""

    matrix: np.ndarray
    matches: int
    log10_nfa: float
    tolerance: float  # what the scatter of its matches leaves undecided: low roofs bias it by about as much
    movement: float  # how far it carries the corner that moves most


def estimate_global_transform(scene: Scene, contrast: float) -> GlobalTransform | None:
    """The best transform that matches support, or None if there is none to trust."""
    bounds = scene.bounds
    factor = _overview_factor(bounds)
    searched, later_factor = scene.after.bounds, _overview_factor(scene.after.bounds)
    if scene.pixel_size is not None:  # georeferenced: the scale is known, and the place roughly
        searched, later_factor = searched & bounds.grown(max(bounds.shape) // 4), factor
    readings = [(scene.before, bounds, factor), (scene.after, searched, later_factor)]
    a, b = scene.map(lambda r: _features(r[0], _reduced(r[1], r[2]), r[2], factor, contrast), readings)

    # Among repeated buildings the search can settle on a wrong transform, so the identity competes with it.
    starts = [affine.identity()]
    matches = without_redundant(match(a, b, _strongest(a.points, SEARCHED), _strongest(b.points, SEARCHED)))
    if group := MacRansac(max(searched.size, 1) / factor**2, trials=4000, stretch=8).best(matches):
        starts.append(_rescaled(group.matrix, factor))

    def confirmed(start: np.ndarray) -> GlobalTransform | None:
        expected = affine.apply(affine.inverse(_rescaled(start, 1 / factor)), b.xy)
        return _fitted(_matches_about(a, replace(b, xy=expected), _reduced(bounds, factor)), start, bounds, factor)

    best = min(filter(None, scene.map(confirmed, starts)), key=lambda found: found.log10_nfa, default=None)
    while best and factor > FINE_ENOUGH:
        factor = math.ceil(factor / 4)
        best = _refined(scene, best.matrix, factor, contrast) or best
    return best


def _refined(scene: Scene, start: np.ndarray, factor: int, contrast: float) -> GlobalTransform | None:
    """`start`, corrected on pieces from all over the scene."""
    sources = scene.before, scene.moved(start).after

    def matches_in(piece: Window) -> np.ndarray:
        a, b = (_features(source, piece, factor, factor, contrast) for source in sources)
        return _matches_about(a, b, piece)

    pieces = _reduced(scene.bounds, factor).spread(PIECE_SIDE, PIECES)
    return _fitted(np.concatenate(scene.map(matches_in, pieces)), start, scene.bounds, factor)


def _fitted(matches: np.ndarray, start: np.ndarray, bounds: Window, factor: int) -> GlobalTransform | None:
    """`start`, corrected by matches that were made about it, in pixels of `factor`."""
    group = MacRansac((2 * REACH) ** 2, trials=500, stretch=1.25).best(matches)
    if group is None or group.log10_nfa > TRUSTED_LOG10_NFA:
        return None
    corners = np.array([(x, y) for x in (0, bounds.columns - 1) for y in (0, bounds.rows - 1)], float)
    support, asked = (
        np.column_stack([xy, np.ones(len(xy))]) for xy in (matches["xy"][group.inliers], corners / factor)
    )
    leverage = (asked @ np.linalg.pinv(support.T @ support) * asked).sum(1).max()
    error = max(group.error, MIN_ERROR)  # about two sigmas
    standard_error = error / 2 * math.sqrt(leverage)
    if standard_error > MAX_STANDARD_ERROR:
        return None
    matrix = affine.compose(start, _rescaled(group.matrix, factor))
    movement = np.hypot(*(affine.apply(matrix, corners) - corners).T).max()
    return GlobalTransform(
        matrix, len(group.inliers), group.log10_nfa, max(error, 3 * standard_error) * factor, float(movement)
    )


def _matches_about(a: Features, b: Features, window: Window) -> np.ndarray:
    found = [match_nearby(a, b, cell, REACH) for cell in window.tiles(CELL)]
    return without_redundant(np.concatenate([np.zeros(0, MATCH), *found]))


def _features(source: PixelSource, window: Window, factor: int, unit: int, contrast: float) -> Features:
    """The strongest features of a reduced reading, placed in units of `unit` pixels of the grid."""
    image = source.read(window, factor)
    space = ScaleSpace.of(image.grey(), image.valid, LEVELS, contrast)
    features = Features.of(space, space.keypoints[_strongest(space.keypoints, KEYPOINTS)])
    return replace(features, xy=((features.xy + (window.left, window.top) + 0.5) * factor - 0.5) / unit)


def _strongest(points: np.ndarray, count: int) -> np.ndarray:
    """Large keypoints are favoured: they are few, and survive a change of date or scale."""
    return np.argsort(-points["strength"] * points["sigma"], kind="stable")[:count]


def _overview_factor(window: Window) -> int:
    return max(math.ceil(math.sqrt(window.size) / OVERVIEW_SIDE), math.ceil(max(window.shape) / 8192), 1)


def _reduced(window: Window, factor: int) -> Window:
    rows, columns = (max(math.ceil(side / factor), 1) for side in window.shape)
    return Window(window.top // factor, window.left // factor, rows, columns)


def _rescaled(matrix: np.ndarray, factor: float) -> np.ndarray:
    """The same transform, for coordinates `factor` times as large."""
    return matrix * (1, 1, factor)
