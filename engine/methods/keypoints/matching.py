"""A contrario matching of descriptors (section II-A, after Rabin, Delon and Gousseau)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree

from ...alignment.pyramid import MapFunction
from ...window import Window
from .cemd import BINS, MASS, cemd, quantised
from .descriptors import SECTORS, describe, oriented
from .scale_space import ScaleSpace, positions

MATCH_EPSILON = 1.0
MATCHES_PER_QUERY = 3  # repeated structures match many times over, and the rest would only slow RANSAC down
SAME_PLACE = 2.0  # pixels
SHORTLIST, BACKGROUND = 6, 48  # of the candidates: those that may match a query, and those that stand for the rest

_STEPS = 64  # of a sector's distance histogram
_PAIRS_AT_ONCE = 16_384
_SURE = 1e-6  # an NFA below which only rounding would tell matches apart

# From x, y in the earlier image to u, v in the later one.
MATCH = np.dtype([("xy", "f8", 2), ("uv", "f8", 2), ("nfa", "f8")])


@dataclass(frozen=True, eq=False)
class Features:
    """Oriented keypoints with their descriptors. The first `distinct` hold each place once."""

    xy: np.ndarray
    points: np.ndarray
    descriptors: np.ndarray
    distinct: int

    @classmethod
    def of(cls, space: ScaleSpace, keypoints: np.ndarray) -> Features:
        """Orient and describe an array of `scale_space.KEYPOINT`."""
        points = np.concatenate(oriented(space, keypoints))
        return cls(positions(points), points, describe(space, points), len(keypoints))

    @cached_property
    def vectors(self) -> np.ndarray:
        """(points, values), whose Euclidean distance is CEMD with means for medians and squares for sizes."""
        even = np.linspace(-MASS / 2, MASS / 2, BINS).astype(np.int16)[:, None, None]  # keeps the values small
        sums = self.descriptors - even
        sums -= self.descriptors.mean(0, np.float32).astype(np.int16)
        return np.ascontiguousarray(sums.reshape(BINS * SECTORS, -1).T)

    @cached_property
    def _by_row(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.xy[:, 1], kind="stable")
        return order, self.xy[order, 1]

    def within(self, window: Window) -> np.ndarray:
        """The indices of the points in `window`, from the top down."""
        order, rows = self._by_row
        band = order[slice(*np.searchsorted(rows, (window.top - 0.5, window.bottom - 0.5)))]
        return band[in_window(self.xy.take(band, axis=0), window)]


def distance_cdf(distances: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """P(D <= d) for (queries, any) `totals`, if sectors were independent and like (sectors, queries, candidates).

    Both are quantised distances.
    """
    sectors, queries, candidates = distances.shape
    slots = np.arange(sectors * queries).reshape(sectors, queries, 1) * _STEPS
    distributions = np.bincount((distances + slots).ravel(), minlength=sectors * queries * _STEPS) / candidates
    length = fft.next_fast_len(int(distances.max(2).sum(0).max()) + 1, real=True)
    distribution_of_sum = fft.irfft(fft.rfft(distributions.reshape(sectors, queries, _STEPS), length).prod(0), length)
    return np.take_along_axis(distribution_of_sum.cumsum(1), np.minimum(totals, length - 1), axis=1)


def match(first: Features, second: Features, queries: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """As `match_all`, several times as fast: each query is compared with a shortlist, and keeps its best matches."""
    found = [np.zeros(0, MATCH)]
    if not len(candidates):
        return found[0]
    vectors = second.vectors.take(candidates, axis=0).astype(np.float32)
    halves = np.einsum("ck,ck->c", vectors, vectors) / 2
    background = second.descriptors.take(candidates[:: -(-len(candidates) // BACKGROUND)], axis=2)[:, :, None]
    for some in np.array_split(queries, len(queries) * BACKGROUND // _PAIRS_AT_ONCE + 1) if len(queries) else ():
        length = min(SHORTLIST, len(candidates))
        shortlist = candidates[np.argpartition(halves - first.vectors[some] @ vectors.T, length - 1)[:, :length]]
        ours = first.descriptors.take(some, axis=2)[..., None]
        listed = second.descriptors.take(shortlist, axis=2)
        theirs = np.concatenate([listed, np.broadcast_to(background, (*listed.shape[:3], background.shape[3]))], axis=3)
        distances = quantised(cemd(ours, theirs), _STEPS)
        totals = distances[..., :length].sum(0, dtype=np.intp)
        nfa = len(queries) * len(candidates) * distance_cdf(distances[..., length:], totals)
        nfa[(totals * len(second.xy) + shortlist).argsort(1).argsort(1) >= MATCHES_PER_QUERY] = np.inf
        found.append(_meaningful(first.xy[some], second.xy[shortlist], nfa, totals))
    return np.concatenate(found)


def match_all(first: Features, second: Features, mapper: MapFunction = map) -> np.ndarray:
    """Every pair with queries x candidates x P(D <= d) <= 1."""
    count, candidates = len(first.xy), len(second.xy)

    def matches_of(some: np.ndarray) -> np.ndarray:
        ours = first.descriptors.take(some, axis=2)[..., None]
        parts = np.array_split(second.descriptors[:, :, None], len(some) * candidates // _PAIRS_AT_ONCE + 1, axis=3)
        distances = np.concatenate([quantised(cemd(ours, theirs), _STEPS) for theirs in parts], axis=2)
        totals = distances.sum(0, dtype=np.intp)
        places = np.broadcast_to(second.xy, (*totals.shape, 2))
        return _meaningful(first.xy[some], places, count * candidates * distance_cdf(distances, totals), totals)

    batches = np.array_split(np.arange(count), count // 8 + 1) if count and candidates else []
    return np.concatenate([np.zeros(0, MATCH), *mapper(matches_of, batches)])


def _meaningful(xy: np.ndarray, uv: np.ndarray, nfa: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The matches among queries at `xy` and their candidates. The last three are (queries, candidates, ...)."""
    kept = np.nonzero(nfa <= MATCH_EPSILON)
    matches = np.zeros(len(kept[0]), MATCH)
    matches["xy"], matches["uv"] = xy[kept[0]], uv[kept]
    matches["nfa"] = np.maximum(nfa[kept], _SURE * (1 + totals[kept] / _STEPS))
    return matches


def match_nearby(first: Features, second: Features, cell: Window, reach: int) -> np.ndarray:
    """Matches of the keypoints in `cell`, among those of `second` within `reach` pixels of it."""
    return match(first, second, first.within(cell), second.within(cell.grown(reach)))


def without_redundant(matches: np.ndarray) -> np.ndarray:
    """One place is found at several scales and orientations: of matches with the same two ends, keep the best."""
    ends = np.hstack([matches["xy"], matches["uv"]])
    one, other = cKDTree(ends).query_pairs(SAME_PLACE, p=np.inf, output_type="ndarray").T
    return np.delete(matches, np.where(matches["nfa"][one] > matches["nfa"][other], one, other))


def in_window(xy: np.ndarray, window: Window) -> np.ndarray:
    """Which of (count, 2) points, x and y in pixels, fall on a pixel of `window`."""
    x, y = xy.T
    return (x >= window.left - 0.5) & (x < window.right - 0.5) & (y >= window.top - 0.5) & (y < window.bottom - 0.5)
