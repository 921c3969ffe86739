"""The scene that methods learn from: see `methods.protocol.Scene`."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Callable

import numpy as np

from ..alignment import affine
from ..alignment.estimate import Alignment
from ..alignment.warp import Warp
from ..bands import Description
from ..errors import InputError
from ..feedback import Feedback
from ..image import Stretch, Tile
from ..raster.grid import Grid
from ..raster.view import View
from ..threads import Item, Outcome
from ..window import Window
from .common_grid import Extent, cropped_to_overlap
from .execution.runner import Runner
from .reading import Pixels, TileReader

SAMPLE_PIXELS = 1_100_000
SAMPLE_VALUES = 24_000_000  # caps the sample where bands or dates are many
SAMPLE_PIECES = 30


@dataclass(eq=False)
class GridScene:
    reader: TileReader
    runner: Runner
    canvas: Grid  # the grid before it was cut to the overlap
    georeferenced: bool = True  # georeferencing says how the dates lie to each other
    alignment: Alignment | None = None  # what automatic alignment found
    area: Extent | None = None  # of interest, where the scene holds its surroundings too
    cloud_share: float = 0.0  # of the ground, left out as cloud or shadow

    @property
    def grid(self) -> Grid:
        return self.reader.grid

    @property
    def bounds(self) -> Window:
        return self.grid.bounds

    @property
    def pixel_size(self) -> float | None:
        return self.grid.pixel_size

    @property
    def feedback(self) -> Feedback:
        return self.runner.feedback

    @property
    def valid_pixels(self) -> int:
        return self._survey[2]

    @property
    def before(self) -> View:
        return self.stretched.views[-2]

    @property
    def after(self) -> View:
        return self.stretched.views[-1]

    @property
    def descriptions(self) -> tuple[Description, ...]:
        return tuple(view.source.description for view in self.reader.views)

    @property
    def stretched(self) -> TileReader:
        """The reader, with each date's scene-wide stretch."""
        return self._survey[0]

    def read(self, core: Window, margin: int = 0) -> Tile:
        return self.stretched.read(core, margin)

    def sample(self) -> list[Tile]:
        return self._survey[1]

    def forget_sample(self) -> None:
        """Free its memory, once all is learnt."""
        self._survey[1].clear()

    def moved(self, matrix: np.ndarray) -> GridScene:
        return replace(self, reader=self.reader.with_view(-1, self.reader.views[-1].corrected(Warp(matrix))))

    def slight_correction(self, limit: float) -> np.ndarray | None:
        earlier, later = (self.reader.views[index] for index in (0, -1))
        unplaced = later.source.georeferencing.is_pixel_space and not earlier.source.georeferencing.is_pixel_space
        if unplaced or not later.corrections or any(warp.shifts is not None for _, warp in later.corrections):
            return None
        corners = np.array([[0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]], float) * (*self.bounds.shape[::-1], 1)
        there = np.transpose(self.grid.to_pixel(*later.uncorrected(corners[:, 0], corners[:, 1])))
        if np.hypot(*(there - corners[:, :2]).T).max() > limit:
            return None
        return np.linalg.lstsq(corners, there, rcond=None)[0].T

    def with_earlier_moved(self, registered: Any, limit: float) -> GridScene:
        matrix = replace(self, reader=registered.reader.on(self.grid)).slight_correction(limit)
        if matrix is None:
            return registered
        self.feedback.info("The correction is slight, so the earlier image is moved, and results lie on the later one.")
        earlier = self.reader.views[0].corrected(Warp(affine.inverse(matrix)))
        return replace(self, reader=self.reader.with_view(0, earlier))

    def of_interest(self) -> GridScene:
        """The part that results are wanted for."""
        if self.area is None:
            return self
        return replace(self, reader=cropped_to_overlap(self.reader, self.canvas, self.area), area=None)

    def with_alignment(self, alignment: Alignment | None) -> GridScene:
        noted = copy.copy(self)  # unlike `replace`, this keeps the sample
        noted.alignment = alignment
        return noted

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        return self.runner.map(function, items)

    @cached_property
    def _survey(self) -> tuple[TileReader, list[Tile], int]:
        pieces, valid_share = self._pieces()
        views = []
        for index, view in enumerate(self.reader.views):
            pixels = np.hstack([_thinned(*dates[index]) for _, dates in pieces])
            pixels = pixels if pixels.size else np.zeros((len(pixels), 1))  # a date of a series may be all cloud
            views.append(replace(view, stretch=Stretch.learn(pixels, view.source.rgb_bands)))
        reader = replace(self.reader, views=tuple(views))
        if pieces[0][0] == self.bounds:
            reader.hold(pieces[0][1])
        tiles = [reader.tile(dates, window, window) for window, dates in pieces]
        return reader, tiles, max(round(valid_share * self.bounds.size), 1)

    def _pieces(self) -> tuple[list[tuple[Window, list[Pixels]]], float]:
        """The sample's pixels, and the share of the scene that is valid."""
        budget = min(SAMPLE_PIXELS, SAMPLE_VALUES // self.reader.band_count)
        side = max(int(np.sqrt(budget / SAMPLE_PIECES)) // 32 * 32, 64)
        count = max(budget // side**2, 1)
        windows, tried, last = [self.bounds], count, True
        if self.bounds.size > 1.2 * budget:
            windows, last = self.bounds.spread(side, count), False
        # A small scene is one piece, so there the threads take a date each.
        read = [self.reader.pixels(self.bounds, self.map)] if last else self.map(self.reader.pixels, windows)
        pieces = list(zip(windows, read))
        counts = [np.count_nonzero(dates[-1][1]) for _, dates in pieces]
        while sum(counts) < budget / 4 and not last:  # mostly nodata: look closer, in the end everywhere
            tried *= 8
            last = tried * side**2 >= self.bounds.size
            windows = self.bounds.tiles(side) if last else self.bounds.spread(side, tried)
            counts = self.map(lambda window: int(self.reader.pixels(window)[-1][1].sum()), windows)
            useful = [window for window, valid in zip(windows, counts) if valid]
            useful = useful[:: -(-len(useful) // count) or 1]
            pieces = list(zip(useful, self.map(self.reader.pixels, useful)))
        if not sum(counts):
            raise self._nothing_valid(windows)
        share = sum(counts) / sum(window.size for window in windows)
        return [(window, dates) for window, dates in pieces if dates[-1][1].any()], share

    def _nothing_valid(self, windows: list[Window]) -> InputError:
        views = self.reader.views[-1:] if self.reader.is_series else self.reader.views
        for view in views:
            if not any(replace(view, clouds=None).pixels(window)[1].any() for window in windows):
                return InputError(
                    f"{view.source.label} has no valid pixel in the overlap: check its nodata value and bands."
                )
        labels = " and ".join(view.source.label for view in self.reader.views[-2:])
        remedy = "choose images whose data overlap"
        if self.reader.exclude or any(view.clouds for view in self.reader.views):
            remedy = "exclude less ground, or compare the clouds too"
        return InputError(f"No pixel is valid in both {labels}: {remedy}.")


def _thinned(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    step = 3 if np.count_nonzero(valid) > 20_000 else 1
    return values[:, ::step, ::step].reshape(len(values), -1).compress(valid[::step, ::step].ravel(), 1)
