"""Finds the connected regions above a threshold, joins them across tile borders, and ranks them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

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

# What is measured of a region, or of its piece in one tile: sums over its pixels, and extremes.
APPEARANCE = ("brightness_before", "brightness_after", "edges_before", "edges_after")  # see `scoring.appearance`
SUMS = ("pixels", "area", *APPEARANCE)
EXTREMES: dict[str, Any] = {
    "peak": np.maximum,
    "top": np.minimum,
    "left": np.minimum,
    "bottom": np.maximum,
    "right": np.maximum,
}
MEASURES = np.dtype([(name, np.float64) for name in (*SUMS, *EXTREMES)])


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
    _measures: np.ndarray  # MEASURES
    _scene_appearance: dict[str, float] | None  # means over the compared ground
    _ranks: dict[Window, np.ndarray]  # per tile, from its own labels to ranks

    def __len__(self) -> int:
        return len(self._measures)

    @property
    def area(self) -> float:
        return float(self._measures["area"].sum())

    @property
    def percent(self) -> float:
        return 100 * self.area / self.valid_area

    def __getitem__(self, index: int) -> Region:
        measures = dict(zip((*SUMS, *EXTREMES), self._measures[index].tolist()))
        score, area = measures["peak"], measures["area"]
        box = Window.between(*(int(measures[edge]) for edge in ("top", "left", "bottom", "right")))
        if self._scene_appearance is None:
            return Region(index + 1, score, area, box, None, None)
        means, scene = {name: measures[name] / measures["pixels"] for name in APPEARANCE}, self._scene_appearance
        bright_before, bright_after = (means[name] - scene[name] for name in ("brightness_before", "brightness_after"))
        # Each date against its own sharpness.
        edges_before, edges_after = (means[name] / scene[name] + 0.1 for name in ("edges_before", "edges_after"))
        step, ratio = bright_after - bright_before, edges_after / edges_before
        brightness = "brighter" if step > BRIGHTNESS_STEP else "darker" if step < -BRIGHTNESS_STEP else "similar"
        structure = "gained" if ratio > STRUCTURE_RATIO else "lost" if ratio < 1 / STRUCTURE_RATIO else "similar"
        return Region(index + 1, score, area, box, brightness, structure)

    def ranks(self, tile: Window, score: np.ndarray) -> np.ndarray:
        """The rank of each pixel's region in one of the spool's tiles, or 0."""
        return self._ranks[tile].take(_labelled(score, self.threshold)[1])


@dataclass(frozen=True, eq=False)
class _Parts:
    """The pieces of regions in one tile."""

    measures: np.ndarray  # MEASURES
    rims: tuple[np.ndarray, ...]  # labels along the top, left, bottom and right
    totals: dict[str, float]  # SUMS over every valid pixel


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
    """The 8-connected regions of the spool's scores above `threshold`. `min_area` is in the units of `Region.area`."""
    pieces, starts, totals = [], [0], dict.fromkeys(SUMS, 0.0)
    seams = _Seams(grid.columns)
    for tile, parts in zip(spool.tiles, runner.stream(partial(_parts, spool, grid, threshold), spool.tiles, progress)):
        seams.add(tile, *(np.where(rim > 0, rim.astype(np.int64) + starts[-1] - 1, -1) for rim in parts.rims))
        pieces.append(parts.measures)
        starts.append(starts[-1] + len(parts.measures))
        for name, total in parts.totals.items():
            totals[name] += total

    count, owner = seams.groups(starts[-1])
    every = np.concatenate(pieces)
    joined = _aggregated(owner, count, {name: every[name] for name in (*SUMS, *EXTREMES)})
    kept = np.flatnonzero((joined["area"] >= min_area) & (joined["pixels"] >= min_pixels))
    found = joined[kept]
    order = kept[np.lexsort((found["left"], found["top"], -found["pixels"], -found["peak"]))]
    rank = np.zeros(count, np.int32)
    rank[order] = np.arange(1, len(order) + 1)
    ranks = {t: np.insert(rank[owner[start:end]], 0, 0) for t, start, end in zip(spool.tiles, starts, starts[1:])}
    scene_appearance = None
    if any(totals[name] for name in APPEARANCE):
        scene_appearance = {name: max(totals[name] / totals["pixels"], 1e-3) for name in APPEARANCE}
    return Regions(threshold, totals["area"], joined[order], scene_appearance, ranks)


def _labelled(score: np.ndarray, threshold: float) -> tuple[int, np.ndarray]:
    return cv2.connectedComponents((score > np.float32(threshold)).view(np.uint8), connectivity=8)


def _parts(spool: Spool, grid: Grid, threshold: float, tile: Window) -> _Parts:
    score, appearance = spool.score(tile), spool.appearance(tile)
    count, labels = _labelled(score, threshold)
    valid = ~np.isnan(score)
    planes = {"area": grid.areas(tile), **dict(zip(APPEARANCE, () if appearance is None else appearance))}
    totals = {"pixels": float(np.count_nonzero(valid))}
    for name, plane in planes.items():
        totals[name] = float((plane if totals["pixels"] == tile.size else plane[valid]).sum())
    changed = np.flatnonzero(labels)
    rows, columns = np.divmod(changed, tile.columns) + np.array([[tile.top], [tile.left]])
    values = {name: plane.ravel()[changed] for name, plane in {**planes, "peak": score}.items()}
    values.update(pixels=np.ones(len(changed)), top=rows, left=columns, bottom=rows + 1, right=columns + 1)
    rims = tuple(rim.copy() for rim in (labels[0], labels[:, 0], labels[-1], labels[:, -1]))
    return _Parts(_aggregated(labels.ravel()[changed] - 1, count - 1, values), rims, totals)


def _aggregated(owner: np.ndarray, count: int, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The MEASURES of `count` owners, from the `values` of their pixels or pieces. Every owner has some."""
    measures = np.zeros(count, MEASURES)
    if not count:
        return measures
    order = np.argsort(owner, kind="stable")
    starts = np.flatnonzero(np.diff(owner[order], prepend=-1))
    for name, column in values.items():
        if name in EXTREMES:
            measures[name] = EXTREMES[name].reduceat(column[order], starts)
        else:
            measures[name] = np.bincount(owner, column, count)
    return measures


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
