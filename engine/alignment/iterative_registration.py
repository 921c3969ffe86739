"""Jin, Lim and Kim (2019): registration alternating with detection. The network chooses the matches to rely on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..feedback import Feedback
from ..image import Image, PixelSource
from ..lazy import cv2
from ..statistics.nfa import log10_binomial_tail
from ..window import Window
from . import affine
from .estimate import MIN_CORRECTION
from .features import sift, two_nearest
from .pyramid import MapFunction

Detector = Callable[[Image, Image], np.ndarray]  # two patches in, True where they differ out

PATCH = 128
MAX_BLOCKS = 64
INLIER = 3.0  # pixels
SETTLED = 0.5  # pixels
_CONTEXT = 16  # pixels around a block that its descriptors may see


@dataclass(frozen=True, eq=False)
class Keypoints:
    points: np.ndarray  # (n, 2)
    descriptors: np.ndarray

    @classmethod
    def in_block(cls, source: PixelSource, block: Window) -> Keypoints:
        window = block.grown(_CONTEXT)
        image = source.read(window)
        points, descriptors = sift(np.where(image.valid, image.grey(), np.nan))
        inside = ((points >= _CONTEXT) & (points <= np.add(block.shape[::-1], _CONTEXT - 1))).all(1)
        return cls(points[inside] + (window.left, window.top), descriptors[inside])


@dataclass(frozen=True, eq=False)
class Block:
    """What the fixed image gives one block, the same in every round."""

    window: Window
    patch: Window
    image: Image
    keypoints: Keypoints

    def change(self, moving: PixelSource, detector: Detector, shift: tuple[int, ...] = (0, 0)) -> np.ndarray:
        """The paper's C_k, for the moving patch `shift` (x, y) away: 1 changed, 0 not, NaN unknown."""
        other = moving.read(Window(self.patch.top + shift[1], self.patch.left + shift[0], *self.patch.shape))
        valid = self.image.valid & other.valid
        change = np.full(valid.shape, np.nan, np.float32)
        if valid.sum() > self.image.valid.sum() / 3:
            change[valid] = detector(self.image, other)[valid]
        return change

    def at(self, change: np.ndarray, points: np.ndarray) -> np.ndarray:
        x, y = (points - (self.patch.left, self.patch.top)).round().astype(int).T
        return change[y, x]


