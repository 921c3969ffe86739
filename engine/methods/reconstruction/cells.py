"""Every patch of an image, sorted into cells of look-alikes by k-means on its principal components."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...statistics.pca import approximate_principal_axes
from .patches import Patches, batches, squared_norms

CELL_SIZE = 400  # patches, on average
CELL_DIMENSIONS = 16  # the components that place a patch in its cell
LEARNT_PER_CENTRE, K_MEANS_ROUNDS = 24, 3
PAIRS_AT_ONCE = 400_000


class Cells:
    """Patches are numbered as in `places`. A patch's key is its first principal components."""

    def __init__(self, patches: Patches, places: np.ndarray, dimensions: int) -> None:
        self._patches, self.places = patches, places
        some = patches.at(places[:: len(places) // 1024 | 1])
        self._axes = np.ascontiguousarray(approximate_principal_axes(some, dimensions)[:, ::-1])
        self.keys = self.keys_at(places)
        # In two stages, each patch meets a few dozen centres and not a thousand.
        coarse = np.ascontiguousarray(self.keys[:, :CELL_DIMENSIONS])
        groups = _k_means(coarse, math.isqrt(len(places) // CELL_SIZE))
        self.members = [group[cell] for group in groups for cell in _k_means(coarse[group], len(group) // CELL_SIZE)]
        self._centres = np.stack([coarse[members[:: len(members) // 64 + 1]].mean(0) for members in self.members])

    def keys_at(self, centres: np.ndarray) -> np.ndarray:
        keys = np.empty((len(centres), self._axes.shape[1]), np.float32)
        for batch in batches(len(centres), self._patches.length):
            np.matmul(self._patches.at(centres[batch]), self._axes, out=keys[batch])
        return keys

    def nearest(self, keys: np.ndarray, count: int) -> np.ndarray:
        """(keys, up to `count`): the cells whose centres are nearest, in order."""
        return _nearest(keys[:, :CELL_DIMENSIONS], self._centres, min(count, len(self._centres)))

    def gaps(self, keys: np.ndarray, cell: int) -> np.ndarray:
        """The squared distance from each key to the box around a cell: none of its patches is nearer."""
        inside = self.keys[self.members[cell], :CELL_DIMENSIONS]
        keys = keys[:, :CELL_DIMENSIONS]
        return squared_norms(keys - np.minimum(np.maximum(keys, inside.min(0)), inside.max(0)))

    def distances(self, keys: np.ndarray, members: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Squared distances between keys, a run of `keys` at a time: the run, (run, members), and what rows lack."""
        theirs = self.keys.take(members, axis=0)
        origin = theirs[0].copy()  # from close by, float32 keeps the small differences
        theirs -= origin
        norms, ours = squared_norms(theirs), keys - origin
        lacking, size = squared_norms(ours), max(PAIRS_AT_ONCE // len(members), 1)
        ours *= -2
        for run in (slice(start, start + size) for start in range(0, len(keys), size)):
            products = ours[run] @ theirs.T
            products += norms
            yield run, products, lacking[run]


def grouped(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label up to `count`, where it stands in `labels`."""
    order = np.argsort(labels.astype(np.uint16), kind="stable")  # 16 bits get a radix sort
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def least(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns of each row's `count` least values, in order, and those values. It spoils `values`."""
    columns, found = np.empty((len(values), count), np.intp), np.empty((len(values), count), values.dtype)
    flat, starts = values.reshape(-1), np.arange(0, values.size, values.shape[1])
    for rank in range(count):  # far quicker than a partition, for so few
        columns[:, rank] = best = values.argmin(1)
        best += starts
        found[:, rank] = flat[best]
        flat[best] = np.inf
    return columns, found


def _k_means(points: np.ndarray, count: int) -> list[np.ndarray]:
    """The indices of the points in each of at most `count` clusters."""
    if count < 2:
        return [np.arange(len(points))]
    learnt = points[np.random.default_rng(0).integers(0, len(points), LEARNT_PER_CENTRE * max(count, 64))]
    centres = learnt[:count]
    for _ in range(K_MEANS_ROUNDS):
        belongs = (np.arange(len(centres))[:, None] == _nearest(learnt, centres, 1).T).astype(np.float32)
        belongs = belongs[belongs.any(1)]
        centres = belongs @ learnt / belongs.sum(1, keepdims=True)
    return [group for group in grouped(_nearest(points, centres, 1)[:, 0], len(centres)) if len(group)]


def _nearest(points: np.ndarray, centres: np.ndarray, count: int) -> np.ndarray:
    origin = centres.mean(0)
    centres = centres - origin
    doubled, norms, found = -2 * centres.T, squared_norms(centres), []
    for batch in batches(len(points), len(centres)):
        distances = (points[batch] - origin) @ doubled
        distances += norms
        found.append(least(distances, count)[0] if count > 1 else distances.argmin(1)[:, None])
    return np.concatenate(found)
