"""The nearest neighbours of patches within one image."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ...lazy import cv2
from ...statistics.pca import approximate_principal_axes
from .patches import Patches, batches, squared_norms

TREE_DIMENSIONS = 10
TREE_SLACK = 1.0  # the tree may return patches up to twice as far as the nearest; it seldom does
SPARE = 3  # patches shortlisted beyond those wanted
EXHAUSTIVE_PIXELS = 1024  # in so small an image, every candidate is compared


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
    """N_p(u). A k-d tree on the patches' principal components makes a shortlist, and true distances rank it."""

    def __init__(self, patches: Patches, usable: np.ndarray, candidates: int, count: int, exclusion: float) -> None:
        self._patches, self._count, self._exclusion = patches, count, exclusion
        self._places = draw_candidates(usable, candidates)
        self._vectors = patches.at(self._places)
        self._axes = approximate_principal_axes(self._vectors, TREE_DIMENSIONS)
        self._tree = cKDTree(self._vectors @ self._axes)
        # The best matches are often those too close to count.
        excluded = math.pi * exclusion**2 * len(self._places) / np.count_nonzero(usable)
        wanted = usable.size if usable.size <= EXHAUSTIVE_PIXELS else count + SPARE + int(excluded)
        self.shortlist = min(wanted, len(self._places))

    def nearest(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours' centres (patches, K, 2) and squared distances (patches, K): infinite where none is left."""
        shortlist = self._shortlisted(centres)
        distances = np.empty(shortlist.shape, np.float32)
        for batch in batches(len(centres), shortlist.shape[1] * self._patches.length):
            differences = self._vectors.take(shortlist[batch], axis=0)
            differences -= self._patches.at(centres[batch])[:, None]
            distances[batch] = squared_norms(differences)
        distances[too_close(centres[:, None], self._places.take(shortlist, axis=0), self._exclusion)] = np.inf
        best = distances.argsort(1)[:, : self._count]
        places = self._places.take(np.take_along_axis(shortlist, best, 1), axis=0)
        return places, np.take_along_axis(distances, best, 1)

    def _shortlisted(self, centres: np.ndarray) -> np.ndarray:
        keys = [self._patches.at(centres[batch]) @ self._axes for batch in batches(len(centres), self._patches.length)]
        _, found = self._tree.query(np.concatenate(keys), self.shortlist, eps=TREE_SLACK)
        return found.reshape(len(centres), -1)
