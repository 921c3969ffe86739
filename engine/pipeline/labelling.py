"""Finds and measures the pieces of regions in one tile: the same on a local thread and on a Dask worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kinds import AMOUNTS, CATEGORIES, CLASS_LIMIT
from ..lazy import cv2
from ..raster.grid import Grid
from ..window import Window
from .appearance import APPEARANCE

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


@dataclass(frozen=True, eq=False)
class LabelledTile:
    measures: np.ndarray  # MEASURES of each piece
    rims: tuple[np.ndarray, ...]  # labels along the top, left, bottom and right
    totals: dict[str, float]  # pixels, area and APPEARANCE, over every valid pixel
    counts: dict[str, np.ndarray]  # COUNTS, for each category
    plane_names: tuple[str, ...]
    marks: bytes


def label_tile(
    grid: Grid, threshold: float, tile: Window, score: np.ndarray, planes: Mapping[str, np.ndarray]
) -> LabelledTile:
    """The 8-connected pieces above `threshold`. `planes` are what their fields are measured on."""
    changed, valid = score > np.float32(threshold), score == score
    count, labels = connected(changed)
    ground = _runs(valid, tile, grid)
    totals = {name: float(ground[name].sum()) for name in ("pixels", "area")}
    for name in set(APPEARANCE) & set(planes):
        totals[name] = cv2.sumElems(planes[name] * valid)[0]

    # Runs of pixels are measured first, since they are far fewer than the pixels.
    runs = _runs(changed, tile, grid)
    piece = labels[runs["top"] - tile.top, runs["left"] - tile.left] - 1
    starts, counts = np.cumsum(runs["pixels"]) - runs["pixels"], {}
    runs["peak"] = np.maximum.reduceat(score[changed], starts)
    for name, plane in planes.items():
        if name in CATEGORIES:
            counts[name] = counted(np.repeat(piece, runs["pixels"]), plane[changed])
        else:
            runs[name] = np.add.reduceat(plane[changed], starts, dtype=np.float64)
    if "height_m" in runs:
        runs["volume_m3"] = runs["height_m"] * runs["area"] / runs["pixels"]
    rims = tuple(rim.copy() for rim in (labels[0], labels[:, 0], labels[-1], labels[:, -1]))
    measures = aggregated(piece, count - 1, runs)
    return LabelledTile(measures, rims, totals, counts, tuple(planes), packed_marks(changed, valid))


def connected(changed: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of labels, 0 included, and each pixel's."""
    return cv2.connectedComponents(changed.view(np.uint8), connectivity=8)


def packed_marks(changed: np.ndarray, valid: np.ndarray) -> bytes:
    """All that is needed of a tile once it is labelled, in two bits a pixel."""
    return np.packbits([changed, valid]).tobytes()


def unpacked_marks(marks: bytes, tile: Window) -> np.ndarray:
    """bool (2, rows, columns): changed, and valid."""
    bits = np.unpackbits(np.frombuffer(marks, np.uint8), count=2 * tile.size)
    return bits.view(bool).reshape(2, *tile.shape)


def counted(piece: np.ndarray, value: np.ndarray, pixels: np.ndarray | None = None) -> np.ndarray:
    """COUNTS with one row for each pair of a piece and a value that occurs."""
    pairs, index = np.unique(piece.astype(np.int64) * CLASS_LIMIT**2 + value, return_inverse=True)
    table = np.empty(len(pairs), COUNTS)
    table["piece"], table["value"] = np.divmod(pairs, CLASS_LIMIT**2)
    table["pixels"] = np.bincount(index, pixels)
    return table


def aggregated(owner: np.ndarray, count: int, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The MEASURES of `count` owners, from the `values` of their runs or pieces. Every owner has some."""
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


def _runs(mask: np.ndarray, tile: Window, grid: Grid) -> dict[str, np.ndarray]:
    """The box, pixels and area of each stretch of a row that is true, in reading order."""
    padded = np.zeros((tile.rows, tile.columns + 2), bool)
    padded[:, 1:-1] = mask
    starts, ends = np.flatnonzero(padded.ravel()[1:] != padded.ravel()[:-1]).reshape(-1, 2).T
    top, left = np.divmod(starts, tile.columns + 2) + np.array([[tile.top], [tile.left]])
    pixels = ends - starts
    # A pixel's area changes evenly along a run, so that of its middle is the mean.
    area = pixels * grid.areas(left + (pixels - 1) / 2, top)
    return {"top": top, "left": left, "bottom": top + 1, "right": left + pixels, "pixels": pixels, "area": area}
