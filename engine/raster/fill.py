"""Finds what a file does not declare properly: fill around or inside an image, and imagery tagged as alpha."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from ..bands import Band, Description, Unit
from ..lazy import cv2
from ..window import Window

MAP_SIDE = 1024
MIN_BORDER_SHARE = 0.03  # a white roof or a black shadow on the border touches less of it than a collar does
LOSSY_TOLERANCE, NEARLY_BLACK = 6, 4  # of 255
SENTINELS = -9999, -10000, -32767, -32768, -99999  # no measurement has these values
NOISE_DECIBELS = -35.0  # below any radar's noise floor, and so below calm water
NOISE_SHARE = 0.12  # of the usual amplitude, where it is not calibrated
NEARLY_WHITE, HIGHLIGHT_SIDE = 215, 25  # of 255; pixels
MIN_HOLE = 24  # pixels: the side of the smallest missing tile
CHEAP_PIXELS = 1 << 26  # a larger file is searched for holes only if it has overviews, or fill on its border


def is_mask(band: gdal.Band) -> bool:
    """Whether a band tagged as alpha is mostly opaque where it is not clear, as near infrared never is."""
    windows = Window(0, 0, band.YSize, band.XSize).spread(128, 16)
    values = np.concatenate([band.ReadAsArray(w.left, w.top, w.columns, w.rows).ravel() for w in windows])
    shown = values[values > 0]
    return not shown.size or bool((shown == shown.max()).mean() > 0.5)


def highlights(stored: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The `white` pixels of 8-bit colour that are overexposed ground: the ground beside them is nearly white too."""
    rim = ((cv2.dilate(white.view(np.uint8), np.ones((3, 3), np.uint8)) > 0) & ~white).astype(np.float32)
    size = (HIGHLIGHT_SIDE,) * 2
    return white & (cv2.blur(rim * (stored.mean(0, dtype=np.float32) - NEARLY_WHITE), size) > 1e-3)


@dataclass(frozen=True)
class FillColour:
    """Stored values from `low` to `high` in every band."""

    name: str
    low: float
    high: float
    exact: float | None = None  # the pure value, which needs less proof than the range around it

    def holds(self, values: np.ndarray) -> np.ndarray:
        return (values.min(0) >= self.low) & (values.max(0) <= self.high)


@dataclass(frozen=True, eq=False)
class Fill:
    """Ground without data: a collar that reaches in from the border, or missing tiles."""

    colour: FillColour
    zone: np.ndarray  # a coarse map of where it lies, so that the same colour elsewhere stays imagery
    shape: tuple[int, int]
    smeared: bool  # its edge is, by compression or noise, so the whole zone goes
    touches_border: bool

    def covers(self, values: np.ndarray, window: Window, factor: tuple[int, int] = (1, 1)) -> np.ndarray:
        """Its pixels in `window`, given the stored `values` there, (bands, rows, columns). See `Source.read`."""
        rows = np.arange(window.top, window.bottom) * factor[0] * self.zone.shape[0] // self.shape[0]
        columns = np.arange(window.left, window.right) * factor[1] * self.zone.shape[1] // self.shape[1]
        zone = self.zone[rows][:, columns]
        return zone if self.smeared or factor != (1, 1) or not zone.any() else zone & self.colour.holds(values)

    def sentence(self, label: str) -> str:
        if self.touches_border:
            return f"The {self.colour.name} collar around {label} is treated as nodata."
        return f"The {self.colour.name} gaps in {label} are treated as nodata."


