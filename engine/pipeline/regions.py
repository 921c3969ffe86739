"""Finds the connected regions above a threshold, joins them across tile borders, and ranks them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..lazy import cv2
from ..raster.grid import Grid
from ..window import Window
from .execution.runner import Runner
from .execution.spool import Spool

BRIGHTNESS_STEP = 12  # on the 8-bit scale
STRUCTURE_RATIO = 1.25

# A row of sums: pixels, area, then the four traits. A row of extremes: peak score, -top, -left, bottom, right.
SUMS, EXTREMES = 6, 5


@dataclass(frozen=True)
class Region:
    rank: int
    score: float  # its highest
    area: float  # square metres, or pixels without a CRS
    box: Window
    brightness: str | None  # brighter, darker or similar
    structure: str | None  # gained, lost or similar


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions that are kept, strongest first."""

    threshold: float
    valid_area: float
    _sums: np.ndarray
    _extremes: np.ndarray
    _scene_appearance: np.ndarray | None
    _ranks: dict[Window, np.ndarray]  # per tile, from its own labels to ranks

    def __len__(self) -> int:
        return len(self._sums)

    @property
    def area(self) -> float:
        return float(self._sums[:, 1].sum())

    @property
    def percent(self) -> float:
        return 100 * self.area / self.valid_area

    def __getitem__(self, index: int) -> Region:
        pixels, area, *appearance = self._sums[index].tolist()
        score, top, left, bottom, right = self._extremes[index].tolist()
        box = Window.between(-int(top), -int(left), int(bottom), int(right))
        if self._scene_appearance is None:
            return Region(index + 1, score, area, box, None, None)
        means, scene = np.array(appearance) / pixels, self._scene_appearance
        step = (means[1] - scene[1]) - (means[0] - scene[0])
        ratio = (means[3] / scene[3] + 0.1) / (means[2] / scene[2] + 0.1)  # each date against its own sharpness
        brightness = "brighter" if step > BRIGHTNESS_STEP else "darker" if step < -BRIGHTNESS_STEP else "similar"
        structure = "gained" if ratio > STRUCTURE_RATIO else "lost" if ratio < 1 / STRUCTURE_RATIO else "similar"
        return Region(index + 1, score, area, box, brightness, structure)

    def ranks(self, tile: Window, score: np.ndarray) -> np.ndarray:
        """The rank of each pixel's region in one of the spool's tiles, or 0."""
        return self._ranks[tile].take(_labelled(score, self.threshold)[1])


@dataclass(frozen=True, eq=False)
class _Parts:
    """The pieces of regions in one tile."""

    sums: np.ndarray
    extremes: np.ndarray
    rims: tuple[np.ndarray, ...]  # labels along the top, left, bottom and right
    totals: np.ndarray  # a row of sums over every valid pixel


def find_regions(
    spool: Spool,
    grid: Grid,
    threshold: float,
    runner: Runner,
    *,
    min_area: float = 0,
    min_pixels: int = 0,
    progress: tuple[float, float] | None = None,
) -> Regions:
    sums, extremes, starts, totals = [], [], [0], np.zeros(SUMS)
    seams = _Seams(grid.columns)
    for tile, parts in zip(spool.tiles, runner.stream(partial(_parts, spool, grid, threshold), spool.tiles, progress)):
        seams.add(tile, *(np.where(rim > 0, rim.astype(np.int64) + starts[-1] - 1, -1) for rim in parts.rims))
        sums.append(parts.sums)
        extremes.append(parts.extremes)
        starts.append(starts[-1] + len(parts.sums))
        totals += parts.totals

    count, owner = seams.groups(starts[-1])
    joined_sums = np.stack([np.bincount(owner, column, count) for column in np.vstack(sums).T], 1)
    joined_extremes = _maxima(owner, np.vstack(extremes))
    kept = np.flatnonzero((joined_sums[:, 1] >= min_area) & (joined_sums[:, 0] >= min_pixels))
    peak, top, left = joined_extremes[kept, :3].T
    order = kept[np.lexsort((-left, -top, -joined_sums[kept, 0], -peak))]
    rank = np.zeros(count, np.int32)
    rank[order] = np.arange(1, len(order) + 1)
    ranks = {t: np.insert(rank[owner[start:end]], 0, 0) for t, start, end in zip(spool.tiles, starts, starts[1:])}
    scene_appearance = np.maximum(totals[2:] / totals[0], 1e-3) if totals[2:].any() else None
    return Regions(threshold, float(totals[1]), joined_sums[order], joined_extremes[order], scene_appearance, ranks)


