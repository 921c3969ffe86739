"""Gathers what a detector's HTML report shows. Its size does not depend on the scene's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..methods.protocol import Method, Scorer
from ..raster import crs as systems
from ..raster.grid import Grid
from ..raster.view import View
from ..report.changes import CHIP_SIDE, OVERVIEW_SIDE, ChangeReport, ListedRegion, Views, render
from ..report.page import Facts
from ..report.pictures import picture_of
from ..window import Window
from .execution.runner import Runner
from .execution.spool import Spool
from .learning import GridScene
from .masking import cloud_shares
from .regions import Region, Regions

LISTED_REGIONS = 50
MIN_CHIP_SIDE = 64  # pixels of ground, so that a speck is seen among its neighbours
CHIP_CONTEXT = 1.5  # a chip's side over its region's
READ_SIDE = 1024
HATCH_SPACING, HATCH_COLOUR = 6, (70, 130, 230)  # over clouds and their shadows


@dataclass(frozen=True)
class Frame:
    """A part of the grid in pixels `factor` times as large, which `window` counts."""

    window: Window
    factor: int

    @classmethod
    def whole(cls, bounds: Window, side: int) -> Frame:
        factor = math.ceil(max(bounds.shape) / side)
        return cls(Window(0, 0, max(bounds.rows // factor, 1), max(bounds.columns // factor, 1)), factor)

    def picture(self, view: View, runner: Runner) -> np.ndarray:
        """uint8 (rows, columns, 3), red first."""
        picture = np.empty((*self.window.shape, 3), np.uint8)
        parts = self.window.tiles(max(READ_SIDE // self.factor, 1))
        plain = replace(view, clouds=None, exclude=None)

        def shown(part: Window) -> np.ndarray:
            piece = picture_of(plain.read(part, self.factor))
            rows, columns = np.ogrid[part.top : part.bottom, part.left : part.right]
            piece[(view.cloud_classes(part, self.factor) > 0) & ((rows + columns) % HATCH_SPACING == 0)] = HATCH_COLOUR
            return piece

        for part, piece in zip(parts, runner.stream(shown, parts)):
            picture[part.within(self.window)] = piece
        return picture

    def mark(self, canvas: np.ndarray, tile: Window, mask: np.ndarray) -> None:
        """Set each pixel of `canvas` that holds any of a tile's `mask`, so that specks stay visible."""
        rows, columns = np.nonzero(mask)
        rows = (rows + tile.top) // self.factor - self.window.top
        columns = (columns + tile.left) // self.factor - self.window.left
        # The scene's last few pixels, which fill no large one, count towards the one beside them.
        canvas[rows.clip(0, self.window.rows - 1), columns.clip(0, self.window.columns - 1)] = True


def write_report(
    path: str, scene: GridScene, method: Method, regions: Regions, spool: Spool, *, scorer: Scorer, align: bool
) -> None:
    listed = [regions[index] for index in range(min(len(regions), LISTED_REGIONS))]
    whole = Frame.whole(scene.bounds, OVERVIEW_SIDE)
    frames = [_chip_frame(region.box, scene.bounds, whole) for region in listed]
    changed, masks, centres = _trace(regions, spool, scene.runner, whole, list(zip(listed, frames)))
    overview = Views(whole.picture(scene.before, scene.runner), whole.picture(scene.after, scene.runner), changed)
    entries = []
    for region, frame, mask, centre in zip(listed, frames, masks, centres):
        if frame.factor == whole.factor:
            part = frame.window.within(whole.window)
            views = Views(overview.before[part], overview.after[part], mask)
        else:
            views = Views(frame.picture(scene.before, scene.runner), frame.picture(scene.after, scene.runner), mask)
        top, left = np.add(np.unravel_index(mask.argmax(), mask.shape), (frame.window.top, frame.window.left))
        position = left * frame.factor / scene.bounds.columns, top * frame.factor / scene.bounds.rows
        entries.append(
            ListedRegion(region.rank, position, list(_region(region, centre, scene.grid, scorer.is_nfa)), views)
        )
    totals = [
        ("Regions", f"{len(regions):,}"),
        ("Changed area", _area(regions.area, scene.grid)),
        ("Of the compared ground", f"{regions.percent:.2f} %"),
        ("Compared ground", _area(regions.valid_area, scene.grid)),
    ]
    if any(view.clouds for view in scene.reader.views):
        totals.append(("Cloud and shadow, left out (hatched)", f"{100 * sum(cloud_shares(scene)):.1f} %"))
    alignment, settings = list(_alignment(scene, align)), [*_settings(method, regions.threshold), *scorer.decisions]
    report = ChangeReport(_inputs(scene), totals, alignment, settings, overview, entries, len(regions))
    Path(path).write_text(render(report), encoding="utf-8", errors="replace")


