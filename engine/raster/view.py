"""A source as seen on a grid. Reprojection and alignment are one resampling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ..alignment import affine
from ..alignment.warp import Warp
from ..image import Image, Stretch, fill_nodata
from ..lazy import cv2
from ..memory import empty_apart
from ..window import Window
from . import crs as systems
from .cloud_mask import CloudMask
from .georeferencing import nearest_turn
from .grid import Grid, interpolate
from .source import Source

NODE_SPACING = 16  # pixels between exactly transformed points
SUBPIXELS = 32  # OpenCV's own precision; rounding to it first makes a pixel the same in every tile
MAX_PIECE = 2048
NEARBY = 512  # pixels


class Mask(Protocol):
    def covers(self, grid: Grid, window: Window) -> np.ndarray:
        """bool (rows, columns), over `window` of `grid`."""


@dataclass(frozen=True, eq=False)
class View:
    """An `image.PixelSource`. Each correction is a warp, with the grid in whose pixels it was found."""

    source: Source
    grid: Grid
    stretch: Stretch | None = None
    corrections: tuple[tuple[Grid, Warp], ...] = ()
    clouds: CloudMask | None = None  # where they lay before any correction, so they move with the image
    exclude: Mask | None = None  # hidden from `read`. It lies on the map, and does not move

    def corrected(self, warp: Warp) -> View:
        """The view in which point p shows what this one shows at `warp`(p)."""
        return replace(self, corrections=((self.grid, warp), *self.corrections))

    def to_source(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns `x` and rows `y` of the grid to those of the source, corrections included."""
        return self.source.georeferencing.to_pixel(*self.uncorrected(x, y), self.grid.crs)

    def uncorrected(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where on the map the georeferencing puts what these pixels show."""
        x, y = self.grid.to_map(x, y)
        for grid, warp in self.corrections:
            x, y = grid.to_map(*warp(*grid.to_pixel(x, y)))
        return x, y

    def from_source(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `to_source`, leaving out local shifts."""
        x, y = self.source.georeferencing.to_map(x, y, self.grid.crs)
        if systems.is_geographic(self.grid.crs):
            x = nearest_turn(x, self.grid.west + self.grid.columns * self.grid.width / 2)
        for grid, warp in reversed(self.corrections):
            inverse = Warp(affine.inverse(warp.matrix))
            x, y = grid.to_map(*inverse(*grid.to_pixel(x, y)))
        return self.grid.to_pixel(x, y)

    @cached_property
    def footprint(self) -> Window:
        """The part of the grid that the source covers."""
        return self._extent_within(self.grid.bounds)

    @cached_property
    def bounds(self) -> Window:
        """Only what lies near the grid, or aligning a small area of interest would read a whole mosaic."""
        if self.source.laid_over and systems.same(self.grid.crs, self.source.georeferencing.crs):
            return enclosing(*self.from_source(*outline(self.source.bounds)))
        return self._extent_within(self.grid.bounds.grown(NEARBY + max(self.grid.bounds.shape) // 4))

    def _extent_within(self, limit: Window) -> Window:
        # Either rectangle may be tiny beside the other, so points of both are tried.
        x, y = np.hstack([outline(limit), self.from_source(*outline(self.source.bounds))])
        known = _inside(x, y, limit, 0.01)
        x, y = x[known], y[known]
        covered = _inside(*self.to_source(x, y), self.source.bounds, 0.01 if self._is_linear else 1)
        return enclosing(x[covered], y[covered]) & limit

    @cached_property
    def _is_linear(self) -> bool:
        georeferencing = self.source.georeferencing
        local = any(warp.shifts is not None for _, warp in self.corrections)
        return georeferencing.is_affine and not local and systems.same(georeferencing.crs, self.grid.crs)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Source pixels per grid pixel, amid the footprint: [[dx/dx, dx/dy], [dy/dx, dy/dy]]."""
        part = self.footprint if self.footprint.size and not self._is_linear else self.grid.bounds
        x, y = part.left + part.columns // 2, part.top + part.rows // 2
        points = np.array(self.to_source(x + np.array([0.0, 1, 0]), y + np.array([0.0, 0, 1])))
        jacobian = points[:, 1:] - points[:, :1]
        return jacobian if np.isfinite(jacobian).all() else np.eye(2)

    def read(self, window: Window, factor: int = 1) -> Image:
        values, valid = self.pixels(window, factor)
        if self.exclude:
            valid &= ~self.exclude.covers(self.grid.coarsened(factor), window)
        return self.image(values, valid)

    def cloud_classes(self, window: Window, factor: int = 1) -> np.ndarray:
        """uint8 (rows, columns): 0 where clear, else `bands.quality.CLOUD` or `SHADOW`."""
        clear = np.zeros(window.shape, np.uint8)
        if self.clouds is None or not window.size:
            return clear
        (x, y), between = _lattice(window)
        nodes = self.clouds.grid.to_pixel(*self.uncorrected((x + 0.5) * factor - 0.5, (y + 0.5) * factor - 0.5))
        cells = enclosing(*nodes).grown(1) & self.clouds.grid.bounds
        if not cells.size or not self.clouds.touches(cells):
            return clear
        x, y = (np.floor(interpolate(plane + 0.5, *between) + 1e-6).astype(np.intp) for plane in nodes)
        # The scene's last pixels fill no cell, and take the one beside them.
        near = _inside(x, y, self.clouds.grid.bounds, 1)
        rows, columns = (y - cells.top).clip(0, cells.rows - 1), (x - cells.left).clip(0, cells.columns - 1)
        return self.clouds.read(cells)[rows, columns] * near

    def image(self, values: np.ndarray, valid: np.ndarray) -> Image:
        """Pixels of this view as an image. Until the view has a stretch, each image gets its own."""
        values = fill_nodata(values, valid)
        own = values[:, valid] if self.stretch is None and valid.any() else values.reshape(len(values), -1)
        stretch = self.stretch or Stretch.learn(own, self.source.rgb_bands)
        return Image(values, valid, stretch, self.source.description)

    def pixels(self, window: Window, factor: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Values, arbitrary but finite where invalid, and validity. See `image.PixelSource.read`."""
        if max(window.shape) <= MAX_PIECE:
            values, valid = self._resampled(window, factor)
            return values, valid & (self.cloud_classes(window, factor) == 0) if self.clouds else valid
        values, valid = self._nothing(window)
        for part in window.tiles(MAX_PIECE // 2):
            rows, columns = part.within(window)
            values[:, rows, columns], valid[rows, columns] = self.pixels(part, factor)
        return values, valid

    def _nothing(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((self.source.band_count, *window.shape), np.float32), np.zeros(window.shape, bool)

    def _resampled(self, window: Window, factor: int) -> tuple[np.ndarray, np.ndarray]:
        if not window.size:
            return self._nothing(window)
        # Coarsening is a mean over whole source pixels, then a blur for the fraction that is left.
        scale = np.hypot(*self.jacobian.T) * factor
        step = np.clip(np.floor(scale + 0.01), 1, self.source.bounds.shape[::-1]).astype(int)
        means = int(step[1]), int(step[0])

        (x, y), (down, across) = _lattice(window)
        exact = self.to_source((x + 0.5) * factor - 0.5, (y + 0.5) * factor - 0.5)
        nodes = (np.array(exact) + 0.5) / step[:, None, None] - 0.5
        offsets = nodes - [x, y]
        shift = np.round(offsets[:, 0, 0])
        if np.abs(offsets - shift[:, None, None]).max() < 0.5 / SUBPIXELS:
            moved = Window(window.top + int(shift[1]), window.left + int(shift[0]), *window.shape)
            return self.source.read(moved, means)

        parts = SUBPIXELS if any(self.source.blended) else 1
        x, y = (interpolate(plane * parts + 0.5, down, across) for plane in nodes)
        for plane in (x, y):
            np.floor(plane, out=plane)
            plane *= 1 / parts
        whole = Window(0, 0, self.source.rows // means[0], self.source.columns // means[1])
        inside = _inside(x, y, whole, 0)
        if not inside.any():
            return self._nothing(window)
        needed = enclosing(*(np.array(cv2.minMaxLoc(p, inside.view(np.uint8))[:2]) for p in (x, y))).grown(5) & whole
        maps, outside = np.empty((2, *window.shape), np.float32), ~inside
        for made, plane, origin in zip(maps, (x, y), (needed.left, needed.top)):
            np.copyto(plane, origin, where=outside)
            np.subtract(plane, origin, out=made)
        del x, y, plane
        values, valid = self.source.read(needed, means)
        if not valid.all():
            values = fill_nodata(values, valid)
            inside &= cv2.remap(valid.view(np.uint8), *maps, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE) > 0
        return _remapped(values, self.source.blended, maps, scale / step), inside


def _remapped(values: np.ndarray, blended: list[bool], maps: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Each band at the columns and rows in `maps`: cubic where it is `blended`, else the nearest pixel."""
    made = empty_apart((len(values), *maps.shape[1:]))
    remap = partial(cv2.remap, map1=maps[0], map2=maps[1], borderMode=cv2.BORDER_REPLICATE)
    smooth = np.flatnonzero(blended).tolist()
    while len(smooth) >= 3:  # OpenCV takes four channels at once in less time than two apart
        group, smooth = smooth[:4], smooth[4:]
        merged = cv2.merge([_blurred(values[index], widths) for index in group] + [values[0]] * (4 - len(group)))
        merged = remap(merged, interpolation=cv2.INTER_CUBIC)
        for channel, index in enumerate(group):
            cv2.extractChannel(merged, channel, made[index])
    for index in smooth:
        made[index] = remap(_blurred(values[index], widths), interpolation=cv2.INTER_CUBIC)
    for index in np.flatnonzero(np.logical_not(blended)):
        made[index] = remap(values[index], interpolation=cv2.INTER_NEAREST)
    return made


def _lattice(window: Window) -> tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Nodes (x, y) around a window, the same for every window, and where its rows and columns lie among them."""
    rows = np.arange(window.top // NODE_SPACING, (window.bottom - 1) // NODE_SPACING + 2) * float(NODE_SPACING)
    columns = np.arange(window.left // NODE_SPACING, (window.right - 1) // NODE_SPACING + 2) * float(NODE_SPACING)
    down = (np.arange(window.top, window.bottom) - rows[0]) / NODE_SPACING
    across = (np.arange(window.left, window.right) - columns[0]) / NODE_SPACING
    x, y = np.meshgrid(columns, rows)
    return (x, y), (down, across)


def _blurred(band: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A box mean over `widths` (x, y) pixels, each under 2."""
    if widths.max() < 1.2:
        return band
    across, down = (np.array([(w - 1) / 2, 1, (w - 1) / 2], np.float32) / w for w in np.clip(widths, 1, 2))
    return cv2.sepFilter2D(band, -1, across, down, borderType=cv2.BORDER_REPLICATE)


def outline(window: Window) -> np.ndarray:
    """Points along a window's outer edge, and a lattice over it for when the edge is off the map: (2, count)."""
    fine, coarse, ends = np.linspace(0, 1, 257), np.linspace(0, 1, 17), np.array([0.0, 1.0])
    meshes = np.meshgrid(fine, ends), np.meshgrid(ends, fine), np.meshgrid(coarse, coarse)
    unit = np.hstack([np.reshape(mesh, (2, -1)) for mesh in meshes])
    return unit * [[window.columns], [window.rows]] + [[window.left - 0.5], [window.top - 0.5]]


def enclosing(x: np.ndarray, y: np.ndarray) -> Window:
    """The pixels whose centres lie in the box around the points."""
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return Window(0, 0, 0, 0)
    if not known.all():
        x, y = x[known], y[known]
    top, left = (int(np.ceil(p.min() - 1e-3)) for p in (y, x))
    bottom, right = (int(np.floor(p.max() + 1e-3)) + 1 for p in (y, x))
    return Window.between(top, left, bottom, right)


def _inside(x: np.ndarray, y: np.ndarray, window: Window, slack: float) -> np.ndarray:
    low, high = -0.5 - slack, -0.5 + slack
    return (x >= window.left + low) & (x <= window.right + high) & (y >= window.top + low) & (y <= window.bottom + high)
