"""Finds the connected regions above a threshold, joins them across tile borders, and ranks them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..kinds import AMOUNTS, CATEGORIES, CLASS_LIMIT, KINDS
from ..lazy import cv2
from ..raster.grid import Grid
from ..window import Window
from .appearance import APPEARANCE, in_words
from .execution.runner import Runner
from .execution.spool import Spool

# What is measured of a region, or of its piece in one tile: sums over its pixels, and extremes.
SUMS = ("pixels", "area", "volume_m3", *APPEARANCE, *AMOUNTS)
EXTREMES: dict[str, Any] = {
    "peak": np.maximum,
    "top": np.minimum,
    "left": np.minimum,
    "bottom": np.maximum,
    "right": np.maximum,
}
MEASURES = np.dtype([(name, np.float64) for name in (*SUMS, *EXTREMES, *CATEGORIES)])
COUNTS = np.dtype([("piece", np.int64), ("value", np.int64), ("pixels", np.int64)])  # of a category


@dataclass(frozen=True)
class Region:
    rank: int
    score: float  # its highest
    area: float  # square metres, or pixels without a CRS
    box: Window
    brightness: str | None  # brighter, darker or similar
    structure: str | None  # gained, lost or similar
    kind: str  # that of most of its pixels
    sizes: Mapping[str, float]  # of the change, by the name of the field: see `Regions.size_fields`


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions that are kept, strongest first."""

    threshold: float
    valid_area: float
    size_fields: tuple[str, ...]  # the sizes that the detector knows
    _measures: np.ndarray  # MEASURES
    _usual_appearance: dict[str, float] | None  # means over the unchanged ground
    _ranks: dict[Window, np.ndarray]  # per tile, from its own labels to ranks

    def __len__(self) -> int:
        return len(self._measures)

    @property
    def area(self) -> float:
        return float(self._measures["area"].sum())

    @property
    def percent(self) -> float:
        return 100 * self.area / self.valid_area

    def by_kind(self) -> list[tuple[str, int, float]]:
        """Each kind that occurs, with its number of regions and their area, the largest first."""
        kinds = self._measures["kind"].astype(np.intp)
        totals = zip(KINDS, np.bincount(kinds).tolist(), np.bincount(kinds, self._measures["area"]).tolist())
        return sorted((total for total in totals if total[1]), key=lambda total: -total[2])

    def __iter__(self) -> Iterator[Region]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> Region:
        measures = dict(zip(MEASURES.names or (), self._measures[index].tolist()))
        box = Window.between(*(int(measures[edge]) for edge in ("top", "left", "bottom", "right")))
        means = {name: measures[name] / measures["pixels"] for name in (*APPEARANCE, *AMOUNTS)}
        brightness, structure = in_words(means, self._usual_appearance) if self._usual_appearance else (None, None)
        known = {**means, "volume_m3": measures["volume_m3"]}
        known["from_class"], known["to_class"] = divmod(int(measures["transition"]), CLASS_LIMIT)
        sizes = {name: known[name] for name in self.size_fields}
        kind = KINDS[int(measures["kind"])]
        return Region(index + 1, measures["peak"], measures["area"], box, brightness, structure, kind, sizes)

    def ranks(self, tile: Window, score: np.ndarray) -> np.ndarray:
        """The rank of each pixel's region in one of the spool's tiles, or 0."""
        return self._ranks[tile].take(_labelled(score, self.threshold)[1])


