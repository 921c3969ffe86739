"""Pixels as the methods see them. Arrays are (bands, rows, columns) or (rows, columns)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .bands import OPTICAL, RADAR, Description, Unit, radar
from .lazy import cv2
from .pointwise import by_rows
from .window import Window

STRETCH_PERCENTILES = (1, 99)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The values of each band that stand for black and white in the whole scene."""

    low: np.ndarray
    high: np.ndarray
    rgb_bands: tuple[int, ...] = ()  # indices of red, green and blue; empty without colour

    @classmethod
    def learn(cls, pixels: np.ndarray, rgb_bands: tuple[int, ...] | None = None) -> Stretch:
        """From valid `pixels`, (bands, count). By default the first three bands are red, green and blue."""
        pixels = np.ascontiguousarray(pixels[:, :: (pixels.shape[1] // 100_000) | 1])
        low, high = np.percentile(pixels, STRETCH_PERCENTILES, axis=1)
        nearly_flat = high <= low
        low, high = np.where(nearly_flat, pixels.min(1), low), np.where(nearly_flat, pixels.max(1), high)
        high = np.where(high > low, high, low + np.maximum(np.abs(low), 1))
        if rgb_bands is None:
            rgb_bands = (0, 1, 2) if len(pixels) >= 3 else ()
        return cls(low.astype(np.float32), high.astype(np.float32), rgb_bands)


@dataclass(frozen=True, eq=False)
class Image:
    """A piece of one date. `values` is float32 and finite: invalid pixels repeat the nearest valid one."""

    values: np.ndarray
    valid: np.ndarray
    stretch: Stretch
    description: Description = Description()

    def part(self, rows: slice, columns: slice = slice(None)) -> Image:
        """It shares this image's memory."""
        return Image(self.values[:, rows, columns], self.valid[rows, columns], self.stretch, self.description)

    def band(self, role: str) -> np.ndarray | None:
        """The first band with that role, in its `Unit`: (rows, columns). None if there is none."""
        band = self.description.band(role)
        if band is None:
            return None
        values = self.values[self.description.index(role)] * np.float32(band.scale)
        return np.add(values, np.float32(band.offset), out=values) if band.offset else values

    def reflectance(self, role: str) -> np.ndarray | None:
        """That band from 0 to 1. None if there is none, or if it has only display values or raw counts."""
        band = self.description.band(role)
        return self.band(role) if band and band.unit is Unit.REFLECTANCE else None

    def amplitude(self) -> np.ndarray:
        """The radar bands as linear amplitude, whatever their unit. See `bands.radar.amplitude`.

        With no band known as radar, all are taken for it, as amplitude or, if they are mostly negative, as decibels.
        """
        bands = zip(self.values, self.description.bands)
        if planes := [radar.amplitude(values, band) for values, band in bands if band.role in RADAR]:
            return np.stack(planes)
        low, high = self.stretch.low[:, None, None], self.stretch.high[:, None, None]
        if (low < -5).all() and (high < 30).all():
            return 10 ** (np.minimum(self.values, 60) / 20)
        return np.maximum(self.values - np.minimum(low, 0), 0)

    def scaled(self) -> np.ndarray:
        """Every band on an 8-bit scale, as float32. Not clipped: one pixel in fifty lies outside 0 to 255."""
        gain = 255 / (self.stretch.high - self.stretch.low)
        scaled = self.values - self.stretch.low[:, None, None]
        scaled *= gain[:, None, None]
        return scaled

    def grey(self) -> np.ndarray:
        """The mean of the scaled bands."""
        return by_rows(lambda values: replace(self, values=values).scaled().mean(0), self.values)

    def brightness(self) -> np.ndarray | None:
        """The light or echo that the ground returns, where 1 is the scene's white. None if the bands measure neither.

        Unlike `grey`, its 0 is black. The shortwave infrared is left out, since charred ground is bright in it.
        """
        if self.description.kind == "radar":
            white = replace(self, values=self.stretch.high[:, None, None]).amplitude().mean()
            return self.amplitude().mean(0) / np.float32(max(white, 1e-20))
        if self.description.kind in ("height", "classes", "index"):
            return None
        bands = self.description.bands
        seen = [i for i, band in enumerate(bands) if band.role in OPTICAL and not band.role.startswith("swir")]
        seen = seen or list(range(len(self.values)))
        black = np.mean([-bands[i].offset / bands[i].scale for i in seen]) if bands else 0.0
        black = min(black, self.stretch.low[seen].mean())
        span = np.float32(self.stretch.high[seen].mean() - black)
        return by_rows(lambda values: (values[seen].mean(0) - np.float32(black)) / span, self.values)

    def rgb(self) -> np.ndarray:
        """Red, green and blue, scaled: true colour where those roles exist. Without colour, the grey three times."""
        if self.description.class_colours:
            colours = np.array(self.description.class_colours, np.float32).T
            return colours.take(self.values[0].astype(np.intp), axis=1, mode="clip")
        if not (bands := list(self.stretch.rgb_bands)):
            return np.stack([self.grey()] * 3)
        colours = self.values[bands]
        colours -= self.stretch.low[bands, None, None]
        colours *= (255 / (self.stretch.high - self.stretch.low))[bands, None, None]
        return colours


@dataclass(frozen=True, eq=False)
class Tile:
    """Both dates over `window` of the common grid. Only `core`, the part inside the margin, is kept."""

    before: Image
    after: Image
    valid: np.ndarray  # where the dates can be compared
    window: Window
    core: Window
    history: tuple[Image, ...] = ()  # of a series: every earlier date, each with its own validity


class PixelSource(Protocol):
    """One date, of any size, to be read piece by piece from any thread."""

    @property
    def bounds(self) -> Window:
        """Where it has pixels. It may start below zero."""

    def read(self, window: Window, factor: int = 1) -> Image:
        """Any window; what lies outside `bounds` is invalid.

        With `factor`, each pixel is the mean of `factor` x `factor`, and `window` counts those larger pixels:
        pixel i then has its centre at (i + 0.5) * factor - 0.5.
        """


def fill_nodata(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """`values` with each invalid pixel taken from the nearest valid one, so that nodata makes no edge.

    values: (bands, rows, columns). It is returned itself if all is valid.
    valid: bool (rows, columns).
    """
    if valid.all():
        return values
    if not valid.any():
        return np.zeros_like(values)
    _, nearest = cv2.distanceTransformWithLabels(
        (~valid).view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    holes = np.flatnonzero(~valid)
    flat = values.reshape(len(values), -1).copy()
    flat[:, holes] = flat[:, np.flatnonzero(valid)[nearest.ravel()[holes] - 1]]
    return flat.reshape(values.shape)


def clip_in_place(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Several times as fast as `clip` in NumPy 1."""
    if values.dtype == np.float32 and values.flags.c_contiguous and values.size > 4:  # OpenCV takes fewer for a scalar
        flat = values.reshape(-1, values.shape[-1])
        cv2.min(cv2.max(flat, float(low), flat), float(high), flat)
        return values
    return np.minimum(np.maximum(values, low, out=values), high, out=values)


def masked_gaussian(plane: np.ndarray, valid: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian mean of the valid pixels. It reaches `gaussian_radius(sigma)` pixels.

    plane, valid: float32 and bool (rows, columns).
    sigma: in pixels; 0 returns `plane` itself.
    """
    if sigma <= 0:
        return plane
    size = (2 * gaussian_radius(sigma) + 1,) * 2
    if valid.all():
        return cv2.GaussianBlur(plane, size, sigma)
    weight = valid.astype(np.float32)
    return cv2.GaussianBlur(plane * weight, size, sigma) / np.maximum(cv2.GaussianBlur(weight, size, sigma), 1e-6)


def gaussian_radius(sigma: float) -> int:
    """The pixels on each side of its centre that a Gaussian of `sigma` pixels covers."""
    return int(np.ceil(3 * sigma))
