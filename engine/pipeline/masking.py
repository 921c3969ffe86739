"""Leaves clouds and their shadows out, before the dates are aligned and anything is learnt from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Callable, cast

import numpy as np

from ..bands.quality import CLEAR, CLOUD, SHADOW
from ..clouds import Calibration, Light, Pair, find_clouds, light_of, may_hold_clouds, usable_roles
from ..clouds.shadows import REACH
from ..raster.annotation import annotate
from ..raster.cloud_mask import CloudMask
from ..raster.masks import RasterMask
from ..raster.view import View
from ..raster.writers import RasterWriter
from ..window import Window
from .execution.runner import Runner
from .learning import GridScene

MASKED_METHODS = ("detect", "series")  # the others are run as published
CELL_METRES, FINE_CELL_METRES, FINE_PIXELS = 20.0, 10.0, 2.5
MAX_CELLS = 64_000_000
MIN_SIDE = 24  # cells: on less ground, a cloud cannot be told from a roof
BLOCK = 768  # cells
CLOUD_THREADS = 6  # a block takes about 150 MB
SAMPLE_SIDE, SAMPLE_PIECES = 24, 25
NEIGHBOURS = 3  # of a series: the dates on each side, among which the clearest is the reference
MIN_CLEAR, MUCH_CLOUD = 0.02, 0.5  # shares of the scene
MAP_COLOURS = (0, 0, 0), (255, 255, 255), (60, 60, 110)
MAP_NAMES = "clear", "cloud", "shadow"

_Read = Callable[[View, Window], tuple[Light, np.ndarray]]


@dataclass(frozen=True, eq=False)
class _Date:
    view: View
    other: View | None  # the date that it is held against
    calibration: Calibration | None  # None where the bands cannot show clouds
    flags: RasterMask | None  # the file's own quality band
    within: Window  # the cells that it has, also just outside an area of interest: clouds there cast shadows into it


@dataclass(frozen=True, eq=False)
class _Search:
    """Plain data, so that blocks can be searched on Dask workers. Its dates share what is read."""

    dates: tuple[_Date, ...]
    factor: int

    def __call__(self, block: Window) -> list[tuple[Window, np.ndarray]]:
        read = lru_cache(4)(partial(_light, factor=self.factor))
        return [self._classes(date, block, read) for date in self.dates]

    def _classes(self, date: _Date, block: Window, read: _Read) -> tuple[Window, np.ndarray]:
        window, grid = block, date.view.grid.coarsened(self.factor)
        classes = np.zeros(block.shape, np.uint8)
        if date.calibration and (block & date.within).size and may_hold_clouds(pair := _pair(date, block, read)):
            near = block.grown(REACH) & date.within
            top, left = min(near.top, block.top), min(near.left, block.left)
            window = Window.between(top, left, max(near.bottom, block.bottom), max(near.right, block.right))
            size = date.view.grid.pixel_size
            classes = find_clouds(pair if window == block else _pair(date, window, read), size and size * self.factor)
        if date.flags:
            flagged = date.flags.classes(grid, block)
            np.copyto(classes[block.within(window)], flagged, where=np.isin(flagged, (CLOUD, SHADOW)))
        return window, classes


def without_clouds(scene: GridScene, flags: tuple[RasterMask | None, ...], runner: Runner) -> GridScene:
    """The scene with each date's clouds as nodata. `flags` has each date's quality band, if it has one."""
    views, factor = scene.reader.views, _cell_factor(scene)
    grid = scene.grid.coarsened(factor)
    large = min(grid.bounds.shape) >= MIN_SIDE
    seeing = [index for index, view in enumerate(views) if large and usable_roles(view.source.description)]
    lights = dict(zip(seeing, scene.map(lambda index: _sample(views[index], grid.bounds, factor), seeing)))
    dates = {
        index: _Date(
            views[index], *_calibrated(index, views, lights), flags[index], _cells(views[index].bounds, factor)
        )
        for index in range(len(views))
        if index in lights or flags[index]
    }
    masks, order = {index: CloudMask(grid) for index in dates}, list(dates)
    for group in (order[start : start + 2] for start in range(0, len(order), 2)):
        for found in runner.stream(_Search(tuple(dates[index] for index in group), factor), grid.bounds.tiles(BLOCK)):
            for index, (window, classes) in zip(group, found):
                masks[index].add(window, classes)
    reader = scene.reader
    for index, mask in masks.items():
        if mask.squares:
            reader = reader.with_view(index, replace(views[index], clouds=mask))
    return scene if reader is scene.reader else _reported(scene, replace(scene, reader=reader))


def cloud_shares(scene: GridScene) -> tuple[float, float]:
    """The shares of the scene that are left out as cloud, and as shadow."""
    factor = math.ceil(max(scene.bounds.shape) / 1024)
    classes = _left_out(scene, scene.grid.coarsened(factor).bounds, factor)
    return float((classes == CLOUD).mean()), float((classes == SHADOW).mean())


def write_cloud_map(path: str, scene: GridScene) -> None:
    tiles = scene.bounds.tiles(1024)
    # A GeoTIFF's colours are opaque but for nodata's, and the map must not hide the clear ground.
    with RasterWriter(path, scene.grid, np.uint8, nodata=CLEAR, metadata={"CHANGESCOPE_METHOD": "clouds"}) as writer:
        for tile, classes in zip(tiles, scene.runner.stream(lambda tile: _left_out(scene, tile), tiles)):
            writer.write(tile, classes)
    annotate(path, class_names=tuple(enumerate(MAP_NAMES)), class_colours=MAP_COLOURS)


def _left_out(scene: GridScene, window: Window, factor: int = 1) -> np.ndarray:
    """In a series, ground is lost only if the latest date is clouded there, or every earlier one."""
    *earlier, latest = scene.reader.views
    classes = earlier[-1].cloud_classes(window, factor)
    for view in earlier[:-1]:
        classes *= view.cloud_classes(window, factor) > 0
    own = latest.cloud_classes(window, factor)
    return np.where((own == 0) | (classes == CLOUD), classes, own)


def _reported(unmasked: GridScene, masked: GridScene) -> GridScene:
    cloud, shadow = cloud_shares(masked.of_interest())
    names = [view.source.label for view in masked.reader.views if view.clouds]
    where = " and ".join(names) if len(names) <= 2 else f"{len(names)} dates"
    if cloud + shadow > 1 - MIN_CLEAR:
        masked.feedback.warn(f"Clouds in {where} hide all the ground, so they are compared: choose a clearer date.")
        return unmasked
    say = masked.feedback.warn if cloud + shadow > MUCH_CLOUD else masked.feedback.info
    say(f"Clouds in {where} hide {cloud:.1%} of the scene and their shadows {shadow:.1%}, which are left out.")
    return replace(masked, cloud_share=cloud + shadow)


def _cell_factor(scene: GridScene) -> int:
    size = scene.pixel_size
    factor = 2 if size is None else round((CELL_METRES if size >= FINE_PIXELS else FINE_CELL_METRES) / size)
    return max(factor, math.ceil(math.sqrt(scene.bounds.size / MAX_CELLS)), 1)


def _cells(pixels: Window, factor: int) -> Window:
    return Window.between(pixels.top // factor, pixels.left // factor, pixels.bottom // factor, pixels.right // factor)


def _pair(date: _Date, window: Window, read: _Read) -> Pair:
    own, valid = read(date.view, window)
    other, usable = read(date.other, window) if date.other else ({}, valid)
    return cast(Calibration, date.calibration).pair(own, other, valid & usable)


def _light(view: View, window: Window, factor: int) -> tuple[Light, np.ndarray]:
    values, valid = view.pixels(window, factor)
    return light_of(values, view.source.description), valid


def _sample(view: View, cells: Window, factor: int) -> Light:
    """The same cells of every date, in a row, with NaN for nodata."""
    windows = [cells] if cells.size <= SAMPLE_PIECES * SAMPLE_SIDE**2 else cells.spread(SAMPLE_SIDE, SAMPLE_PIECES)
    pieces = [_light(view, window, factor) for window in windows]
    return {
        role: np.concatenate([np.where(valid, light[role], np.nan).ravel() for light, valid in pieces])
        for role in pieces[0][0]
    }


def _calibrated(
    index: int, views: tuple[View, ...], lights: dict[int, Light]
) -> tuple[View | None, Calibration | None]:
    """The date that this one is held against, and how."""
    if index not in lights:
        return None, None
    own = lights[index]
    shortest = next(iter(own))
    valid = np.isfinite(own[shortest])
    if not valid.any():
        return None, None

    def murkiness(other: int) -> float:
        values = lights[other][shortest][valid]
        seen = values[np.isfinite(values)]
        return float(seen.mean() / np.isfinite(values).mean()) if seen.size else np.inf

    near = [i for i in lights if 0 < abs(i - index) <= NEIGHBOURS and shortest in lights[i] and murkiness(i) < np.inf]
    other = min(near, key=murkiness, default=index)
    valid &= np.isfinite(lights[other][shortest])
    units = [views[date].source.description.band(shortest).unit for date in (index, other)]  # type: ignore[union-attr]
    own, reference = ({role: plane[valid] for role, plane in lights[date].items()} for date in (index, other))
    calibration = Calibration.learn(own, reference if near else {}, (units[0], units[1]))
    return views[other] if near else None, calibration
