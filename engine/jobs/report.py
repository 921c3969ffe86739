"""Reports on a regions layer as it stands after review: a page, a printed map and a spreadsheet."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Callable

import numpy as np

from .. import wording
from ..errors import InputError, OutputError
from ..feedback import Feedback, stop_if_cancelled
from ..pipeline.composites import NATURAL, STORED, Composites
from ..pipeline.frames import Frame
from ..pipeline.learning import GridScene
from ..pipeline.opening import Inputs, open_scene
from ..pipeline.outputs import PathLike
from ..pipeline.review_page import marks_of, pixel_box, review_page
from ..pipeline.reviewed import ReviewedLayer
from ..raster import crs as systems
from ..raster.features import Features
from ..raster.inputs import RasterLike
from ..raster.masks import layer_file_name
from ..raster.source import Source
from ..raster.spreadsheets import spreadsheet_driver, write_spreadsheet
from ..raster.writers import RasterWriter
from ..report.changes import TITLE, Views, render
from ..report.map_sheet import LABELLED, MappedRegion, MapSheet
from ..report.pictures import overlaid
from ..staging import Staging
from ..window import Window

PRINTED_SIDE = 1800  # pixels: 300 to the inch on half a sheet
LEAST_FRAMED = 512  # pixels of the images, however few the regions
FRAME_MARGIN = 0.15
MOST_VECTORS = 5000  # more regions are drawn into the pictures: QGIS would stand still, and the PDF hardly open


def report_on_regions(
    regions: str,
    before: RasterLike,
    after: RasterLike,
    *,
    report: PathLike | None = None,
    table: PathLike | None = None,
    printed_map: tuple[PathLike, Callable[[MapSheet, str], None]] | None = None,
    title: str = "",
    band_names: str = "",
    align: bool = True,
    feedback: Feedback | None = None,
) -> ReviewedLayer:
    """Write the outputs that are given a path. `printed_map` is a PDF's path, and what lays a sheet out in a file."""
    feedback, title = feedback or Feedback(), title.strip() or TITLE
    if not (report or table or printed_map):
        raise OutputError("No output is asked for: give a file for the report, the map or the table.")
    if table:
        spreadsheet_driver(table)
    if printed_map and not os.fspath(printed_map[0]).lower().endswith(".pdf"):
        raise OutputError(f"The map '{os.path.basename(printed_map[0])}' is a PDF: end its name in .pdf.")
    with ExitStack() as stack:
        staging = stack.enter_context(Staging(feedback))
        opened = stack.enter_context(open_scene(Inputs([before], after, band_names=band_names), feedback))
        features = Features.read(regions, opened.scene.grid.crs)
        staging.protect([*opened.files, *features.polygons.files])
        page_path, table_path, map_path = (
            staging.path(path) if path else None for path in (report, table, printed_map and printed_map[0])
        )
        layer = ReviewedLayer.of(features)
        if features.shapeless:
            feedback.warn(f"Left out, for want of an outline: {wording.counted(features.shapeless, 'feature')}.")
        feedback.progress(0.1)
        if table_path:
            write_spreadsheet(table_path, layer.sheets())
        if page_path or map_path:
            _check_overlap(layer, opened.scene, layer_file_name(regions), feedback)
            scene = _framed(opened.aligned() if align else opened.trusted(), layer)
            feedback.progress(0.4)
            if page_path:
                Path(page_path).write_text(render(review_page(title, layer, scene)), "utf-8", "replace")
            feedback.progress(0.7)
            if map_path and printed_map:
                printed_map[1](_map_sheet(title, layer, scene, staging.scratch()), map_path)
        stop_if_cancelled(feedback)
        feedback.info(" ".join(_review_notes(layer)))
        feedback.progress(1)
    return layer