def blocks_of(bounds: Window, side: int, most: int = MAX_BLOCKS) -> list[Window]:
    """The paper's r x r blocks, row by row: smaller in a small scene, and a spread of them in a large one."""
    return bounds.spread(min(side, max(math.isqrt(bounds.size) // 4, 32)), most)


def best_matches(first: Keypoints, second: Keypoints, count: int) -> np.ndarray:
    """The paper's M: of every descriptor's nearest, the `count` closest. Rows of x, y, matched x, y."""
    if not len(first.points) or not len(second.points):
        return np.empty((0, 4))
    nearest, distances, _ = two_nearest(first.descriptors, second.descriptors)
    kept = np.argsort(distances, kind="stable")[:count]
    return np.column_stack([first.points[kept], second.points[nearest[kept]]])


def change_score(change: np.ndarray) -> float:
    """The paper's s(C), as a share of the pixels that can be compared, so that nodata earns nothing."""
    known = np.isfinite(change)
    return float(change[known].mean()) if known.any() else math.inf


def ransac_affine(tie_points: np.ndarray, block_area: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The 2 x 3 transform by RANSAC and least squares, and its inliers. None if as many could agree by chance.

    tie_points: (n, 4): fixed x, y, moving x, y, in pixels.
    block_area: the pixels over which a false match would land.
    """
    if len(tie_points) < 4:
        return None
    source, target = tie_points[:, :2].astype(np.float32), tie_points[:, 2:].astype(np.float32)
    matrix, flags = cv2.estimateAffine2D(source, target, ransacReprojThreshold=INLIER, maxIters=10_000, refineIters=0)
    if matrix is None:
        return None
    inliers = tie_points[flags.ravel() > 0]
    chance = log10_binomial_tail(len(tie_points) - 3, len(inliers) - 3, 2 * math.pi * INLIER**2 / block_area)
    narrowest = np.linalg.eigvalsh(np.cov(inliers[:, :2].T))[0]  # points on one line fix no affine transform
    if math.log10(math.comb(len(tie_points), 3)) + chance > -1 or narrowest < block_area / 16:
        return None
    design = np.column_stack([inliers[:, :2], np.ones(len(inliers))])
    return np.linalg.lstsq(design, inliers[:, 2:], rcond=None)[0].T, inliers


def register_iteratively(
    fixed: PixelSource,
    moving: PixelSource,
    moved: Callable[[np.ndarray], PixelSource],
    bounds: Window,
    detector: Detector,
    *,
    block_side: int = 128,
    most_blocks: int = MAX_BLOCKS,
    matches: int = 5,
    rounds: int = 5,
    aligned: bool = False,
    keep_last: bool = False,
    map: MapFunction = map,
    feedback: Feedback | None = None,
) -> np.ndarray | None:
    """The affine transform under which `detector` finds least change in `bounds`, or None if none betters the start.

    `moved`(matrix) is `moving` with point p showing what lies at matrix @ (p, 1). `matches` is the
    paper's K. `aligned` says that the pair nearly lines up, so that even the first change map means something.
    With `keep_last`, as in the paper, the last round stands even if an earlier one showed less change.
    """
    feedback = feedback or Feedback()

    def prepare(window: Window) -> Block:
        patch = window.grown(max(PATCH - min(window.shape), 0) // 2) & bounds
        return Block(window, patch, fixed.read(patch), Keypoints.in_block(fixed, window))

    def detect(moving: PixelSource) -> list[np.ndarray]:
        return list(map(lambda block: block.change(moving, detector), blocks))

    def choose(moving: PixelSource, changes: list[np.ndarray], trusted: bool) -> np.ndarray:
        found = map(
            lambda i: reliable_match(blocks[i], changes[i], moving, detector, matches, trusted), range(len(blocks))
        )
        return np.array([tie for tie in found if tie is not None]).reshape(-1, 4)

    blocks = [
        block for block in map(prepare, blocks_of(bounds, block_side, most_blocks)) if len(block.keypoints.points)
    ]
    if len(blocks) < 4:
        feedback.info("Registration in turns: too few blocks have keypoints, so the images stay as they lie.")
        return None
    matrix = affine.identity()
    changes = detect(moving)
    best, best_round, least = None, 0, changes
    for number in range(1, rounds + 1):
        tie_points = choose(moving, changes, aligned or number > 1)
        if not (found := ransac_affine(tie_points, blocks[0].window.size)):
            feedback.info(f"Round {number}: the {len(tie_points)} reliable matches agree on no affine map.")
            break
        step, inliers = found
        movement = math.sqrt(((affine.apply(step, tie_points[:, :2]) - tie_points[:, :2]) ** 2).sum(1).mean())
        told = (
            f"Round {number}: {len(inliers)} of {len(tie_points)} reliable matches move the image by {movement:.2f} px"
        )
        if movement < (SETTLED if number > 1 else MIN_CORRECTION):
            feedback.info(f"{told}, so it has settled.")
            break
        matrix = affine.compose(matrix, step)
        moving = moved(matrix)
        changes = detect(moving)
        now, before, standard_error = _shares(changes, least)
        feedback.info(f"{told}; {now:.1%} looks changed, against {before:.1%} at best so far.")
        if keep_last or now < before - (
            2 * standard_error if best is None else 0
        ):  # a start that is good must not yield to noise
            best, best_round, least = matrix, number, changes
        elif movement < INLIER:  # it only wanders within the scatter of the matches
            break
    kept = (
        f"round {best_round}{'' if keep_last else ', which shows least change'}"
        if best_round
        else "its start, which no round bettered"
    )
    feedback.info(f"Registration in turns keeps {kept}.")
    return best


def reliable_match(
    block: Block, current: np.ndarray, moving: PixelSource, detector: Detector, count: int, trusted: bool
) -> np.ndarray | None:
    """Of the block's best matches, the one whose patches differ least, unless it lies in changed ground."""
    own = block.keypoints
    if trusted:  # the last round's change map says where matching is useless
        unchanged = block.at(current, own.points) != 1
        own = Keypoints(own.points[unchanged], own.descriptors[unchanged])
    candidates = best_matches(own, Keypoints.in_block(moving, block.window), count)
    if not len(candidates):
        return None
    shifts = [tuple(shift) for shift in (candidates[:, 2:] - candidates[:, :2]).round().astype(int).tolist()]
    best: tuple[float, np.ndarray, np.ndarray] | None = None
    for shift in dict.fromkeys(shifts):
        change = block.change(moving, detector, shift) if any(shift) else current
        if best is None or change_score(change) < best[0]:
            best = change_score(change), change, candidates[shifts.index(shift)]
        if best[0] == 0:  # no other can show less
            break
    return best[2] if best and block.at(best[1], best[2][:2]) == 0 else None


def _shares(first: list[np.ndarray], second: list[np.ndarray]) -> tuple[float, float, float]:
    """The changed shares of two rounds over the ground that both see, and the standard error of their difference."""
    seen = [np.isfinite(one + other) for one, other in zip(first, second)]
    pairs = np.array(
        [(one[both].mean(), other[both].mean()) for one, other, both in zip(first, second, seen) if both.any()]
    )
    if len(pairs) < 2:
        return 1.0, 0.0, 0.0
    now, before = pairs.mean(0)
    return float(now), float(before), float(np.diff(pairs).std(ddof=1)) / math.sqrt(len(pairs))