def _chip_frame(box: Window, bounds: Window, whole: Frame) -> Frame:
    """A square around `box`. A large one is cut from the overview, or the scene would be read over and over."""
    side = max(round(CHIP_CONTEXT * max(box.shape)), MIN_CHIP_SIDE)
    factor = whole.factor if side >= whole.factor * CHIP_SIDE // 2 else max(side // CHIP_SIDE, 1)

    def span(start: int, length: int, limit: int) -> tuple[int, int]:
        limit = max(limit // factor, 1)
        count = min(side // factor, limit)
        return min(max((start + length // 2) // factor - count // 2, 0), limit - count), count

    (top, rows), (left, columns) = span(box.top, box.rows, bounds.rows), span(box.left, box.columns, bounds.columns)
    return Frame(Window(top, left, rows, columns), factor)


def _trace(
    regions: Regions, spool: Spool, runner: Runner, whole: Frame, chips: list[tuple[Region, Frame]]
) -> tuple[np.ndarray, list[np.ndarray], list[tuple[int, int]]]:
    """The overview's mask, each chip's mask, and each region's pixel (x, y) nearest to the middle of its box."""
    changed = np.zeros(whole.window.shape, bool)
    masks = [np.zeros(frame.window.shape, bool) for _, frame in chips]
    nearest = [(math.inf, 0, 0)] * len(chips)
    tiles = spool.tiles if chips else []
    for tile, ranks in zip(tiles, runner.stream(lambda tile: regions.ranks(tile, spool.score(tile)), tiles)):
        whole.mark(changed, tile, ranks > 0)
        for index, (region, frame) in enumerate(chips):
            box, part = region.box, region.box & tile
            if part.size and (own := ranks[part.within(tile)] == region.rank).any():
                frame.mark(masks[index], part, own)
                y, x = np.argwhere(own).T + np.array([[part.top], [part.left]])
                distance = np.hypot(x - (box.left + box.columns // 2), y - (box.top + box.rows // 2))
                best = distance.argmin()
                nearest[index] = min(nearest[index], (distance[best], int(x[best]), int(y[best])))
    return changed, masks, [(x, y) for _, x, y in nearest]


def _inputs(scene: GridScene) -> Facts:
    *earlier, later = (view.source.name for view in scene.reader.views)
    before = earlier[-1] if len(earlier) == 1 else f"{earlier[-1]} (shown), and {len(earlier) - 1} more"
    grid = f"{scene.bounds.columns:,} × {scene.bounds.rows:,} pixels"
    if scene.pixel_size is not None:
        grid += f" of {scene.pixel_size:.4g} m, in {systems.reference(scene.grid.crs).GetName()}"
    bands = [date.summary() for date in scene.descriptions[-2:]]
    return [("Before", before), ("Read as", bands[0]), ("After", later), ("Read as", bands[1]), ("Grid", grid)]


def _alignment(scene: GridScene, align: bool) -> Iterator[tuple[str, str]]:
    found, corrections = scene.alignment, max(len(view.corrections) for view in scene.reader.views)
    if found is None:
        if corrections:
            yield "Outcome", "Corrected by the method's own matches: see the log."
        else:
            cause = "No trustworthy match was found" if align else "Turned off"
            yield "Outcome", f"{cause}, so the images were compared as they lie."
        return
    yield "Outcome", "Corrected." if found.needed else "The images already lined up."
    if scene.reader.is_series:
        yield "Measured on", scene.before.source.name
    elif corrections > found.needed:
        yield "Then", "Refined by the method's own matches: see the log."
    yield "Shift", f"{found.shift[0]:+.2f}, {found.shift[1]:+.2f} pixels"
    yield "Rotation", f"{found.rotation:+.2f}°"
    yield "Scale", f"{found.scale:.4f}"
    yield "Residual", f"{found.residual:.2f} pixels"
    yield "Tie points", f"{len(found.tie_points):,}"


def _settings(method: Method, threshold: float) -> Facts:
    rows = [("Algorithm", method.name), ("Score threshold used", f"{threshold:.4g}")]
    for name, _, spec in method.specs():
        value = getattr(method, name)
        if value is None:
            value = "default"
        elif spec.choices is not None:
            value = spec.choices[value]
        elif spec.kind is bool:
            value = "yes" if value else "no"
        elif spec.file_filter:  # reports are passed on, and need not show their author's folders
            value = Path(value).name
        rows.append((spec.label, f"{value:g}" if isinstance(value, float) else str(value)))
    return rows


def _region(region: Region, centre: tuple[int, int], grid: Grid, is_nfa: bool) -> Iterator[tuple[str, str]]:
    yield "Area", _area(region.area, grid)
    yield "Score (−log₁₀ NFA)" if is_nfa else "Score", f"{region.score:.4g}"
    if region.brightness and region.structure:
        yield "Brightness", region.brightness
        yield "Structure", region.structure
    if grid.is_pixel_space:
        yield "Column, row", f"{centre[0]}, {centre[1]}"
        return
    x, y = grid.to_map(np.array([centre[0]]), np.array([centre[1]]))
    digits = max(0, math.ceil(-math.log10(grid.width)))
    yield "X, Y", f"{x[0]:.{digits}f}, {y[0]:.{digits}f}"
    if grid.crs:
        with suppress(InputError):  # a local CRS, or another planet's
            longitude, latitude = systems.reproject(x, y, grid.crs, "EPSG:4326")
            if np.isfinite(latitude[0]):
                yield "Lat, lon", f"{latitude[0]:.6f}, {longitude[0]:.6f}"


def _area(area: float, grid: Grid) -> str:
    if not grid.crs:
        return f"{area:,.0f} pixels"
    if area >= 1e6:
        return f"{area / 1e6:,.2f} km²"
    return f"{area:,.0f} m²" if area >= 100 else f"{area:.3g} m²"
