"""Find how two images lie on each other: guess coarsely, cheapest way first; confirm; refine."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..image import PixelSource
from . import affine
from .correlation import ImagePair
from .correlation_score import CorrelationScore
from .features import keypoint_guess
from .local import fit_local_shifts
from .pyramid import MapFunction, Pyramid
from .refine import TiePointFit, refine
from .rotations import rotated_guesses
from .search import InitialGuess, coarse_search, wide_search
from .warp import Warp

GEOREFERENCING_ERROR = 400  # pixels: how far a placed image is looked for, at least
MIN_CORRECTION = 0.25  # pixels: resampling for less would only blur
FEW_TIE_POINTS = 4  # fewer fit any transform, so their error says nothing

# Correlation scores, in standard deviations. Unrelated images reach about 5, and seldom 9.
_EVIDENT = 20.0
_TRUSTED_NEAR = 9.0
_TRUSTED_FAR = 13.0  # a wider search meets more chance matches
_LEAD = 4.0  # by which a transform must beat a more modest one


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
        if not self.needed:  # the figures are then those of a fit that was no better than none
            return "it already lines up, and is not moved."
        moves = [f"shift {self.shift[0]:+.1f}, {self.shift[1]:+.1f} pixels"]
        moves += [f"rotation {self.rotation:+.2f}°"] if abs(self.rotation) >= 0.01 else []
        moves += [f"scale {self.scale - 1:+.2%}"] if abs(self.scale - 1) >= 1e-4 else []
        moves += ["local distortion"] * (self.warp.shifts is not None)
        fit = f"It now fits to {self.residual:.2f} pixels at {len(self.tie_points):,} tie points."
        return f"corrected ({', '.join(moves)}). {fit if len(self.tie_points) >= FEW_TIE_POINTS else ''}".strip()


def estimate_alignment(
    fixed: PixelSource,
    moving: PixelSource,
    *,
    georeferenced: bool,
    local: bool = False,
    map: MapFunction = map,
    cluster: MapFunction | None = None,
) -> Alignment | None:
    """Register `moving` to `fixed`, or give None if there is no trustworthy match.

    `georeferenced` says that georeferencing put both on one grid, roughly right. Otherwise they may differ in any way
    in position and rotation, and in scale. `local` adds a smooth correction to the affine transform.
    Each image is read whole once, reduced, and after that only in small windows.
    `cluster` maps over other processes, which then do that first reading of a large image.
    """
    bounds = fixed.bounds, moving.bounds
    if georeferenced:
        margin = GEOREFERENCING_ERROR + max((bounds[0] & bounds[1]).shape) // 10
        bounds = bounds[0] & bounds[1].grown(margin), bounds[1] & bounds[0].grown(margin)
    if not (bounds[0].size and bounds[1].size):
        return None
    pair = ImagePair(Pyramid(fixed, bounds[0], map, cluster), Pyramid(moving, bounds[1], map, cluster), map)
    if not (pair.fixed.covered.size and pair.moving.covered.size):
        return None
    guess = _trusted_guess(pair, georeferenced)
    if not guess or not (fit := refine(pair, guess.matrix)):
        return None
    return _summary(pair, fit_local_shifts(pair, fit) if local else fit, guess)


def _trusted_guess(pair: ImagePair, georeferenced: bool) -> InitialGuess | None:
    """Try ever costlier ways to guess, until one is evidently right. Failing that, take the best if it will do."""
    fixed, moving = pair.fixed.bounds, pair.moving.bounds
    starts = [affine.identity()]
    if not georeferenced and fixed != moving:  # the same view at another size, or a cut from the middle
        scales = math.sqrt(moving.size / fixed.size), 1
        starts += [affine.similarity(complex(scale), affine.centre(fixed), affine.centre(moving)) for scale in scales]
    # Speckle averages out at the small size, and only fine detail may have stayed the same.
    sizes = (280, 16, 0.12), (140, 9, 0.12), (560, 36, 0.09)
    near = _best(pair, (coarse_search(pair, start, *size) for size in sizes for start in starts))
    if near and near.score >= _EVIDENT:
        return near
    wide = (wide_search(pair, start, 280, GEOREFERENCING_ERROR) for start in starts)
    far = _best(pair, wide if near and near.score >= _TRUSTED_FAR else chain(wide, _far_guesses(pair, georeferenced)))
    if far and far.score >= max(_TRUSTED_FAR, near.score + _LEAD if near else 0):
        return far
    return near if near and near.score >= _TRUSTED_NEAR else None


def _best(pair: ImagePair, guesses: Iterable[InitialGuess | None]) -> InitialGuess | None:
    """Each guess moved to the local maximum of its score: the first that is evident, or else the highest."""
    best = None
    for guess in filter(None, guesses):
        matrix, score = CorrelationScore(pair, guess.matrix).maximise()
        if best is None or score > best.score:
            best = InitialGuess(matrix, score)
        if score >= _EVIDENT:
            break
    return best


def _far_guesses(pair: ImagePair, georeferenced: bool) -> Iterator[InitialGuess | None]:
    if (matrix := keypoint_guess(pair)) is not None:
        yield coarse_search(pair, matrix, size=280, blocks=16, reach=0.04)
    if not georeferenced:
        for guess in rotated_guesses(pair):
            yield coarse_search(pair, guess.matrix, size=280, blocks=16, reach=0.04)


def _summary(pair: ImagePair, fit: TiePointFit, guess: InitialGuess) -> Alignment:
    middle, complex_scale = affine.centre(pair.overlap(fit.warp.matrix)), affine.scale_rotation(fit.warp.matrix)
    x, y = affine.apply(fit.warp.matrix, middle) - middle
    return Alignment(
        warp=fit.warp,
        needed=_needed(pair, fit, guess),
        shift=(float(x), float(y)),
        rotation=math.degrees(cmath.phase(complex_scale)),
        scale=abs(complex_scale),
        residual=fit.residual(),
        tie_points=fit.tie_points,
    )


def _needed(pair: ImagePair, fit: TiePointFit, guess: InitialGuess) -> bool:
    """The correction must exceed the error that remains, and on weak evidence do clearly better than none."""
    points = fit.tie_points[:, :2]
    correction = math.sqrt(((np.array(fit.warp(*points.T)) - points.T) ** 2).sum(0).mean())
    if correction <= max(MIN_CORRECTION, fit.residual()):
        return False
    if guess.score >= _EVIDENT:
        return True
    return guess.score >= CorrelationScore(pair, affine.identity()).score(affine.identity()) + _LEAD
