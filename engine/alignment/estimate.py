"""Find how two images lie on each other: guess coarsely, cheapest way first; confirm; refine."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..image import Layer
from . import affine
from .correlation import Pair
from .features import keypoint_guess
from .local import bend
from .pyramid import Map, Pyramid
from .refine import Match, refine
from .search import Guess, search, search_widely
from .support import Support
from .warp import Warp

GEOREFERENCING_ERROR = 400  # pixels: how far a placed image is looked for, at least
SMALLEST_CORRECTION = 0.25  # pixels: resampling for less would only blur

# Support, in standard deviations. Unrelated images reach about 5, and seldom 9.
_EVIDENT = 20.0
_TRUSTED_NEAR = 9.0
_TRUSTED_FAR = 13.0  # a wider search meets more chance matches
_LEAD = 4.0  # by which a map must beat a more modest one


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the moving image lies on the fixed one."""

    warp: Warp  # from a fixed pixel to the moving pixel that shows the same ground
    needed: bool  # false if the pair lines up as well without it
    shift: tuple[float, float]  # x and y in pixels, at the centre of the overlap
    rotation: float  # degrees, clockwise on screen
    scale: float
    residual: float  # root mean square error at the tie points, in the fixed image's pixels
    tie_points: np.ndarray  # (n, 4): fixed x, y, moving x, y

    def describe(self) -> str:
        found = (
            f"shift {self.shift[0]:+.2f}, {self.shift[1]:+.2f} px, rotation {self.rotation:+.2f}°, "
            f"scale {self.scale:.4f}{'' if self.warp.shifts is None else ', with a local correction'}; "
            f"residual {self.residual:.2f} px at {len(self.tie_points)} tie points"
        )
        return f"{found}." if self.needed else f"it already lines up, and is not moved ({found})."


def estimate(fixed: Layer, moving: Layer, *, placed: bool, local: bool = False, map: Map = map) -> Alignment | None:
    """Register `moving` to `fixed`, or give None if there is no trustworthy match.

    `placed` says that georeferencing put both on one grid, roughly right. Otherwise they may differ in any way
    in position and rotation, and in scale. `local` adds a smooth correction to the affine map.
    Each image is read whole once, reduced, and after that only in small windows.
    """
    bounds = fixed.bounds, moving.bounds
    if placed:
        margin = GEOREFERENCING_ERROR + max((bounds[0] & bounds[1]).shape) // 10
        bounds = bounds[0] & bounds[1].grown(margin), bounds[1] & bounds[0].grown(margin)
    if not (bounds[0].size and bounds[1].size):
        return None
    pair = Pair(Pyramid(fixed, bounds[0], map), Pyramid(moving, bounds[1], map), map)
    if not (pair.fixed.covered.size and pair.moving.covered.size):
        return None
    guess = _trusted_guess(pair, placed)
    if not guess or not (match := refine(pair, guess.matrix)):
        return None
    return _summary(pair, bend(pair, match) if local else match, guess)


def _trusted_guess(pair: Pair, placed: bool) -> Guess | None:
    """Try ever costlier ways to guess, until one is evidently right. Failing that, take the best if it will do."""
    fixed, moving = pair.fixed.bounds, pair.moving.bounds
    starts = [affine.identity()]
    if not placed and fixed != moving:  # the same view at another size, or a cut from the middle
        scales = math.sqrt(moving.size / fixed.size), 1
        starts += [affine.similarity(complex(scale), affine.centre(fixed), affine.centre(moving)) for scale in scales]
    # Speckle averages out at the small size, and only fine detail may have stayed the same.
    sizes = (280, 16, 0.12), (140, 9, 0.12), (560, 36, 0.09)
    near = _best(pair, (search(pair, start, *size) for size in sizes for start in starts))
    if near and near.height >= _EVIDENT:
        return near
    wide = (search_widely(pair, start, 280, GEOREFERENCING_ERROR) for start in starts)
    far = _best(pair, wide if near and near.height >= _TRUSTED_FAR else chain(wide, _far_guesses(pair, placed)))
    if far and far.height >= max(_TRUSTED_FAR, near.height + _LEAD if near else 0):
        return far
    return near if near and near.height >= _TRUSTED_NEAR else None


def _best(pair: Pair, guesses: Iterable[Guess | None]) -> Guess | None:
    """Each guess moved to the summit of its support: the first that is evident, or else the highest."""
    best = None
    for guess in filter(None, guesses):
        matrix, height = Support(pair, guess.matrix).summit()
        if best is None or height > best.height:
            best = Guess(matrix, height)
        if height >= _EVIDENT:
            break
    return best


def _far_guesses(pair: Pair, placed: bool) -> Iterator[Guess | None]:
    if (matrix := keypoint_guess(pair)) is not None:
        yield search(pair, matrix, size=280, blocks=16, reach=0.04)
    if not placed:
        for guess in _turned_guesses(pair):
            yield search(pair, guess.matrix, size=280, blocks=16, reach=0.04)


def _turned_guesses(pair: Pair) -> list[Guess]:
    """The best few of every rotation and a range of scales, for images whose keypoints are not alike."""
    fixed, moving = pair.fixed.covered, pair.moving.covered
    alone = Pair(pair.fixed, pair.moving, map)

    def attempt(turn: complex) -> Guess | None:
        start = affine.similarity(turn, affine.centre(fixed), affine.centre(moving))
        return search(alone, start, size=110, blocks=9, reach=0.25)

    scales = math.sqrt(moving.size / fixed.size) * 1.16 ** np.arange(-3, 4)
    turns = [cmath.rect(scale, math.radians(degrees)) for scale in scales for degrees in range(0, 360, 9)]
    return sorted(filter(None, pair.map(attempt, turns)), key=lambda guess: -guess.height)[:4]


def _summary(pair: Pair, match: Match, guess: Guess) -> Alignment:
    middle, turn = affine.centre(pair.overlap(match.warp.matrix)), affine.turn_of(match.warp.matrix)
    x, y = affine.apply(match.warp.matrix, middle) - middle
    return Alignment(
        warp=match.warp,
        needed=_needed(pair, match, guess),
        shift=(float(x), float(y)),
        rotation=math.degrees(cmath.phase(turn)),
        scale=abs(turn),
        residual=match.residual(),
        tie_points=match.ties,
    )


def _needed(pair: Pair, match: Match, guess: Guess) -> bool:
    """The correction must exceed the error that remains, and on weak evidence do clearly better than none."""
    points = match.ties[:, :2]
    correction = math.sqrt(((np.array(match.warp(*points.T)) - points.T) ** 2).sum(0).mean())
    if correction <= max(SMALLEST_CORRECTION, match.residual()):
        return False
    if guess.height >= _EVIDENT:
        return True
    return guess.height >= Support(pair, affine.identity()).height(affine.identity()) + _LEAD
