"""A contrario matching of descriptors (section II-A, after Rabin, Delon and Gousseau)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree

from ...window import Window
from .cemd import cemd, quantised
from .descriptors import SECTORS, describe, oriented
from .scale_space import ScaleSpace, positions

MATCH_EPSILON = 1.0
MATCHES_PER_QUERY = 3  # repeated structures match many times over, and the rest would only slow RANSAC down
SAME_PLACE = 2.0  # pixels

_STEPS = 64  # of a sector's distance histogram
_PAIRS_AT_ONCE = 8192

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


def distance_cdf(distances: np.ndarray) -> np.ndarray:
    """P(D <= d) of each pair if sectors were independent, from quantised (sectors, queries, candidates) distances."""
    sectors, queries, candidates = distances.shape
    slots = np.arange(sectors * queries).reshape(sectors, queries, 1) * _STEPS
    distributions = np.bincount((distances + slots).ravel(), minlength=sectors * queries * _STEPS) / candidates
    length = SECTORS * _STEPS
    distribution_of_sum = fft.irfft(fft.rfft(distributions.reshape(sectors, queries, _STEPS), length).prod(0), length)
    return np.take_along_axis(distribution_of_sum.cumsum(1), distances.sum(0, dtype=np.intp), axis=1)


def match(
    first: Features, second: Features, queries: np.ndarray | None = None, candidates: np.ndarray | None = None
) -> np.ndarray:
    """The pairs with queries x candidates x P(D <= d) <= 1, among the given indices or all."""
    queries = np.arange(len(first.xy)) if queries is None else queries
    candidates = np.arange(len(second.xy)) if candidates is None else candidates
    found = [np.zeros(0, MATCH)]
    if not len(candidates):
        return found[0]
    theirs = second.descriptors.take(candidates, axis=2)[:, :, None]
    step = max(_PAIRS_AT_ONCE // len(candidates), 1)
    for start in range(0, len(queries), step):
        some = queries[start : start + step]
        distances = quantised(cemd(first.descriptors.take(some, axis=2)[..., None], theirs), _STEPS)
        nfa = len(queries) * len(candidates) * distance_cdf(distances)
        rows, columns = np.nonzero(nfa <= MATCH_EPSILON)
        order = np.lexsort((nfa[rows, columns], rows))
        rows, columns = rows[order], columns[order]
        best = np.arange(len(rows)) - np.searchsorted(rows, rows) < MATCHES_PER_QUERY
        rows, columns = rows[best], columns[best]
        matches = np.zeros(len(rows), MATCH)
        matches["xy"], matches["uv"] = first.xy[some[rows]], second.xy[candidates[columns]]
        matches["nfa"] = nfa[rows, columns]
        found.append(matches)
    return np.concatenate(found)


def match_nearby(first: Features, second: Features, cell: Window, reach: int) -> np.ndarray:
    """Matches of the keypoints in `cell`, among those of `second` within `reach` pixels of it."""
    queries = np.flatnonzero(in_window(first.xy, cell))
    candidates = np.flatnonzero(in_window(second.xy, cell.grown(reach)))
    return match(first, second, queries, candidates)


def without_redundant(matches: np.ndarray) -> np.ndarray:
    """One place is found at several scales and orientations: of matches with the same two ends, keep the best."""
    ends = np.hstack([matches["xy"], matches["uv"]])
    one, other = cKDTree(ends).query_pairs(SAME_PLACE, p=np.inf, output_type="ndarray").T
    return np.delete(matches, np.where(matches["nfa"][one] > matches["nfa"][other], one, other))


def in_window(xy: np.ndarray, window: Window) -> np.ndarray:
    """Which of (count, 2) points, x and y in pixels, fall on a pixel of `window`."""
    x, y = xy.T
    return (x >= window.left - 0.5) & (x < window.right - 0.5) & (y >= window.top - 0.5) & (y < window.bottom - 0.5)
