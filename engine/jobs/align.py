"""Writes the later image on the earlier one's grid, lined up with it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..alignment.estimate import Alignment, estimate_alignment
from ..errors import InputError
from ..feedback import Feedback, stop_if_cancelled
from ..pipeline.opening import Inputs, OpenedScene, open_scene
from ..pipeline.outputs import PathLike, staged_raster, staged_vector
from ..raster.annotation import annotate
from ..raster.georeferencing import Georeferencing
from ..raster.grid import Grid
from ..raster.grid_choice import native_grid
from ..raster.inputs import RasterLike, open_source
from ..raster.source import Source
from ..raster.vectors import VectorWriter, point_fields
from ..raster.view import View, outline
from ..raster.writers import RasterWriter
from ..staging import Staging
from ..window import Window

MANY_BANDS = 48  # with more, tiles are made small


def align_images(
    before: RasterLike,
    after: RasterLike,
    *,
    output: PathLike | None = None,
    tie_points: PathLike | None = None,
    local: bool = False,
    bands_before: Sequence[int] | None = None,
    bands_after: Sequence[int] | None = None,
    nodata: float | None = None,
    feedback: Feedback | None = None,
) -> Alignment:
    """Register `after` to `before`. The result's shift and residual are in the earlier image's pixels.

    output: every band of the later image, on the earlier one's grid.
    tie_points: a point layer, with each point's shift and residual.
    local: add a smooth correction to the affine one, for relief and mosaics.
    bands_before, bands_after: the bands to match on, from 1; by default all that hold imagery.
    nodata: a fill value that the files do not declare.

    Raises `ChangeScopeError`, also where there is no trustworthy match.
    """
    feedback = feedback or Feedback()
    with ExitStack() as stack:
        staging = stack.enter_context(Staging(feedback))
        inputs = Inputs([before], after, bands_before, bands_after, nodata=nodata, any_order=True)
        opened = stack.enter_context(open_scene(inputs, feedback))
        fixed, moving = _views(opened)
        whole = moving.source
        if bands_after or whole.palette is not None:
            whole = stack.enter_context(open_source(after, nodata=nodata, keep_classes=True))
        grid = native_grid(fixed.source)
        staging.protect(opened.files)
        raster_path = staged_raster(staging, output, _data_type(whole).type, whole.band_count)
        points_path = staged_vector(staging, tie_points, georeferenced=bool(fixed.grid.crs))

        georeferenced = opened.scene.georeferenced and not opened.ungeoreferenced
        found = estimate_alignment(fixed, moving, georeferenced=georeferenced, local=local, map=opened.scene.map)
        if found is None:
            raise InputError(
                f"No trustworthy match was found between {fixed.source.label} and {moving.source.label}: "
                "check that they show the same place, choose bands that look alike, or georeference one by hand."
            )
        zoom = fixed.grid.width / grid.width  # matching is done at the coarser pixel size
        result = replace(found, shift=(found.shift[0] * zoom, found.shift[1] * zoom), residual=found.residual * zoom)
        feedback.info(f"Alignment of {moving.source.label}: {result.describe()}")
        feedback.progress(0.3)

        if points_path:
            points = _tie_records(found, zoom)
            with VectorWriter(points_path, fixed.grid, point_fields(points), points=True) as layer:
                layer.add_points(points)
        if raster_path:
            view = moving.corrected(found.warp) if found.needed else moving
            view = replace(view, source=replace(whole, georeferencing=view.source.georeferencing), grid=grid)
            _write_image(raster_path, view, opened, result)
        stop_if_cancelled(feedback)
    return result


def _views(opened: OpenedScene) -> tuple[View, View]:
    """Both dates on one grid. If the earlier has no georeferencing, that is its own plain grid."""
    views = opened.scene.before, opened.scene.after
    if opened.ungeoreferenced != (0,):
        return views
    grid = Grid(*views[0].source.bounds.shape)
    fixed, moving = (View(replace(view.source, georeferencing=Georeferencing()), grid, view.stretch) for view in views)
    return fixed, moving


def _tie_records(found: Alignment, zoom: float) -> np.ndarray:
    fixed, moving = found.tie_points.T[:2], found.tie_points.T[2:]
    misses = np.linalg.solve(found.warp.matrix[:, :2], np.array(found.warp(*fixed)) - moving)
    columns = [*fixed, *((moving - fixed) * zoom), np.hypot(*misses) * zoom]
    return np.rec.fromarrays(columns, dtype=[(name, float) for name in ("x", "y", "shift_x", "shift_y", "residual")])


def _data_type(source: Source) -> np.dtype:
    """The file's own, where its values are resampled as they are stored and without loss."""
    if source.palette is not None:
        return np.dtype(np.uint8)
    as_stored = all(gain == (1, 0) for gain in source.scale_offsets) and source.dtype.name in (
        "uint8",
        "uint16",
        "int16",
    )
    return source.dtype if as_stored else np.dtype(np.float32)


@dataclass(frozen=True)
class _Encoding:
    dtype: np.dtype
    nodata: float | None

    @classmethod
    def of(cls, view: View) -> _Encoding:
        source, dtype = view.source, _data_type(view.source)
        if dtype.kind == "f":
            return cls(dtype, np.nan)
        limits = np.iinfo(dtype)
        marks = [mark for mark in (*source.nodata_values, *source.fill_values) if mark is not None]
        usable = [mark for mark in marks if limits.min <= mark <= limits.max and mark == int(mark)]
        if usable and source.palette is None:
            return cls(dtype, usable[0])
        x, y = view.to_source(*outline(view.grid.bounds))
        covered = ((x > -0.51) & (y > -0.51) & (x < source.columns - 0.49) & (y < source.rows - 0.49)).all()
        masked = marks or source.alphas or source.has_mask or source.fills or source.palette is not None
        return cls(dtype, None if covered and not masked else limits.min)

    def __call__(self, values: np.ndarray, valid: np.ndarray) -> np.ndarray:
        if self.dtype.kind != "f":
            limits = np.iinfo(self.dtype)
            values = values.round().clip(limits.min, limits.max)
            if self.nodata is not None:  # ground must not turn into a hole
                values[values == self.nodata] += 1 if self.nodata < limits.max else -1
        if self.nodata is not None:
            values[:, ~valid] = self.nodata
        return values.astype(self.dtype, copy=False)


def _write_image(path: str, view: View, opened: OpenedScene, result: Alignment) -> None:
    source, encode = view.source, _Encoding.of(view)
    tiles = view.grid.bounds.tiles(512 if source.band_count <= MANY_BANDS else 256)

    def resampled(tile: Window) -> np.ndarray:
        return encode(*view.pixels(tile))

    with RasterWriter(
        path,
        view.grid,
        encode.dtype,
        bands=source.band_count,
        nodata=encode.nodata,
        metadata={"CHANGESCOPE_METHOD": "align", "CHANGESCOPE_ALIGNMENT": result.describe()},
        rgb_bands=source.rgb_bands,
    ) as writer:
        for tile, values in zip(tiles, opened.scene.runner.stream(resampled, tiles, (0.3, 1.0))):
            writer.write(tile, values)
    about = source.description
    annotate(path, about, class_names=about.class_names, class_colours=about.class_colours)
