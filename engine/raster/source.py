"""Reads windows of one raster in its own pixels, as float32 with a validity mask."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable

import numpy as np
from osgeo import gdal

from ..bands import Description
from ..errors import InputError
from ..lazy import cv2
from ..memory import empty_apart
from ..window import Window
from .cache import CACHE, Chunk
from .describing import MAX_VALUE
from .fill import Fill, highlights
from .gdal_errors import guarded
from .georeferencing import Georeferencing
from .unpacked import CHUNK, MASK, Unpacked

CHUNK_SIDE = 512
STRIP_ROWS = 128
TILE_SIDE, MARGINS = 1024, 416  # pixels: of the tiles that read it, as a rule
HELD_BYTES = 40 << 20
MAX_RESERVE = 128 << 20  # bytes of the cache, for a file that is not striped


def unreadable(label: str) -> Callable[[str], InputError]:
    return lambda cause: InputError(f"{label} cannot be read ({cause}): check that it is a complete raster file.")


def open_dataset(path: str, label: str, options: Sequence[str] = ()) -> gdal.Dataset:
    with guarded(unreadable(label)):
        dataset = gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=list(options))
        if dataset is None:
            raise RuntimeError("unknown format")
    return dataset


@dataclass(frozen=True, eq=False)
class Source:
    """Plain data, made by `inputs.open_source`. Any thread or Dask worker can read through it."""

    path: str
    name: str
    label: str  # how messages name it
    files: tuple[str, ...]
    metadata: tuple[tuple[str, str], ...]  # what a ChangeScope run recorded in it
    rows: int
    columns: int
    georeferencing: Georeferencing
    bands: tuple[int, ...]
    band_names: tuple[str, ...]  # as the file has them
    dtype: np.dtype
    scale_offsets: tuple[tuple[float, float], ...]  # each band's scale and offset
    nodata_values: tuple[float | None, ...]  # each band's nodata value
    fill_values: tuple[float, ...]
    alphas: tuple[int, ...]
    has_mask: bool
    fills: tuple[Fill, ...]
    palette: np.ndarray | None  # (4, entries)
    rgb_bands: tuple[int, ...]
    imagery: bool
    block: tuple[int, ...]
    sequential: bool
    has_overviews: bool
    token: str
    is_compressed: bool = True  # or otherwise costly to read twice
    is_slow: bool = False  # its blocks are large, wide or unknown, so a window costs far more than its own pixels
    description: Description = Description()  # of what `read` gives
    may_be_texture: bool = False  # it is described as radar only because it has what looks like speckle
    is_named_by_user: bool = False
    open_options: tuple[str, ...] = ()
    nodata_ranges: tuple[tuple[int, float, float], ...] = ()  # band number, lowest and highest value
    laid_over: bool = False  # its georeferencing is another image's, so it may belong anywhere
    unpacked: Unpacked | None = None  # it is read in place of the file, as far as it reaches

    @property
    def bounds(self) -> Window:
        return Window(0, 0, self.rows, self.columns)

    @property
    def band_count(self) -> int:
        return len(self.bands) if self.palette is None else 3

    @property
    def blended(self) -> list[bool]:
        """For each band, whether resampling may blend its values. Classes and flags are picked."""
        bands = self.description.bands
        return [not band.is_categorical for band in bands] if bands else [self.imagery] * self.band_count

    def with_bands(self, indices: Sequence[int]) -> Source:
        """Only these of its bands, counted from 0, with their true colours if they have them. Close it too."""
        description = self.description.of_bands(indices) if self.description.bands else self.description
        stored_colours = [indices.index(index) for index in self.rgb_bands if index in indices]
        fallback = tuple(stored_colours) if len(stored_colours) == 3 else (0, 1, 2) if len(indices) >= 3 else ()
        return replace(
            self,
            bands=tuple(self.bands[index] for index in indices),
            band_names=tuple(self.band_names[index] for index in indices),
            scale_offsets=tuple(self.scale_offsets[index] for index in indices),
            nodata_values=tuple(self.nodata_values[index] for index in indices),
            description=description,
            rgb_bands=description.true_colour or fallback,
            token=self.token if list(indices) == list(range(len(self.bands))) else uuid.uuid4().hex,
        )

    def close(self) -> None:
        CACHE.release(self.token)

    def __enter__(self) -> Source:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, window: Window, factor: tuple[int, int] = (1, 1)) -> tuple[np.ndarray, np.ndarray]:
        """Finite values and validity. `window` counts means of `factor` (rows, columns) pixels."""
        values = empty_apart((self.band_count, *window.shape))
        valid = np.zeros(window.shape, bool)
        inside = window & Window(0, 0, self.rows // factor[0], self.columns // factor[1])
        if inside != window:
            values.fill(0)
        if inside.size:
            rows, columns = inside.within(window)
            if factor == (1, 1):
                self._assemble(inside, values[:, rows, columns], valid[rows, columns])
            elif self.reads_overviews(factor):
                stored, valid[rows, columns] = self._load(inside, factor)
                self._convert(stored, values[:, rows, columns])
            else:
                self._coarsen(inside, factor, values[:, rows, columns], valid[rows, columns])
        return values, valid

    def reads_overviews(self, factor: Sequence[float]) -> bool:
        """Whether means of that many (rows, columns) come from the file's own reduced copies."""
        return self.has_overviews and all(self.blended) and min(factor) >= 4

    def _assemble(self, window: Window, values: np.ndarray, valid: np.ndarray) -> None:
        rows, columns = self._chunk_shape()
        reserve = self._reserve(rows, columns)
        for top in range(window.top // rows * rows, window.bottom, rows):
            for left in range(window.left // columns * columns, window.right, columns):
                chunk = Window(top, left, rows, columns) & self.bounds
                stored, usable = CACHE.chunk((self.token, top, left), partial(self._load, chunk), reserve)
                source, target = (chunk & window).within(chunk), (chunk & window).within(window)
                self._convert(stored[:, source[0], source[1]], values[:, target[0], target[1]])
                valid[target] = usable[source]

    def _reserve(self, rows: int, columns: int) -> int:
        """Bytes of the cache for chunks of that shape: a row of tiles, or at least what the next tile shares."""
        pixel_bytes = len(self.bands) * self.dtype.itemsize + 1
        if self.unpacked:
            return 4 * rows * columns * pixel_bytes
        if self.bounds.size * pixel_bytes <= HELD_BYTES:  # all of it, since clouds and alignment read it too
            return self.bounds.size * pixel_bytes
        if columns >= self.columns:
            return self.columns * (TILE_SIDE + MARGINS + 2 * rows) * pixel_bytes
        column_bytes = (TILE_SIDE + 2 * rows) * pixel_bytes
        if self.is_compressed and (self.columns + columns) * column_bytes <= MAX_RESERVE:
            return (self.columns + columns) * column_bytes
        return min((TILE_SIDE + 2 * columns) * column_bytes, MAX_RESERVE)

    def _chunk_shape(self) -> tuple[int, int]:
        if self.unpacked:
            return CHUNK
        rows, columns = self.block
        if columns >= self.columns:
            return (-(-STRIP_ROWS // rows) * rows if rows <= 4 * CHUNK_SIDE else STRIP_ROWS), self.columns
        # Low and wide, so that a tile's margins reach few rows that it does not need.
        height, width = (CHUNK_SIDE // 2, 2 * CHUNK_SIDE) if len(self.bands) <= 16 else (CHUNK_SIDE // 4,) * 2
        return -(-height // rows) * rows, -(-width // columns) * columns

    def _coarsen(self, window: Window, factor: tuple[int, int], values: np.ndarray, valid: np.ndarray) -> None:
        for part in window.tiles(max(CHUNK_SIDE // max(factor), 1)):
            fine, usable = self.read(_enlarged(part, factor))
            rows, columns = part.within(window)
            middle = np.s_[..., factor[0] // 2 :: factor[0], factor[1] // 2 :: factor[1]]
            if not any(self.blended):
                values[:, rows, columns], valid[rows, columns] = fine[middle], usable[middle]
                continue
            shrink = partial(cv2.resize, dsize=part.shape[::-1], interpolation=cv2.INTER_AREA)
            share = np.ones(part.shape, np.float32)
            if not usable.all():
                share, fine = shrink(usable.astype(np.float32)), fine * usable
            valid[rows, columns] = share >= 0.5
            weight = (share >= 0.5) / np.maximum(share, 0.5)
            for band, plane, blended in zip(values, fine, self.blended):
                band[rows, columns] = shrink(plane) * weight if blended else plane[middle]

    def _handle(self) -> AbstractContextManager[gdal.Dataset]:
        opener = partial(open_dataset, self.path, self.label, self.open_options)
        return CACHE.handle(self.token, opener, only_one=self.sequential)

    def _load(self, window: Window, factor: tuple[int, int] = (1, 1)) -> Chunk:
        if self.unpacked and factor == (1, 1) and window & self.unpacked.window == window:
            stored = np.stack([self.unpacked.read(number, window) for number in self.bands])
            masks = [self.unpacked.read(number, window) for number in (*self.alphas, *[MASK] * self.has_mask)]
        else:
            stored, masks = self._decoded(window, factor)
        valid = self._unmarked(stored)
        for mask in masks:
            valid &= mask > 0
        for fill in self.fills:
            measured = [band.is_measurement for band in self.description.bands]
            valid &= ~fill.covers(stored[measured] if any(measured) else stored, window, factor)
        if not valid.all():
            stored[:, ~valid] = 0
        return stored, valid

    def _decoded(self, window: Window, factor: tuple[int, int]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The values as stored, and the file's masks."""
        fine = _enlarged(window, factor)
        place = fine.left, fine.top, fine.columns, fine.rows
        size: dict[str, Any] = {"buf_xsize": window.columns, "buf_ysize": window.rows}
        if factor != (1, 1) and not self.fill_values and not self.nodata_ranges:
            size["resample_alg"] = gdal.GRIORA_Average
        with self._handle() as dataset, guarded(unreadable(self.label)):
            stored = np.empty((len(self.bands), *window.shape), self.dtype)
            buffer = stored if len(stored) > 1 else stored[0]
            if dataset.ReadAsArray(*place, buf_obj=buffer, band_list=list(self.bands), **size) is None:
                raise RuntimeError("its pixels are missing")
            bands = [dataset.GetRasterBand(number) for number in self.alphas]
            bands += [dataset.GetRasterBand(self.bands[0]).GetMaskBand()] if self.has_mask else []
            masks = [band.ReadAsArray(*place, **size) for band in bands]
            if not self.sequential:
                dataset.FlushCache()  # the store holds these pixels from here on
        return stored, masks

    def _unmarked(self, stored: np.ndarray) -> np.ndarray:
        """Where no band holds its nodata value or a non-number, and the pixel is no fill colour."""
        valid = np.ones(stored.shape[1:], bool)
        with np.errstate(over="ignore", invalid="ignore"):
            # In 8-bit colour, 0 or 255 in one band alone is ordinary ground.
            as_colour = self.dtype == np.uint8 and len(stored) >= 3 and set(self.nodata_values) in ({0}, {255})
            for band, nodata in zip(stored, self.nodata_values):
                if band.dtype.kind in "fc":
                    valid &= np.abs(band) < MAX_VALUE
                if nodata is not None and not as_colour:
                    valid &= ~_equals(band, nodata)
            if as_colour:
                marked = _equals(stored, self.nodata_values[0]).all(0)
                valid &= ~marked | highlights(stored, marked) if self.nodata_values[0] and marked.any() else ~marked
            for fill in self.fill_values:
                marked = _equals(stored, fill)
                valid &= ~(marked.all(0) if self.dtype == np.uint8 else marked.any(0))
            for number, low, high in self.nodata_ranges:
                if number in self.bands:
                    band = stored[self.bands.index(number)].real.astype(np.float64)
                    valid &= (band < low) | (band > high)
        if self.palette is not None:
            valid &= self.palette[3].take(stored[0].astype(np.intp), mode="clip") > 0
        return valid

    def _convert(self, stored: np.ndarray, values: np.ndarray) -> None:
        """Fill `values` with what the `stored` ones stand for."""
        if self.palette is not None:
            stored = self.palette[:3].take(stored[0].astype(np.intp), axis=1, mode="clip")
        elif stored.dtype.kind == "c":
            stored = np.abs(stored)
        if self.palette is None and self.imagery and any(gain != (1, 0) for gain in self.scale_offsets):
            for band, made, (scale, offset) in zip(stored, values, self.scale_offsets):
                scaled = np.multiply(band, scale, dtype=np.float64)
                np.add(scaled, offset, out=made)
        else:
            values[:] = stored


def _equals(values: np.ndarray, fill: Any) -> np.ndarray:
    return values == (values.dtype.type(fill) if values.dtype.kind == "f" else fill)


def _enlarged(window: Window, factor: tuple[int, int]) -> Window:
    return Window(window.top * factor[0], window.left * factor[1], window.rows * factor[0], window.columns * factor[1])
