"""Gathers the HTML page of a reviewed layer."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from .. import wording
from ..raster.grid import Grid
from ..report.changes import CHIP_SIDE, LISTED_REGIONS, OVERVIEW_SIDE, ChangeReport, ListedRegion, Mark, Views
from ..report.page import Facts
from ..window import Window
from .composites import Composites
from .frames import Frame
from .learning import GridScene
from .region_facts import region_facts
from .reporting import scene_facts
from .reviewed import ReviewedLayer, ReviewedRegion, polygons_of


def review_page(title: str, layer: ReviewedLayer, scene: GridScene) -> ChangeReport:
    grid, composites = scene.grid, Composites.of(scene.before, scene.after)
    whole = Frame.whole(scene.bounds, OVERVIEW_SIDE)
    colours = composites.name_for(next(iter(layer.totals.by_kind), ""))
    overview = whole.pictures(composites.views[colours], scene.runner)
    boxes = ((region, pixel_box(region.box, grid) & scene.bounds) for region in layer.regions)
    # What the analyst has confirmed comes first, however weak.
    seen = sorted(((region, box) for region, box in boxes if box.size), key=lambda each: not each[0].is_real)
    entries = []
    for region, box in seen[:LISTED_REGIONS]:
        frame, name = Frame.around(box, scene.bounds, whole), composites.name_for(region.kind)
        if frame.factor == whole.factor and name == colours:
            before, after = (picture[frame.window.within(whole.window)] for picture in overview)
        else:
            before, after = frame.pictures(composites.views[name], scene.runner)
        facts = [("Review", region.fields["review"]), *region_facts(region.fields, region.point, grid)]
        facts += [("Shown in", name.lower())] * (name != colours)
        x, y = grid.to_pixel(*np.array(region.point)[:, None])
        position = float(x[0]) / grid.columns, box.top / grid.rows
        views = Views(before, after, marks_of([region], frame, grid, CHIP_SIDE))
        entries.append(ListedRegion(region.rank, region.kind, position, facts, views))
    return ChangeReport(
        title=title,
        inputs=scene_facts(scene, colours),
        figures=_figures(layer),
        totals=layer.totals,
        overview=Views(*overview, marks_of(layer.regions, whole, grid, OVERVIEW_SIDE)),
        regions=entries,
        region_count=len(layer.regions),
        is_reviewed=True,
    )


def pixel_box(box: np.ndarray, grid: Grid) -> Window:
    """The pixels that a box of west, east, south and north touches."""
    x, y = (np.array(plane) + 0.5 for plane in grid.to_pixel(box[:2], box[2:]))
    return Window.between(int(np.floor(y[1])), int(np.floor(x[0])), int(np.ceil(y[0])), int(np.ceil(x[1])))


def _figures(layer: ReviewedLayer) -> Facts:
    real, pending, has_crs = layer.totals.overall.real, layer.totals.overall.unreviewed, bool(layer.crs)
    return [
        (f"Real, in {wording.counted(real.count, 'region')}", wording.area(real.area, has_crs)),
        (f"Unreviewed, in {wording.counted(pending.count, 'region')}", wording.area(pending.area, has_crs)),
        ("False alarms, left out", f"{layer.false_alarms:,}"),
    ]


def marks_of(regions: list[ReviewedRegion], frame: Frame, grid: Grid, side: int) -> list[Mark]:
    """Drawn at the size of the picture, `side` pixels, so that a clean outline stays clean."""
    part = frame.grid(grid)
    rows, columns = (max(round(length * side / max(part.bounds.shape)), 1) for length in part.bounds.shape)
    width, height = part.width * part.columns / columns, part.height * part.rows / rows
    fine = replace(part, rows=rows, columns=columns, width=width, height=height)
    groups = defaultdict(list)
    for region in regions:
        groups[region.is_real, region.kind].append(region)
    marks = []
    for (is_real, kind), members in sorted(groups.items()):
        mask = polygons_of(members).covers(fine, fine.bounds)
        x, y = np.round(fine.to_pixel(*np.array([region.point for region in members]).T)).astype(int)
        shown = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        mask[y[shown], x[shown]] = True  # a speck covers no pixel's centre
        marks.append(Mark(mask, kind, is_dashed=not is_real))
    return marks