def _labelled(score: np.ndarray, threshold: float) -> tuple[int, np.ndarray]:
    return cv2.connectedComponents((score > np.float32(threshold)).view(np.uint8), connectivity=8)


def _parts(spool: Spool, grid: Grid, threshold: float, tile: Window) -> _Parts:
    score, appearance, areas = spool.score(tile), spool.appearance(tile), grid.areas(tile)
    count, labels = _labelled(score, threshold)
    valid = ~np.isnan(score)
    planes = [areas, *(() if appearance is None else appearance)]
    totals, sums = np.zeros(SUMS), np.zeros((count - 1, SUMS))
    changed = np.flatnonzero(labels)
    owner = labels.ravel()[changed] - 1
    totals[0], sums[:, 0] = np.count_nonzero(valid), np.bincount(owner, minlength=count - 1)
    for index, plane in enumerate(planes, 1):
        totals[index] = (plane if totals[0] == tile.size else plane[valid]).sum()
        sums[:, index] = np.bincount(owner, plane.ravel()[changed], count - 1)
    rows, columns = np.divmod(changed, tile.columns) + np.array([[tile.top], [tile.left]])
    extremes = _maxima(owner, np.stack([score.ravel()[changed], -rows, -columns, rows + 1, columns + 1], 1))
    rims = tuple(rim.copy() for rim in (labels[0], labels[:, 0], labels[-1], labels[:, -1]))
    return _Parts(sums, extremes, rims, totals)


def _maxima(owner: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The column maxima of each owner's rows. Every owner from 0 up has a row."""
    if not len(owner):
        return np.zeros((0, EXTREMES))
    order = np.argsort(owner, kind="stable")
    return np.maximum.reduceat(rows[order], np.flatnonzero(np.diff(owner[order], prepend=-1)))


class _Seams:
    """Collects the pairs of pieces that touch across tile borders, corners included. Tiles come row by row."""

    def __init__(self, columns: int) -> None:
        # The last row of the tiles above, and of the current ones, with one blank at each end.
        self._above, self._below = np.full((2, columns + 2), -1)
        self._right = np.empty(0, np.int64)
        self._pairs = [np.empty((2, 0), np.int64)]

    def add(self, tile: Window, top: np.ndarray, left: np.ndarray, bottom: np.ndarray, right: np.ndarray) -> None:
        if tile.left == 0:
            self._above = self._below.copy()
        else:
            self._link(left, np.pad(self._right, 1, constant_values=-1))
        self._link(top, self._above[tile.left : tile.right + 2])
        self._below[tile.left + 1 : tile.right + 1], self._right = bottom, right

    def _link(self, rim: np.ndarray, facing: np.ndarray) -> None:
        pairs = np.hstack([[rim, facing[offset : offset + len(rim)]] for offset in range(3)])
        pairs = pairs[:, (pairs >= 0).all(0)]
        self._pairs.append(pairs[:, np.diff(pairs, prepend=-1).any(0)])

    def groups(self, pieces: int) -> tuple[int, np.ndarray]:
        """The number of regions, and the region of each piece."""
        if not pieces:
            return 0, np.empty(0, np.int32)
        pairs = np.hstack(self._pairs)
        return connected_components(coo_matrix((np.ones(pairs.shape[1]), pairs), (pieces, pieces)), directed=False)