@dataclass(frozen=True, eq=False)
class _Parts:
    """The pieces of regions in one tile."""

    measures: np.ndarray  # MEASURES
    rims: tuple[np.ndarray, ...]  # labels along the top, left, bottom and right
    totals: dict[str, float]  # pixels, area and APPEARANCE, over every valid pixel
    counts: dict[str, np.ndarray]  # COUNTS, for each category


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
    counts: dict[str, list[np.ndarray]] = {}
    seams = _Seams(grid.columns)
    for tile, parts in zip(spool.tiles, runner.stream(partial(_parts, spool, grid, threshold), spool.tiles, progress)):
        seams.add(tile, *(np.where(rim > 0, rim.astype(np.int64) + starts[-1] - 1, -1) for rim in parts.rims))
        pieces.append(parts.measures)
        for name, table in parts.counts.items():
            table["piece"] += starts[-1]
            counts.setdefault(name, []).append(table)
        starts.append(starts[-1] + len(parts.measures))
        for name, total in parts.totals.items():
            totals[name] += total

    count, owner = seams.groups(starts[-1])
    every = np.concatenate(pieces)
    joined = _aggregated(owner, count, {name: every[name] for name in (*SUMS, *EXTREMES)})
    for name, tables in counts.items():
        joined[name] = _commonest(np.concatenate(tables), owner, count)
    kept = np.flatnonzero((joined["area"] >= min_area) & (joined["pixels"] >= min_pixels))
    found = joined[kept]
    order = kept[np.lexsort((found["left"], found["top"], -found["pixels"], -found["peak"]))]
    rank = np.zeros(count, np.int32)
    rank[order] = np.arange(1, len(order) + 1)
    ranks = {t: np.insert(rank[owner[start:end]], 0, 0) for t, start, end in zip(spool.tiles, starts, starts[1:])}
    usual = _usual_appearance(totals, joined) if APPEARANCE[0] in spool.plane_names else None
    return Regions(threshold, totals["area"], _size_fields(spool.plane_names, grid), joined[order], usual, ranks)


def _usual_appearance(totals: Mapping[str, float], regions: np.ndarray) -> dict[str, float]:
    rest = {name: totals[name] - regions[name].sum() for name in ("pixels", *APPEARANCE)}
    sums = rest if rest["pixels"] > 0 else totals
    return {name: sums[name] / sums["pixels"] for name in APPEARANCE}


def _size_fields(planes: tuple[str, ...], grid: Grid) -> tuple[str, ...]:
    volume = ("volume_m3",) if "height_m" in planes and grid.crs else ()
    classes = ("from_class", "to_class") if "transition" in planes else ()
    return *(name for name in AMOUNTS if name in planes), *volume, *classes


def _labelled(score: np.ndarray, threshold: float) -> tuple[int, np.ndarray]:
    return cv2.connectedComponents((score > np.float32(threshold)).view(np.uint8), connectivity=8)


def _parts(spool: Spool, grid: Grid, threshold: float, tile: Window) -> _Parts:
    score, planes = spool.score(tile), {"area": grid.areas(tile), **spool.planes(tile)}
    count, labels = _labelled(score, threshold)
    valid = ~np.isnan(score)
    totals = {"pixels": float(np.count_nonzero(valid))}
    for name in {"area", *APPEARANCE} & set(planes):
        totals[name] = float((planes[name] if totals["pixels"] == tile.size else planes[name][valid]).sum())
    changed = np.flatnonzero(labels)
    piece = labels.ravel()[changed] - 1
    rows, columns = np.divmod(changed, tile.columns) + np.array([[tile.top], [tile.left]])
    values = {name: plane.ravel()[changed] for name, plane in {**planes, "peak": score}.items()}
    values.update(pixels=np.ones(len(changed)), top=rows, left=columns, bottom=rows + 1, right=columns + 1)
    if "height_m" in values:
        values["volume_m3"] = values["height_m"] * values["area"]
    counts = {name: _counted(piece, values.pop(name)) for name in CATEGORIES if name in values}
    rims = tuple(rim.copy() for rim in (labels[0], labels[:, 0], labels[-1], labels[:, -1]))
    return _Parts(_aggregated(piece, count - 1, values), rims, totals, counts)


def _counted(piece: np.ndarray, value: np.ndarray, pixels: np.ndarray | None = None) -> np.ndarray:
    """COUNTS with one row for each pair of a piece and a value that occurs."""
    pairs, index = np.unique(piece.astype(np.int64) * CLASS_LIMIT**2 + value, return_inverse=True)
    table = np.empty(len(pairs), COUNTS)
    table["piece"], table["value"] = np.divmod(pairs, CLASS_LIMIT**2)
    table["pixels"] = np.bincount(index, pixels)
    return table


def _commonest(counts: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """The value that most of each region's pixels have. `owner` is the region of each piece."""
    table = _counted(owner[counts["piece"]], counts["value"], counts["pixels"])
    table = table[np.lexsort((-table["pixels"], table["piece"]))]
    return table["value"][np.searchsorted(table["piece"], np.arange(count))]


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