def _check_overlap(layer: ReviewedLayer, scene: GridScene, name: str, feedback: Feedback) -> None:
    x, y = scene.grid.to_pixel(*np.array([region.point for region in layer.regions]).reshape(-1, 2).T)
    outside = int(((x < -0.5) | (y < -0.5) | (x > scene.grid.columns - 0.5) | (y > scene.grid.rows - 0.5)).sum())
    if outside and outside == len(layer.regions):
        raise InputError(f"No region of '{name}' lies on the images: choose the images in which they were found.")
    if outside:
        feedback.warn(f"Counted, but outside the images and not shown: {wording.counted(outside, 'region')}.")


def _framed(scene: GridScene, layer: ReviewedLayer) -> GridScene:
    """The ground around the regions, which may be a small part of a mosaic."""
    if not layer.regions:
        return scene
    west, east, south, north = np.array([region.box for region in layer.regions]).T
    box = pixel_box(np.array([west.min(), east.max(), south.min(), north.max()]), scene.grid) & scene.bounds
    side = max(round((1 + 2 * FRAME_MARGIN) * max(box.shape)), LEAST_FRAMED)
    rows, columns = (min(side, length) for length in scene.bounds.shape)
    top = min(max(box.top + (box.rows - rows) // 2, 0), scene.bounds.rows - rows)
    left = min(max(box.left + (box.columns - columns) // 2, 0), scene.bounds.columns - columns)
    return replace(scene, reader=scene.reader.on(scene.grid.cropped(Window(top, left, rows, columns))))


def _map_sheet(title: str, layer: ReviewedLayer, scene: GridScene, folder: Path) -> MapSheet:
    composites, frame = Composites.of(scene.before, scene.after), Frame.whole(scene.bounds, PRINTED_SIDE)
    colours, grid = composites.name_for(next(iter(layer.totals.by_kind), "")), frame.grid(scene.grid)
    images, vectors, pictures = list(frame.pictures(composites.views[colours], scene.runner)), layer.regions, []
    if len(vectors) > MOST_VECTORS:
        marks = marks_of(vectors, frame, scene.grid, max(grid.bounds.shape))
        outlines = Views(images[0], images[1], marks).outlines(grid.bounds.shape)
        images, vectors = [overlaid(image, outlines) for image in images], vectors[:LABELLED]
    for role, view, image in zip(("Before", "After"), composites.views[colours], images):
        path = str(folder / f"{role}.tif")
        with RasterWriter(path, grid, np.uint8, bands=3, rgb_bands=(0, 1, 2)) as writer:
            writer.write(grid.bounds, np.moveaxis(image, -1, 0))
        pictures.append((f"{role}: {_caption(view.source)}", path))
    days = [date.day for date in scene.descriptions]
    subtitle = " to ".join(days) if all(days) else " to ".join(view.source.name for view in scene.reader.views)
    shown = f"Colours: {colours.lower()}." if colours not in (NATURAL, STORED) else ""
    measured = (
        f"Areas are on the ellipsoid. CRS of the data: {systems.reference(layer.crs).GetName()}." if layer.crs else ""
    )
    regions = [MappedRegion(region.shape, region.rank, region.kind, region.is_real) for region in vectors]
    notes = list(filter(None, [" ".join(_review_notes(layer)), shown, measured]))
    return MapSheet(title, subtitle, pictures, grid.crs, regions, layer.totals, notes)


def _caption(source: Source) -> str:
    day = source.description.day
    return source.name if not day or day in source.name else f"{day}, {source.name}"


def _review_notes(layer: ReviewedLayer) -> Iterator[str]:
    overall = layer.totals.overall
    for total, noun in ((overall.real, "real region"), (overall.unreviewed, "unreviewed region")):
        if total.count:
            yield f"{wording.counted(total.count, noun)}: {wording.area(total.area, bool(layer.crs))}."
    if not layer.regions:
        yield "No change."
    if layer.false_alarms:
        yield f"{wording.counted(layer.false_alarms, 'false alarm')} left out."
