"""Find how two images lie on each other: guess coarsely, cheapest way first; confirm; refine."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..image import Layer
from . import affine
from .correlation import Pair
from .features import keypoint_guess
from .local import bend
from .pyramid import Map, Pyramid
from .refine import Match, refine
from .search import Guess, search
from .warp import Warp

GEOREFERENCING_ERROR = 400  # pixels: how far a placed image is looked for, at least
SMALLEST_CORRECTION = 0.25  # pixels: resampling for less would only blur

# Heights of the summed correlation, in standard deviations.
_EVIDENT = 16.0
_TRUSTED = 10.0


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
        return f"Aligned the later image: {found}." if self.needed else f"The images already line up ({found})."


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
    for guess in _guesses(pair, placed):
        if (trusted := _confirmed(pair, guess)) and (match := refine(pair, trusted.matrix, trusted.factor)):
            return _summary(pair, bend(pair, match) if local else match)
    return None


def _guesses(pair: Pair, placed: bool) -> Iterator[Guess | None]:
    fixed, moving = pair.fixed.bounds, pair.moving.bounds
    starts = [affine.identity()]
    if not placed and fixed != moving:  # the same view at another size, or a cut from the middle
        scales = math.sqrt(moving.size / fixed.size), 1
        starts += [affine.similarity(complex(scale), affine.centre(fixed), affine.centre(moving)) for scale in scales]
    for start in starts:
        yield search(pair, start, size=280, blocks=16, reach=0.12)
    for start in starts:
        yield search(pair, start, size=140, blocks=9, reach=0.12)  # speckle and noise average out
        yield search(pair, start, size=560, blocks=36, reach=0.08)  # only fine detail has stayed
        yield search(pair, start, size=280, blocks=16, reach=0.6, least=GEOREFERENCING_ERROR)
    if (matrix := keypoint_guess(pair)) is not None:
        yield search(pair, matrix, size=280, blocks=16, reach=0.04)
    if not placed:
        yield from _turned_guesses(pair)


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


def _confirmed(pair: Pair, guess: Guess | None) -> Guess | None:
    """Once rotation and scale are undone inside the blocks too, a true match grows higher and a chance one does not."""
    if guess is None or guess.height >= _EVIDENT:
        return guess
    for size, blocks in (280, 16), (560, 36):
        again = search(pair, guess.matrix, size, blocks, reach=0.02)
        if again and again.height >= _TRUSTED:
            return again
    return None


def _summary(pair: Pair, match: Match) -> Alignment:
    window = pair.overlap(match.warp.matrix)
    middle, turn = affine.centre(window), affine.turn_of(match.warp.matrix)
    points = match.ties[:, :2]
    correction = _root_mean_square(np.hypot(*(np.array(match.warp(*points.T)) - points.T)))
    residual = _root_mean_square(match.errors())
    x, y = affine.apply(match.warp.matrix, middle) - middle
    return Alignment(
        warp=match.warp,
        needed=correction > max(SMALLEST_CORRECTION, residual),
        shift=(float(x), float(y)),
        rotation=math.degrees(cmath.phase(turn)),
        scale=abs(turn),
        residual=residual,
        tie_points=match.ties,
    )


def _root_mean_square(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))
