"""N_p(u), the nearest neighbours of patches within one image, and their search among a sample."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ...lazy import cv2
from ...statistics.pca import approximate_principal_axes
from .cells import least
from .patches import Patches, batches, squared_norms

TREE_DIMENSIONS = 10
TREE_SLACK = 1.0  # the tree may return patches up to twice as far as the nearest; it seldom does
SPARE = 3  # patches shortlisted beyond those wanted
QUERIES_AT_ONCE = 40_000


def usable_centres(valid: np.ndarray, side: int) -> np.ndarray:
    """D' of eq. 1: where a whole patch is valid. If nodata leaves too few such places, any valid pixel."""
    kernel = np.ones((side, side), np.uint8)
    whole = cv2.erode(valid.view(np.uint8), kernel, borderType=cv2.BORDER_CONSTANT, borderValue=0).view(bool)
    return whole if np.count_nonzero(whole) >= np.count_nonzero(valid) / 10 else valid


def draw_candidates(usable: np.ndarray, count: int) -> np.ndarray:
    """At most `count` centres, at random: a lattice would miss some phases of a repeating pattern."""
    places = np.flatnonzero(usable)
    if len(places) > count:
        places = np.sort(np.random.default_rng(0).choice(places, count, replace=False))
    return np.stack(np.divmod(places, usable.shape[1]), axis=1).astype(np.int32)


def too_close(centres: np.ndarray, others: np.ndarray, exclusion: float) -> np.ndarray:
    """Which `others` lie within `exclusion` pixels of their centre. Both are (..., 2), as row and column."""
    return squared_norms(others - centres) <= exclusion**2


class NeighbourSearch:
    """Patches are numbered as in `_places`, which lists those that may be neighbours."""

    def __init__(self, patches: Patches, places: np.ndarray, count: int, exclusion: float) -> None:
        self._patches, self._places, self._count, self._exclusion = patches, places, count, exclusion

    def nearest(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours' centres (patches, K, 2) and squared distances (patches, K): infinite where none is left."""
        parts = [self._nearest(part) for part in np.array_split(centres, len(centres) // QUERIES_AT_ONCE + 1)]
        numbers, distances = (np.concatenate(part) for part in zip(*parts))
        return self._places.take(numbers, axis=0), distances

    def _nearest(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours' numbers and squared distances."""
        raise NotImplementedError

    def _ranked(self, centres: np.ndarray, shortlist: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best of each shortlist, by true distances. -1 is an empty place in it."""
        distances = self._distances(centres, shortlist)
        places = self._places.take(shortlist, axis=0)
        distances[too_close(centres[:, None], places, self._exclusion) | (shortlist < 0)] = np.inf
        best, distances = least(distances, min(self._count, shortlist.shape[1]))
        return np.take_along_axis(shortlist, best, 1), distances

    def _distances(self, centres: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        distances = np.empty(numbers.shape, np.float32)
        for batch in batches(len(centres), numbers.shape[1] * self._patches.length):
            differences = self._vectors(numbers[batch])
            differences -= self._patches.at(centres[batch])[:, None]
            distances[batch] = squared_norms(differences)
        return distances

    def _vectors(self, numbers: np.ndarray) -> np.ndarray:
        return self._patches.at(self._places.take(numbers, axis=0))


class SampledSearch(NeighbourSearch):
    """Among `candidates` random patches. A k-d tree on their principal components makes the shortlist."""

    def __init__(self, patches: Patches, usable: np.ndarray, count: int, exclusion: float, candidates: int) -> None:
        super().__init__(patches, draw_candidates(usable, candidates), count, exclusion)
        self._drawn = patches.at(self._places)
        self._axes = approximate_principal_axes(self._drawn, TREE_DIMENSIONS)
        self._tree = cKDTree(self._drawn @ self._axes)
        # The best matches are often those too close to count.
        excluded = math.pi * exclusion**2 * len(self._places) / np.count_nonzero(usable)
        self._shortlisted = min(count + SPARE + int(excluded), len(self._places))

    def _nearest(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = []
        for batch in batches(len(centres), self._patches.length // 8 + self._shortlisted):
            keys = self._patches.at(centres[batch]) @ self._axes
            shortlist = self._tree.query(keys, self._shortlisted, eps=TREE_SLACK)[1]
            found.append(self._ranked(centres[batch], shortlist.reshape(len(keys), -1)))
        numbers, distances = (np.concatenate(part) for part in zip(*found))
        return numbers, distances

    def _vectors(self, numbers: np.ndarray) -> np.ndarray:
        return self._drawn.take(numbers, axis=0)
