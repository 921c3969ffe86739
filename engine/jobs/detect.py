"""The detectors' run, from files to files."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..errors import InputError
from ..feedback import Feedback, stop_if_cancelled
from ..kinds import KINDS_RASTER
from ..memory import give_back
from ..methods.protocol import Method
from ..methods.registry import method_named
from ..pipeline.appearance import KINDS_BANDS
from ..pipeline.common_grid import Extent
from ..pipeline.execution.cluster import tile_runner
from ..pipeline.execution.runner import Runner
from ..pipeline.execution.spool import Spool
from ..pipeline.learning import GridScene
from ..pipeline.masking import CLOUD_THREADS, MASKED_METHODS, write_cloud_map
from ..pipeline.opening import Inputs, OpenedScene, open_scene
from ..pipeline.outputs import PathLike, Result, check_min_area, staged_raster, staged_vector, summary
from ..pipeline.ranked_windows import records_writer
from ..pipeline.regions import RegionFinder
from ..pipeline.reporting import write_report
from ..pipeline.scoring import SCORE_RASTER, TileJob, storage
from ..pipeline.writing import write_results
from ..raster.blocks import BlockWriter
from ..raster.examples import read_examples
from ..raster.inputs import Raster, RasterLike
from ..staging import Staging
from ..threads import scoring_threads
from ..wording import length

MANY_BANDS = 48  # with more, tiles are made small


def detect_changes(
    before: RasterLike | Sequence[RasterLike],
    after: RasterLike,
    *,
    output: PathLike | None = None,
    score: PathLike | None = None,
    regions: PathLike | None = None,
    report: PathLike | None = None,
    method: str = "detect",
    settings: Mapping[str, Any] | None = None,
    extras: Mapping[str, PathLike] | None = None,
    bands_before: Sequence[int] | None = None,
    bands_after: Sequence[int] | None = None,
    band_names: str | Sequence[str] = "",
    align: bool = True,
    extent: Extent | None = None,
    exclude: RasterLike | None = None,
    clouds: bool = True,
    cloud_map: PathLike | None = None,
    nodata: float | None = None,
    min_area: float | None = None,
    examples: PathLike | None = None,
    clean_outlines: bool = False,
    executor: Executor | str | None = None,
    feedback: Feedback | None = None,
) -> Result:
    """Compare two rasters, and write the outputs that are given a path: all of them, or none.

    before: a path or `Raster`; several for the method "series".
    output, score, regions, report: the change raster, the score raster, the ranked polygons and the HTML report.
    method, settings: a detector's id, and its settings by their parameters' names in lower case.
    extras: paths for the method's own outputs, such as {"flow": "flow.tif"}.
    bands_before, bands_after: band numbers from 1; by default the bands of imagery that the dates share.
    band_names: each band's role, such as "blue, green, red, nir"; "|" parts the earlier image's from the later's.
    align: False trusts the georeferencing.
    extent: (west, south, east, north) in the CRS of the results.
    exclude: polygons, or a raster that is not 0, over ground to ignore; or a vendor's quality band.
    clouds: for "detect" and "series", whether clouds and their shadows are found and left out.
    cloud_map: a raster of what was left out: 1 cloud, 2 shadow.
    nodata: a fill value that the files do not declare.
    min_area: the smallest region kept, in square metres (pixels without a CRS).
    examples: for "detect", points or polygons whose field `review` is "real" or "false alarm", to learn from.
    clean_outlines: smooth the polygons, and square off buildings, in place of following the pixels' edges.
    executor: where tiles are worked on: an executor, a Dask scheduler's address, or by default local threads.

    Raises `ChangeScopeError`, whose message is one sentence for the user.
    """
    feedback = feedback or Feedback()
    chosen = method_named(method, settings or {})
    check_min_area(min_area)
    earlier = [before] if isinstance(before, (str, os.PathLike, Raster)) else list(before)
    if len(earlier) != 1 and not chosen.takes_history:
        raise InputError(f"The method '{method}' takes one earlier image: give one, or use the method 'series'.")
    if examples and not chosen.takes_examples:
        raise InputError(f"The method '{method}' does not learn from examples: leave them out, or use 'detect'.")
    inputs = Inputs(earlier, after, bands_before, bands_after, extent, exclude, nodata, chosen.takes_history)
    inputs = replace(inputs, band_names=band_names, by_role=chosen.reads_by_role(), surroundings=chosen.surroundings)

    with ExitStack() as stack:
        staging = stack.enter_context(Staging(feedback))  # last out: threads have stopped before it cleans up
        copies = stack.enter_context(ExitStack())
        opened = stack.enter_context(open_scene(inputs, feedback))
        staging.protect([*opened.files, *chosen.files()])
        georeferenced = bool(opened.scene.grid.crs)
        mask_path = staged_raster(staging, output, np.uint8)
        polygons_path = staged_vector(staging, regions, georeferenced=georeferenced)
        paths = _staged_layers(staging, chosen, score, extras or {}, georeferenced)
        report_path = staging.path(report) if report else None
        cloud_path = staged_raster(staging, cloud_map, np.uint8)
        scratch = staging.scratch()
        tiles_runner = stack.enter_context(tile_runner(executor, opened.scene.runner, opened.scene.reader.sources))

        clouds = clouds and method in MASKED_METHODS
        if executor is None and (clouds or align):
            opened = opened.unpacked(scratch, copies)
        if clouds:
            with tiles_runner.capped(CLOUD_THREADS) as runner:
                opened = opened.without_clouds(runner)
        whole = _registered(chosen, opened, align, tiles_runner)
        scene = whole.of_interest()
        feedback.info(_describe(scene))
        feedback.progress(0.05)
        scorer = chosen.learn(whole)
        if examples:
            scorer = chosen.taught(scorer, whole, read_examples(os.fspath(examples), whole.grid))
        for topic, decision in scorer.decisions:
            feedback.info(f"{topic}: {decision}")
        side = scorer.tile_side if scene.reader.band_count <= MANY_BANDS else min(scorer.tile_side, 256)
        threads = scoring_threads(side + 2 * scorer.margin, scene.reader.band_count, scorer.max_threads)
        whole.forget_sample()
        scene.forget_sample()
        give_back()
        feedback.progress(0.1)

        metadata = {"CHANGESCOPE_METHOD": method, "CHANGESCOPE_SETTINGS": json.dumps(chosen.as_dict(), default=str)}
        metadata["CHANGESCOPE_SCORE"] = "-log10 NFA" if scorer.is_nfa else "strength"
        spool = Spool(scratch, scene.bounds, side, scene.valid_pixels)
        grid, with_planes = scene.grid, bool(polygons_path or report_path)
        job = TileJob(whole.stretched, scorer, grid, side, frozenset(paths), with_planes, _corner(scene, whole))
        finder, min_pixels = RegionFinder(spool, grid), scorer.min_pixels if min_area is None else 0
        with ExitStack() as writers:
            with tiles_runner.capped(threads) as runner:
                _score_tiles(job, spool, finder, runner, paths, metadata, writers)
            known = scorer.known_threshold
            threshold = float(scorer.threshold(spool.sample()) if known is None else known)
            metadata.update(CHANGESCOPE_THRESHOLD=repr(threshold), CHANGESCOPE_LEAST_PIXELS=str(min_pixels))
        if known is None:
            finder.add_spooled(threshold, scene.runner, (0.85, 0.9))
        found = finder.regions(threshold, min_area=min_area or 0, min_pixels=min_pixels)
        write_results(
            found,
            spool,
            grid,
            tiles_runner,
            scratch,
            mask_path=mask_path,
            polygons_path=polygons_path,
            metadata=metadata,
            is_nfa=scorer.is_nfa,
            clean_outlines=clean_outlines,
            progress=(0.9, 1.0),
        )
        if cloud_path:
            write_cloud_map(cloud_path, scene)
        if report_path:
            write_report(report_path, scene, chosen, found, spool, scorer=scorer, align=align)
        stop_if_cancelled(feedback)
        feedback.info(summary(found, bool(grid.crs)))
    return Result.of(found)


def _staged_layers(
    staging: Staging, method: Method, score: PathLike | None, extras: Mapping[str, PathLike], georeferenced: bool
) -> dict[str, str]:
    """The paths of the layers that are written while tiles are scored."""
    paths = {SCORE_RASTER: staged_raster(staging, score, np.float32)}
    for name, path in extras.items():
        if name in method.extra_rasters:
            bands = len(KINDS_BANDS) if name == KINDS_RASTER else 1
            paths[name] = staged_raster(staging, path, storage(name)[0], bands)
        elif name in method.extra_points:
            paths[name] = staged_vector(staging, path, georeferenced=georeferenced)
        else:
            known = ", ".join(method.extra_rasters + method.extra_points) or "none"
            raise InputError(f"The method '{method.name}' has no extra output '{name}': it has {known}.")
    return {name: path for name, path in paths.items() if path}


def _registered(method: Method, opened: OpenedScene, align: bool, runner: Runner) -> GridScene:
    if align:
        return cast(GridScene, method.register(opened.scene, partial(opened.aligned, runner=runner)))
    return cast(GridScene, method.register(opened.trusted(), None))


def _corner(part: GridScene, whole: GridScene) -> tuple[int, int]:
    x, y = whole.grid.to_pixel(*part.grid.to_map(np.zeros(1), np.zeros(1)))
    return round(y[0]), round(x[0])


def _describe(scene: GridScene) -> str:
    size = "in pixel space" if scene.pixel_size is None else f"of {length(scene.pixel_size)}"
    return f"Comparing {scene.bounds.columns:,} x {scene.bounds.rows:,} pixels {size}."


def _score_tiles(
    job: TileJob,
    spool: Spool,
    finder: RegionFinder,
    runner: Runner,
    paths: Mapping[str, str],
    metadata: Mapping[str, str],
    writers: ExitStack,
) -> None:
    """Fill the finder or the spool, and write the layers in `paths`. Their writers stay open in `writers`."""
    layers: dict[str, Any] = {}
    score = writers.enter_context(runner.shared(job))
    for tile, scored in zip(spool.tiles, runner.stream(score, spool.tiles, (0.1, 0.85))):
        if scored.labelled is not None:
            finder.add(tile, scored.labelled)
        elif scored.score is not None:
            spool.add(tile, scored.score, scored.planes)
        for name, packed in scored.rasters.items():
            if name not in layers:
                layers[name] = writers.enter_context(BlockWriter(paths[name], job.layout(name), packed.bands, metadata))
            layers[name].write(packed)
        for name, records in scored.points.items():
            if name not in layers:
                layers[name] = writers.enter_context(records_writer(paths[name], job.grid, records))
            layers[name].add_points(records)
