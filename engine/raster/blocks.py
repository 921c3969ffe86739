"""A GeoTIFF whose blocks are compressed where their tiles are made, on a thread or on a Dask worker.

GDAL cannot be given compressed blocks. So it writes a file without any, and they are appended to that.
"""

from __future__ import annotations

import math
import os
import struct
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike
from osgeo import gdal

from ..lazy import cv2
from ..window import Window
from .gdal_errors import option, small_cache
from .grid import Grid
from .writers import BLOCK, FIRST_OVERVIEW, abandon, close, create_tiff, overview_levels, writing

WORTH_COMPRESSING = 0.7  # of its size. Noisy floats keep nine tenths, and take longer to compress than to compute
PROBE_BYTES = 2048
TILE_OFFSETS, TILE_BYTE_COUNTS = 324, 325  # TIFF's tags
TIFF_INTEGERS = {3: np.uint16, 4: np.uint32, 16: np.uint64}


@dataclass(frozen=True, eq=False)
class PackedTile:
    window: Window
    bands: int
    blocks: tuple[bytes, ...]  # row by row
    reduced: np.ndarray | None  # (bands, rows, columns) of the first overview


@dataclass(frozen=True)
class BlockLayout:
    """How a raster is stored. Plain data, so it travels to Dask workers."""

    grid: Grid
    tile_side: int  # a multiple of 16
    dtype: DTypeLike
    nodata: float

    @property
    def block(self) -> int:
        return math.gcd(self.tile_side, BLOCK)

    @property
    def holds_classes(self) -> bool:
        return np.dtype(self.dtype).kind != "f"

    def pack(self, window: Window, values: np.ndarray) -> PackedTile:
        """`values` is (bands, rows, columns), over one of the grid's tiles."""
        blocks = [self.compressed(values[(..., *part.within(window))]) for part in window.tiles(self.block)]
        reduced = None
        if overview_levels(self.grid):
            picked = values[:, ::FIRST_OVERVIEW, ::FIRST_OVERVIEW]
            reduced = np.array(picked if self.holds_classes else [_means(band) for band in values], self.dtype)
        return PackedTile(window, len(values), tuple(blocks), reduced)

    def compressed(self, values: np.ndarray) -> bytes:
        """One block, filled up with nodata."""
        pixels = np.moveaxis(values, 0, -1)
        if pixels.shape[:2] != (self.block, self.block):
            padding = [(0, self.block - length) for length in pixels.shape[:2]]
            pixels = np.pad(pixels, [*padding, (0, 0)], constant_values=self.nodata)
        pixels = np.ascontiguousarray(pixels, self.dtype)
        probe = pixels[self.block // 4 :: self.block // 2].tobytes()[:PROBE_BYTES]
        is_worth_it = len(zlib.compress(probe, 1)) < WORTH_COMPRESSING * len(probe)
        return zlib.compress(pixels.data, int(is_worth_it))


class BlockWriter:
    """Use it as a context, on one thread. `metadata` is read as it ends, so it may be added to until then."""

    def __init__(self, path: str, layout: BlockLayout, bands: int, metadata: Mapping[str, str]) -> None:
        self._path, self._layout, self._bands, self._metadata = path, layout, bands, metadata
        options = ["SPARSE_OK=TRUE", "INTERLEAVE=PIXEL", f"BLOCKXSIZE={layout.block}", f"BLOCKYSIZE={layout.block}"]
        dataset = create_tiff(path, layout.grid, layout.dtype, options, bands=bands, nodata=layout.nodata)
        with writing(path):
            close(dataset)
        shape = [-(-length // layout.block) for length in layout.grid.bounds.shape]
        self._offsets, self._sizes = np.zeros((2, *shape), np.uint64)
        self._reduced: list[tuple[Window, tuple[int, ...]]] = []
        self._files = ExitStack()

    def __enter__(self) -> BlockWriter:
        self._file = self._files.enter_context(open(self._path, "r+b"))
        self._file.seek(0, os.SEEK_END)
        self._overview = self._files.enter_context(tempfile.TemporaryFile(dir=os.path.dirname(self._path)))
        return self

    def write(self, tile: PackedTile) -> None:
        side = self._layout.block
        for part, block in zip(tile.window.tiles(side), tile.blocks):
            self._append((part.top // side, part.left // side), block)
        if tile.reduced is not None:
            self._reduced.append((tile.window, tile.reduced.shape))
            self._overview.write(tile.reduced.data)

    def __exit__(self, kind: object, *_: object) -> None:
        with self._files:
            if kind is None:
                self._list_blocks()
                self._finish()

    @property
    def _shrinks(self) -> bool:
        whole = self._layout.grid.bounds.size * self._bands * np.dtype(self._layout.dtype).itemsize
        return bool(self._sizes.sum() < WORTH_COMPRESSING * whole)

    def _append(self, place: tuple[int, int], block: bytes) -> None:
        self._offsets[place], self._sizes[place] = self._file.tell(), len(block)
        self._file.write(block)

    def _list_blocks(self) -> None:
        blank = self._layout.compressed(np.empty((self._bands, 0, 0), self._layout.dtype))
        for row, column in np.argwhere(self._sizes == 0):  # only GDAL reads a file that lacks some
            self._append((row, column), blank)
        _overwrite_tags(self._file, {TILE_OFFSETS: self._offsets, TILE_BYTE_COUNTS: self._sizes})
        self._file.close()

    def _finish(self) -> None:
        with small_cache(), ExitStack() as stack, writing(self._path):
            dataset = gdal.OpenEx(self._path, gdal.OF_RASTER | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR, ["GTiff"])
            stack.callback(abandon, dataset)
            dataset.SetMetadata({**dataset.GetMetadata(), **self._metadata})
            if levels := overview_levels(self._layout.grid):
                stack.enter_context(option("ZLEVEL_OVERVIEW", "1"))
                stack.enter_context(option("COMPRESS_OVERVIEW", "DEFLATE" if self._shrinks else "NONE"))
                dataset.BuildOverviews("NONE", levels)
                self._fill_overviews([dataset.GetRasterBand(number + 1) for number in range(self._bands)])
            close(dataset)

    def _fill_overviews(self, bands: list[gdal.Band]) -> None:
        dtype = np.dtype(self._layout.dtype)
        self._overview.seek(0)
        for window, shape in self._reduced:
            planes = np.frombuffer(self._overview.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
            for band, plane in zip(bands, planes):
                band.GetOverview(0).WriteArray(plane, window.left // FIRST_OVERVIEW, window.top // FIRST_OVERVIEW)
        for band in bands:
            first, *others = (band.GetOverview(index) for index in range(band.GetOverviewCount()))
            gdal.RegenerateOverviews(first, others, "NEAREST" if self._layout.holds_classes else "AVERAGE")


def _means(band: np.ndarray) -> np.ndarray:
    """Of the valid pixels in each pixel of the first overview."""
    padding = [(0, -length % FIRST_OVERVIEW) for length in band.shape]
    band = np.pad(band, padding, constant_values=np.nan) if np.any(padding) else band
    size, missing = tuple(length // FIRST_OVERVIEW for length in band.shape[::-1]), np.isnan(band)
    if not missing.any():
        return cv2.resize(band, size, interpolation=cv2.INTER_AREA)
    planes = np.where(missing, np.float32(0), band), (~missing).astype(np.float32)
    total, share = (cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in planes)
    return total / np.where(share > 0, share, np.float32(np.nan))


def _overwrite_tags(file: BinaryIO, tags: Mapping[int, np.ndarray]) -> None:
    """Put new whole numbers in place of as many old ones, in the first directory of a TIFF in native byte order."""

    def read(code: str) -> tuple[int, ...]:
        return struct.unpack(f"={code}", file.read(struct.calcsize(f"={code}")))

    file.seek(2)
    count_code, pointer = ("Q", "Q") if read("H") == (43,) else ("H", "I")  # BigTIFF, or the classic one
    width = struct.calcsize(f"={pointer}")
    file.seek(width)
    file.seek(*read(pointer))
    entries = [(*read(f"HH{pointer}{pointer}"), file.tell() - width) for _ in range(*read(count_code))]
    for tag, kind, _, offset, own_place in entries:
        if tag in tags:
            data = tags[tag].astype(TIFF_INTEGERS[kind]).tobytes()
            file.seek(own_place if len(data) <= width else offset)
            file.write(data)
