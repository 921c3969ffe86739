"""Makes regions from a score raster, without detecting again."""

from __future__ import annotations

import json
from contextlib import ExitStack

import numpy as np

from ..errors import InputError
from ..feedback import Feedback, stop_if_cancelled
from ..kinds import KINDS
from ..pipeline.appearance import KINDS_BANDS
from ..pipeline.execution.runner import Runner
from ..pipeline.execution.spool import Spool
from ..pipeline.outputs import PathLike, Result, check_min_area, staged_raster, staged_vector, summary
from ..pipeline.regions import RegionFinder
from ..pipeline.sensitivity import threshold_at
from ..pipeline.writing import write_results
from ..raster.grid_choice import native_grid
from ..raster.inputs import RasterLike, open_source
from ..raster.view import View
from ..staging import Staging
from ..statistics.thresholds import automatic_threshold
from ..window import Window
from ..wording import number

TILE_SIDE = 512


def regions_from_score(
    score: RasterLike,
    *,
    threshold: float | None = None,
    sensitivity: float | None = None,
    min_area: float | None = None,
    output: PathLike | None = None,
    regions: PathLike | None = None,
    kinds: RasterLike | None = None,
    clean_outlines: bool = False,
    feedback: Feedback | None = None,
) -> Result:
    """Without `threshold`, it uses the detector's own, or an automatic one for a raster from elsewhere.

    sensitivity: from 0 to 100, in place of a threshold.
    kinds: the raster of kinds that "detect" wrote with that score, for each region's kind and appearance.
    clean_outlines: see `detect_changes`.
    """
    feedback = feedback or Feedback()
    check_min_area(min_area)
    if threshold is not None and sensitivity is not None:
        raise InputError("Both a threshold and a sensitivity were given: clear one of them.")
    with ExitStack() as stack:
        staging = stack.enter_context(Staging(feedback))
        source = stack.enter_context(open_source(score, bands=[1], imagery=False))
        staging.protect([source.path, *source.files])
        view = View(source, native_grid(source))
        kinds_view = None
        if kinds is not None:
            kinds_view = View(stack.enter_context(open_source(kinds, imagery=False)), view.grid)
            staging.protect([kinds_view.source.path, *kinds_view.source.files])
            _check_kinds(kinds_view)
        mask_path = staged_raster(staging, output, np.uint8)
        polygons_path = staged_vector(staging, regions, georeferenced=bool(view.grid.crs))
        runner = stack.enter_context(Runner(feedback))
        scratch = staging.scratch()
        spool = Spool(scratch, view.grid.bounds, TILE_SIDE, view.grid.bounds.size)

        def read(tile: Window) -> tuple[np.ndarray, dict[str, np.ndarray]]:
            values, valid = view.pixels(tile)
            planes = _planes(kinds_view, tile) if kinds_view else {}
            return np.where(valid, values[0], np.float32(np.nan)), planes

        for tile, scored in zip(spool.tiles, runner.stream(read, spool.tiles, (0, 0.4))):
            spool.add(tile, *scored)
        sample, stored = spool.sample(), dict(source.metadata)
        if not sample.size:
            raise InputError(f"{source.label} has no valid pixel: choose a detector's score raster.")
        usual = float(stored.get("CHANGESCOPE_THRESHOLD") or automatic_threshold(sample))
        feedback.info(_score_range(sample, usual))
        if threshold is None:
            threshold = usual if sensitivity is None else threshold_at(sensitivity, stored, usual, sample)
        min_pixels = int(stored.get("CHANGESCOPE_LEAST_PIXELS", 0)) if min_area is None else 0
        finder = RegionFinder(spool, view.grid)
        finder.add_spooled(threshold, runner, (0.4, 0.6))
        found = finder.regions(threshold, min_area=min_area or 0, min_pixels=min_pixels)
        metadata = {
            "CHANGESCOPE_METHOD": "regions",
            "CHANGESCOPE_SETTINGS": json.dumps({"min_area": min_area}),
            "CHANGESCOPE_THRESHOLD": repr(threshold),
        }
        write_results(
            found,
            spool,
            view.grid,
            runner,
            scratch,
            mask_path=mask_path,
            polygons_path=polygons_path,
            metadata=metadata,
            is_nfa=stored.get("CHANGESCOPE_SCORE") == "-log10 NFA",
            clean_outlines=clean_outlines,
            progress=(0.6, 1.0),
        )
        stop_if_cancelled(feedback)
        feedback.info(summary(found, bool(view.grid.crs)))
    return Result.of(found)


def _score_range(sample: np.ndarray, usual: float) -> str:
    low, middle, top, high = map(number, np.percentile(sample, (0, 50, 99, 100)))
    return (
        f"The score runs from about {low} to {high}. Half of the ground is under {middle}, and 1 % over {top}. "
        f"The usual threshold is {number(usual)}."
    )


def _check_kinds(view: View) -> None:
    source = view.source
    if source.dtype != np.uint8 or native_grid(source).geotransform != view.grid.geotransform:
        raise InputError(f"{source.label} is not the raster of kinds that was written with this score: choose that.")


def _planes(kinds: View, tile: Window) -> dict[str, np.ndarray]:
    values, valid = kinds.pixels(tile)
    values = np.where(valid, values, 0).astype(np.uint8)
    values[0, values[0] >= len(KINDS)] = 0
    return dict(zip(KINDS_BANDS, values)) if len(values) == len(KINDS_BANDS) else {"kind": values[0]}
