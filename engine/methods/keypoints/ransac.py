"""MAC-RANSAC (Rabin, Delon, Gousseau and Moisan): every meaningful affine transform among matches (section II-B)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import cKDTree, distance

from ...statistics.nfa import LN10
from .matching import SAME_PLACE

MIN_ERROR = 0.5  # pixels: keypoints are placed no better
MIN_GROUP = 4

_NEIGHBOURS = 8
_MOVE_WEIGHT = 4  # neighbours lie near each other, and move alike
_ERRORS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class ConsensusSet:
    """Matches that one affine transform explains."""

    matrix: np.ndarray  # 2 x 3, from `xy` to `uv`
    inliers: np.ndarray  # indices of the matches
    error: float  # the largest of theirs, in pixels
    log10_nfa: float


def log10_nfa(total: int, size: np.ndarray, squared_error: np.ndarray, area: float) -> np.ndarray:
    """log10 of (N - 3) C(N, k) C(k, 3) (pi e^2 / area)^(k - 3), for k = `size` of N = `total` matches."""
    factorial = special.gammaln
    tests = np.log((total - 3) / 6) + factorial(total + 1) - factorial(total - size + 1) - factorial(size - 2)
    return tests / LN10 + (size - 3) * np.log10(np.maximum(squared_error, MIN_ERROR**2) * (np.pi / area))


@dataclass(frozen=True)
class MacRansac:
    area: float  # square pixels over which a false match would land
    trials: int
    stretch: float  # transforms that lengthen or shorten any direction by more are not tried
    seeded: bool = False  # try `_seeded_transforms` of the `trials` best matches, and draw nothing at random

    def groups(self, matches: np.ndarray) -> Iterator[ConsensusSet]:
        """Find a group, split it while it is two, set it aside with its redundant matches, and start again."""
        random = np.random.default_rng(0)
        left = np.arange(len(matches))
        while group := self._best(matches, left, len(left), random):
            while part := self._better_part(matches, group, random):
                group = part
            yield group
            left = left[~_redundant(matches[left], matches[group.inliers])]

    def best(self, matches: np.ndarray) -> ConsensusSet | None:
        """The most meaningful group, unsplit."""
        return self._best(matches, np.arange(len(matches)), len(matches), np.random.default_rng(0))

    def _better_part(
        self, matches: np.ndarray, whole: ConsensusSet, random: np.random.Generator
    ) -> ConsensusSet | None:
        """The better of two parts of `whole`, if together they are more meaningful than it."""
        if whole.error <= 2 * MIN_ERROR:
            return None
        inliers, total = whole.inliers, len(matches)
        small = self._best(matches, inliers, total, random, largest=len(inliers) // 2)
        rest = small and self._best(matches, np.setdiff1d(inliers, small.inliers), total, random)
        together = log10_nfa(total, np.array(len(inliers)), np.array(whole.error**2), self.area)
        if small and rest and small.log10_nfa + rest.log10_nfa < together:
            return min(small, rest, key=lambda part: part.log10_nfa)
        return None

    def _best(
        self,
        matches: np.ndarray,
        among: np.ndarray,
        total: int,
        random: np.random.Generator,
        largest: int | None = None,
    ) -> ConsensusSet | None:
        """A contrario RANSAC on the matches `among`, whose NFA counts `total` matches. None unless NFA < 1."""
        sizes = np.arange(MIN_GROUP, (len(among) if largest is None else largest) + 1)
        if not len(sizes):
            return None
        xy, uv = matches["xy"][among], matches["uv"][among]
        xy1 = np.column_stack([xy, np.ones(len(xy))])

        def best_of(matrices: np.ndarray) -> ConsensusSet | None:
            matrices = matrices[self._plausible(matrices)]
            if not len(matrices):
                return None
            residuals = (matrices.reshape(-1, 3) @ xy1.T).reshape(len(matrices), 2, -1) - uv.T
            errors = np.square(residuals[:, 0], dtype=np.float32) + np.square(residuals[:, 1], dtype=np.float32)
            ranked = np.sort(errors, axis=1)[:, sizes[0] - 1 : sizes[-1]]
            # At a given size the NFA grows with the error, so only the least error of each size competes.
            least = ranked.min(0)
            nfa = log10_nfa(total, sizes, least, self.area)
            best = nfa.argmin()
            trial = ranked[:, best].argmin()
            inliers = np.sort(np.argsort(errors[trial], kind="stable")[: sizes[best]])
            return ConsensusSet(matrices[trial], inliers, float(np.sqrt(least[best])), float(nfa[best]))

        if self.seeded:
            tried = _seeded_transforms(xy, uv, np.argsort(matches["nfa"][among], kind="stable")[: self.trials])
        else:
            tried = _affine_through(xy, uv, _random_triples(xy, uv, min(self.trials, len(xy) ** 2), random))
        step = max(_ERRORS_AT_ONCE // len(xy), 1)
        found = [best_of(tried[start : start + step]) for start in range(0, len(tried), step)]
        group = min(filter(None, found), key=lambda group: group.log10_nfa, default=None)
        if group is None or group.log10_nfa >= 0:
            return None
        for _ in range(3):  # least squares fits better than any three points, and gathers more inliers
            fitted = best_of(np.linalg.lstsq(xy1[group.inliers], uv[group.inliers], rcond=None)[0].T[None])
            if fitted is None or fitted.log10_nfa > group.log10_nfa:
                break
            group = fitted
        return ConsensusSet(group.matrix, among[group.inliers], group.error, group.log10_nfa)

    def _plausible(self, matrices: np.ndarray) -> np.ndarray:
        """No mirror, and both singular values within `stretch`."""
        (a, b), (c, d) = matrices[:, 0, :2].T, matrices[:, 1, :2].T
        conformal, skew = np.hypot(a + d, c - b) / 2, np.hypot(a - d, c + b) / 2
        return (conformal + skew <= self.stretch) & (conformal - skew >= 1 / self.stretch)


def _places_and_moves(xy: np.ndarray, uv: np.ndarray) -> np.ndarray:
    return np.hstack([xy, _MOVE_WEIGHT * (uv - xy)])


def _seeded_transforms(xy: np.ndarray, uv: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Each seed's own shift, and the transforms through it and pairs of its neighbours.

    Random draws seldom hold three of a roof's few matches, and one match more or less would change them all.
    """
    points = _places_and_moves(xy, uv)
    near = np.argsort(distance.cdist(points[seeds], points, "sqeuclidean"), kind="stable")[:, :MIN_GROUP]
    shifts = np.tile(np.eye(2, 3), (len(seeds), 1, 1))
    shifts[:, :, 2] = (uv - xy)[seeds]
    return np.concatenate([shifts, _affine_through(xy, uv, near[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3))])


def _random_triples(xy: np.ndarray, uv: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices. Half are neighbours: a small group's matches would seldom be drawn together."""
    points = _places_and_moves(xy, uv)
    triples = random.integers(0, len(points), (count, 3))
    near = triples[: count // 2]
    neighbours = cKDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))[1][:, 1:]
    near[:, 1:] = neighbours[near[:, :1], random.integers(0, neighbours.shape[1], (len(near), 2))]
    return triples


def _affine_through(xy: np.ndarray, uv: np.ndarray, triples: np.ndarray) -> np.ndarray:
    """The affine transform through each triple of matches that is not in line: (triples, 2, 3)."""
    sources = np.concatenate([xy[triples], np.ones((len(triples), 3, 1))], axis=2)
    spread = np.abs(np.linalg.det(sources)) > 1
    return np.linalg.solve(sources[spread], uv[triples[spread]]).transpose(0, 2, 1)


def _redundant(matches: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The matches that start or end where one of the group does: itself, and its look-alikes."""
    return np.logical_or(*(cKDTree(group[end]).query(matches[end])[0] <= SAME_PLACE for end in ("xy", "uv")))
