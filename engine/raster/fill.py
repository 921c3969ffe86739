"""Finds what a file does not declare properly: a black or white collar, and imagery tagged as alpha."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from ..lazy import cv2
from ..window import Window

MAP_SIDE = 1024
MIN_BORDER_SHARE = 0.03  # a white roof or a black shadow on the border touches less of it than a collar does
LOSSY_TOLERANCE = 6


def is_mask(band: gdal.Band) -> bool:
    """Whether a band tagged as alpha is mostly opaque where it is not clear, as near infrared never is."""
    windows = Window(0, 0, band.YSize, band.XSize).spread(128, 16)
    values = np.concatenate([band.ReadAsArray(w.left, w.top, w.columns, w.rows).ravel() for w in windows])
    shown = values[values > 0]
    return not shown.size or bool((shown == shown.max()).mean() > 0.5)


@dataclass(frozen=True, eq=False)
class Collar:
    """Pure black or white that reaches in from the border."""

    value: float
    zone: np.ndarray  # a coarse map of where it lies, so that the same colour elsewhere stays imagery
    shape: tuple[int, int]
    lossy: bool

    @property
    def colour(self) -> str:
        return "white" if self.value else "black"

    def covers(self, values: np.ndarray, window: Window, factor: tuple[int, int] = (1, 1)) -> np.ndarray:
        """Its pixels in `window`, given the stored `values` there, (bands, rows, columns). See `Source.read`."""
        rows = np.arange(window.top, window.bottom) * factor[0] * self.zone.shape[0] // self.shape[0]
        columns = np.arange(window.left, window.right) * factor[1] * self.zone.shape[1] // self.shape[1]
        zone = self.zone[rows][:, columns]
        # Compression and averaging smear the collar's edge, so there the whole zone goes.
        return zone if self.lossy or factor != (1, 1) else zone & (values == self.value).all(0)


def find_collars(dataset: gdal.Dataset, bands: tuple[int, ...], lossy: bool) -> tuple[Collar, ...]:
    """Of the `bands`, counted from 1. `lossy` allows for compression that has smeared the colour."""
    rows, columns = dataset.RasterYSize, dataset.RasterXSize
    border = _border_pixels(dataset, bands)
    tolerance = LOSSY_TOLERANCE if lossy else 0
    white = [np.iinfo(border.dtype).max] if border.dtype.kind == "u" else []
    collars, small = [], None
    for value in [0, *white]:
        if _is_near(border, value, tolerance).mean() < MIN_BORDER_SHARE / 2:
            continue
        if small is None:
            size = {"buf_xsize": min(columns, MAP_SIDE), "buf_ysize": min(rows, MAP_SIDE)}
            small = dataset.ReadAsArray(band_list=list(bands), **size)
        count, labels = cv2.connectedComponents(_is_near(small, value, tolerance).view(np.uint8))
        rim = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        contact = np.bincount(rim, minlength=count) / rim.size
        contact[0] = 0
        if contact.sum() >= MIN_BORDER_SHARE and contact.max() >= MIN_BORDER_SHARE / 2:
            zone = (contact >= MIN_BORDER_SHARE / 6)[labels].view(np.uint8)
            zone = cv2.dilate(zone, np.ones((3, 3), np.uint8), iterations=3 if lossy else 1)
            collars.append(Collar(value, zone > 0, (rows, columns), lossy))
    return tuple(collars)


def _is_near(values: np.ndarray, value: float, tolerance: int) -> np.ndarray:
    return (np.abs(values - np.array([value], np.float32)) <= tolerance).all(0)


def _border_pixels(dataset: gdal.Dataset, bands: tuple[int, ...]) -> np.ndarray:
    """The top row, pieces of both sides and the bottom row, in that order: whole sides would decode every strip."""
    rows, columns = dataset.RasterYSize, dataset.RasterXSize
    pieces = [Window(0, 0, 1, columns)]
    for piece in Window(0, 0, rows, 1).spread(64, 16):
        pieces += [piece, Window(piece.top, columns - 1, piece.rows, 1)]
    pieces.append(Window(rows - 1, 0, 1, columns))
    read = [dataset.ReadAsArray(w.left, w.top, w.columns, w.rows, band_list=list(bands)) for w in pieces]
    flat = [piece.reshape(len(bands), -1) for piece in read]
    return np.concatenate([piece[:, :: max(piece.shape[1] // 1024, 1)] for piece in flat], axis=1)