def find_fill(
    dataset: gdal.Dataset, numbers: Sequence[int], description: Description, declared: Sequence[float], lossy: bool
) -> tuple[Fill, ...]:
    """In the bands `numbers`, from 1. `declared` are the known fill values; `lossy` compression smears any."""
    bands = [
        (n, band) for n, band in zip(numbers, description.bands) if band.is_measurement and not band.is_categorical
    ]
    if not bands or gdal.DataTypeIsComplex(dataset.GetRasterBand(bands[0][0]).DataType):
        return ()
    numbers = [number for number, _ in bands[:: len(bands) // 8 + 1]]
    first, shape = dataset.GetRasterBand(numbers[0]), (dataset.RasterYSize, dataset.RasterXSize)
    small = None
    if shape[0] * shape[1] <= CHEAP_PIXELS or first.GetOverviewCount():
        small = _reduced(dataset, numbers)
    border = _border_pixels(dataset, numbers) if small is None else _rim(small)
    found: list[Fill] = []
    for colour in _colours(border.dtype, first, bands[0][1], description, small, lossy):
        if colour.exact in declared and not lossy and colour.low == colour.high:
            continue
        if small is None:
            if colour.holds(border).mean() < MIN_BORDER_SHARE / 2:
                continue
            small = _reduced(dataset, numbers)
        known = (
            np.isin(small, declared).all(0) | (small != small).any(0) if declared or small.dtype.kind == "f" else None
        )
        fill = _located(colour, small, known, shape, description.kind, lossy)
        if fill and not any((fill.zone <= other.zone).all() for other in found):
            found.append(fill)
    return tuple(found)


def _colours(
    dtype: np.dtype, stored: gdal.Band, band: Band, description: Description, small: np.ndarray | None, lossy: bool
) -> list[FillColour]:
    colours = [FillColour(str(value), value, value, value) for value in SENTINELS if dtype.kind != "u"]
    tolerance = LOSSY_TOLERANCE * lossy
    colours.append(FillColour("black", -tolerance, tolerance, 0))
    if dtype.kind == "u":
        white = np.iinfo(dtype).max
        colours.append(FillColour("white", white - tolerance, white, white))
    if description.kind == "radar":
        if (floor := _noise_floor(stored, band, small)) is not None:
            colours.append(FillColour("noisy", -np.inf, floor))
    elif dtype == np.uint8 and not lossy:
        colours.append(FillColour("nearly black", 0, NEARLY_BLACK))
    return colours


def _noise_floor(stored: gdal.Band, band: Band, small: np.ndarray | None) -> float | None:
    """The stored value under which lies the noise that Sentinel-1 has between its nodata and its image."""
    if not band.calibrated:
        usable = band.unit is Unit.AMPLITUDE and band.scale == 1 and small is not None and small.any()
        return NOISE_SHARE * float(np.median(small[small > 0])) if usable and small is not None else None
    divisor = {Unit.POWER: 10, Unit.AMPLITUDE: 20}.get(band.unit)
    floor = 10 ** (NOISE_DECIBELS / divisor) if divisor else NOISE_DECIBELS
    return float(((floor - band.offset) / band.scale - (stored.GetOffset() or 0)) / (stored.GetScale() or 1))


def _located(
    colour: FillColour, small: np.ndarray, known: np.ndarray | None, shape: tuple[int, int], kind: str, lossy: bool
) -> Fill | None:
    """`small` is the image reduced, and `known` its declared nodata, which counts as the border does."""
    held = colour.holds(small)
    if held.sum() < 16 or (known is not None and not lossy and not (held & ~known).any()):
        return None
    if colour.exact in SENTINELS:
        return Fill(colour, np.ones((1, 1), bool), shape, False, bool(_rim(held).any()))
    if known is not None:
        held |= known
    least = max(MIN_HOLE**2 * held.size / (shape[0] * shape[1]), 16)
    if _rim(held).mean() < MIN_BORDER_SHARE and (colour.exact != 0 or held.sum() < least):
        return None  # too little for a collar or a gap
    count, labels, stats, _ = cv2.connectedComponentsWithStats(held.view(np.uint8), connectivity=4)
    contact = np.bincount(_rim(labels), minlength=count) / _rim(labels).size
    contact[0] = 0
    collared = contact.sum() >= MIN_BORDER_SHARE and contact.max() >= MIN_BORDER_SHARE / 2
    at_border = (contact >= MIN_BORDER_SHARE / 6) & collared
    # Inside, only pure black is fill: white is as likely a roof, and nearly black a pond.
    inside = (stats[:, 4] >= least) & (colour.exact == 0) & (kind not in ("height", "index"))
    inside[0] = False
    chosen = np.zeros(count, bool)
    corners = labels[[0, 0, -1, -1], [0, -1, 0, -1]]
    for number in sorted(np.flatnonzero(at_border | inside), key=lambda n: -stats[n, 4])[:200]:
        left, top, columns, rows = stats[number, :4]
        whole = Window.covering(held.shape)
        part = (Window(top, left, rows, columns).grown(8) & whole).within(whole)
        own, values = labels[part] == number, small[(..., *part)]
        undeclared = own if known is None else own & ~known[part]
        pure = undeclared.any() and (values[:, undeclared] == colour.exact).all(0).mean() > 0.7
        if not at_border[number]:
            chosen[number] = pure and _is_rectangle(own)
        elif pure and (len(values) > 1 or kind == "radar") and values.dtype != np.uint8:
            chosen[number] = True  # no ground is exactly 0 in several bands of this depth
        elif undeclared.any() and (pure or number in corners):  # a dark pond may be straight, but is neither
            chosen[number] = _straight_share(own, undeclared) > 0.7 or (
                pure and len(values) > 1 and _ends_abruptly(own, values, small[:, ~held], colour.low, lossy)
            )
    if not chosen.any():
        return None
    smeared = lossy or colour.name == "noisy"
    zone = cv2.dilate(chosen[labels].view(np.uint8), np.ones((3, 3), np.uint8), iterations=3 if lossy else 1)
    return Fill(colour, zone > 0, shape, smeared, bool((chosen & at_border).any()))


def _is_rectangle(own: np.ndarray) -> bool:
    outline = max(cv2.findContours(own.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len)
    _, (length, width), _ = cv2.minAreaRect(outline)
    return bool(own.sum() > 0.97 * (length + 0.5) * (width + 0.5))


def _ends_abruptly(own: np.ndarray, values: np.ndarray, ground: np.ndarray, fill: float, lossy: bool) -> bool:
    """A drone's mosaic has a winding edge, with ordinary ground right beside it. Clipped shadow and cloud fade out."""
    near, far = (cv2.dilate(own.view(np.uint8), np.ones((side, side), np.uint8)) > 0 for side in (3 + 2 * lossy, 7))
    beside, usual = (np.abs(p.astype(np.float32) - fill).max(0) for p in (values[:, far & ~near], ground[:, ::7]))
    return bool(beside.size and np.quantile(beside, 0.25) > 0.5 * np.median(usual))


def _straight_share(own: np.ndarray, undeclared: np.ndarray) -> float:
    """Of a patch's edge, the image's border aside, how much lies on long straight lines. A shore winds."""
    shore = undeclared & (cv2.erode(own.view(np.uint8), np.ones((3, 3), np.uint8)) == 0)
    lines = np.zeros(own.shape, np.uint8)
    for outline in cv2.findContours(own.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        corners = cv2.approxPolyDP(outline, 2, True)[:, 0].tolist() if len(outline) > 40 else []
        for start, end in zip(corners, corners[1:] + corners[:1]):
            if np.hypot(start[0] - end[0], start[1] - end[1]) >= min(40, max(own.shape) / 3):
                cv2.line(lines, start, end, 1, 5)
    return float(lines[shore].mean()) if shore.any() else 0.0


def _reduced(dataset: gdal.Dataset, numbers: Sequence[int]) -> np.ndarray:
    step = -(-max(dataset.RasterXSize, dataset.RasterYSize) // MAP_SIDE)
    columns, rows = (max(side // step, min(side, 64)) for side in (dataset.RasterXSize, dataset.RasterYSize))
    return dataset.ReadAsArray(band_list=list(numbers), buf_xsize=columns, buf_ysize=rows).reshape(-1, rows, columns)


def _rim(planes: np.ndarray) -> np.ndarray:
    return np.concatenate([planes[..., 0, :], planes[..., -1, :], planes[..., 0], planes[..., -1]], axis=-1)


def _border_pixels(dataset: gdal.Dataset, bands: Sequence[int]) -> np.ndarray:
    """The top row, pieces of both sides and the bottom row, in that order: whole sides would decode every strip."""
    rows, columns = dataset.RasterYSize, dataset.RasterXSize
    pieces = [Window(0, 0, 1, columns)]
    for piece in Window(0, 0, rows, 1).spread(64, 16):
        pieces += [piece, Window(piece.top, columns - 1, piece.rows, 1)]
    pieces.append(Window(rows - 1, 0, 1, columns))
    read = [dataset.ReadAsArray(w.left, w.top, w.columns, w.rows, band_list=list(bands)) for w in pieces]
    flat = [piece.reshape(len(bands), -1) for piece in read]
    return np.concatenate([piece[:, :: max(piece.shape[1] // 1024, 1)] for piece in flat], axis=1)
