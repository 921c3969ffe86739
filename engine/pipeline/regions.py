"""Joins the tiles' pieces into regions, and ranks them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..kinds import AMOUNTS, CLASS_LIMIT, KINDS
from ..raster.grid import Grid
from ..window import Window
from .appearance import APPEARANCE, in_words
from .execution.runner import Runner
from .execution.spool import Spool
from .labelling import (
    EXTREMES,
    MEASURES,
    SUMS,
    LabelledTile,
    aggregated,
    connected,
    counted,
    label_tile,
    unpacked_marks,
)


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
    _first_rank: int = 1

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
        return Region(
            index + self._first_rank, measures["peak"], measures["area"], box, brightness, structure, kind, sizes
        )

    def part(self, start: int, stop: int) -> Regions:
        """Those after the first `start` up to rank `stop`, light enough to send to a worker."""
        return replace(self, _measures=self._measures[start:stop], _ranks={}, _first_rank=start + 1)

    def ranked(self, tile: Window, spool: Spool) -> RankedTile:
        return RankedTile(tile, spool.marks(tile), self._ranks[tile])


@dataclass(frozen=True, eq=False)
class RankedTile:
    """Which region each pixel of a tile belongs to, light enough to send to a worker."""

    window: Window
    marks: bytes
    by_label: np.ndarray  # the rank of each piece's region, or 0 if that is not kept

    def ranks(self) -> np.ndarray:
        """The rank of each pixel's region, or 0."""
        return self.by_label.take(connected(unpacked_marks(self.marks, self.window)[0])[1])


class RegionFinder:
    """Takes the spool's tiles row by row, as they are labelled."""

    def __init__(self, spool: Spool, grid: Grid) -> None:
        self._spool, self._grid, self._seams = spool, grid, _Seams(grid.columns)
        self._pieces: list[np.ndarray] = []
        self._starts, self._totals = [0], dict.fromkeys(SUMS, 0.0)
        self._counts: dict[str, list[np.ndarray]] = {}
        self._plane_names: set[str] = set()

    def add(self, tile: Window, labelled: LabelledTile) -> None:
        start = self._starts[-1]
        self._spool.add_marks(tile, labelled.marks)
        self._seams.add(tile, *(np.where(rim > 0, rim.astype(np.int64) + start - 1, -1) for rim in labelled.rims))
        self._pieces.append(labelled.measures)
        self._starts.append(start + len(labelled.measures))
        self._plane_names.update(labelled.plane_names)
        for name, table in labelled.counts.items():
            self._counts.setdefault(name, []).append(table := table.copy())  # what Dask sends may be read-only
            table["piece"] += start
        for name, total in labelled.totals.items():
            self._totals[name] += total

    def add_spooled(self, threshold: float, runner: Runner, progress: tuple[float, float]) -> None:
        """Label the scores that wait in the spool, on local threads."""

        def label(tile: Window) -> LabelledTile:
            return label_tile(self._grid, threshold, tile, self._spool.score(tile), self._spool.planes(tile))

        for tile, labelled in zip(self._spool.tiles, runner.stream(label, self._spool.tiles, progress)):
            self.add(tile, labelled)

    def regions(self, threshold: float, *, min_area: float, min_pixels: int) -> Regions:
        """Call it once, after the last tile. `min_area` is in the units of `Region.area`."""
        starts, totals = self._starts, self._totals
        count, owner = self._seams.groups(starts[-1])
        every, self._pieces = np.concatenate(self._pieces), []
        joined = aggregated(owner, count, {name: every[name] for name in (*SUMS, *EXTREMES)})
        del every
        for name, tables in self._counts.items():
            joined[name] = _commonest(np.concatenate(tables), owner, count)
        kept = np.flatnonzero((joined["area"] >= min_area) & (joined["pixels"] >= min_pixels))
        left, top, pixels, peak = (joined[name][kept] for name in ("left", "top", "pixels", "peak"))
        order = kept[np.lexsort((left, top, -pixels, -peak))]
        rank = np.zeros(count, np.int32)
        rank[order] = np.arange(1, len(order) + 1)
        spans = zip(self._spool.tiles, starts, starts[1:])
        ranks = {tile: np.insert(rank[owner[start:end]], 0, 0) for tile, start, end in spans}
        usual = _usual_appearance(totals, joined) if APPEARANCE[0] in self._plane_names else None
        sizes = _size_fields(self._plane_names, self._grid)
        return Regions(threshold, totals["area"], sizes, joined[order], usual, ranks)


def _usual_appearance(totals: Mapping[str, float], regions: np.ndarray) -> dict[str, float]:
    rest = {name: totals[name] - regions[name].sum() for name in ("pixels", *APPEARANCE)}
    sums = rest if rest["pixels"] > 0 else totals
    return {name: sums[name] / sums["pixels"] for name in APPEARANCE}


def _size_fields(planes: set[str], grid: Grid) -> tuple[str, ...]:
    volume = ("volume_m3",) if "height_m" in planes and grid.crs else ()
    classes = ("from_class", "to_class") if "transition" in planes else ()
    return *(name for name in AMOUNTS if name in planes), *volume, *classes


def _commonest(counts: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """The value that most of each region's pixels have. `owner` is the region of each piece."""
    table = counted(owner[counts["piece"]], counts["value"], counts["pixels"])
    table = table[np.lexsort((-table["pixels"], table["piece"]))]
    return table["value"][np.searchsorted(table["piece"], np.arange(count))]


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
