"""Compares a change raster with a reference, tile by tile, on the change raster's grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..feedback import Feedback, stop_if_cancelled
from ..pipeline.execution.runner import Runner
from ..pipeline.outputs import PathLike, staged_raster
from ..pipeline.references import Reference, placed_on, raster_reference
from ..pipeline.review import Review
from ..raster.grid import Grid
from ..raster.grid_choice import native_grid
from ..raster.inputs import RasterLike, open_source
from ..raster.masks import RasterMask, layer_file_name, open_mask
from ..raster.view import View
from ..raster.writers import RasterWriter
from ..report.assessment import FALSE_ALARM, FOUND, MISSED, UNCHANGED, UNKNOWN, AssessmentReport, render
from ..staging import Staging
from ..statistics.accuracy import ConfusionMatrix, Curves, Distribution
from ..window import Window

TILE_SIDE = 1024
MAP_SIDE = 1200


@dataclass(frozen=True)
class Assessment:
    confusion: ConfusionMatrix
    auc: float | None  # None without a score, or where the reference has one class only


@dataclass(frozen=True)
class _Counts:
    confusion: ConfusionMatrix = ConfusionMatrix()
    unseen: int = 0  # changed pixels of the reference where the result is nodata
    changed_scores: Distribution = Distribution()
    unchanged_scores: Distribution = Distribution()

    def __add__(self, other: _Counts) -> _Counts:
        return _Counts(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))


@dataclass(frozen=True, eq=False)
class _Comparison:
    grid: Grid
    result: Reference
    reference: Reference
    area: Reference | None
    score: View | None

    def __call__(self, tile: Window) -> tuple[np.ndarray, _Counts]:
        """A tile of the confusion map, and its counts."""
        (marked, seen), (truth, known) = self.result.read(self.grid, tile), self.reference.read(self.grid, tile)
        if self.area:
            known = known & np.logical_and(*self.area.read(self.grid, tile))
        compared = seen & known
        classes = np.array([UNCHANGED, FALSE_ALARM, MISSED, FOUND], np.uint8)[marked + 2 * truth.view(np.uint8)]
        classes[~compared] = UNKNOWN
        tally = _Counts(
            ConfusionMatrix.count(marked[compared], truth[compared]), np.count_nonzero(truth & known & ~seen)
        )
        if self.score:
            (scores,), scored = self.score.pixels(tile)
            changed, unchanged = (Distribution.of(scores[compared & scored & side]) for side in (truth, ~truth))
            tally = replace(tally, changed_scores=changed, unchanged_scores=unchanged)
        return classes, tally


def assess_changes(
    result: RasterLike,
    reference: RasterLike,
    *,
    score: RasterLike | None = None,
    area: RasterLike | None = None,
    reference_name: str | None = None,
    confusion: PathLike | None = None,
    report: PathLike | None = None,
    feedback: Feedback | None = None,
) -> Assessment:
    """`reference` and `area`, the ground to assess, are rasters or polygons. `confusion` and `report` are outputs."""
    feedback = feedback or Feedback()
    with ExitStack() as stack:
        staging = stack.enter_context(Staging(feedback))
        layers = stack.enter_context(ExitStack())  # closed after the threads that read them have stopped
        runner = stack.enter_context(Runner(feedback))
        job = _open(result, reference, area, score, layers, runner)
        for mask in filter(None, (job.result, job.reference, job.area)):
            staging.protect(mask.files)
        staging.protect(job.score.source.files if job.score else ())
        confusion_path = staged_raster(staging, confusion, np.uint8)
        report_path = staging.path(report) if report else None

        tally, overview = _compare(job, runner, confusion_path)
        names = job.result.name, reference_name or job.reference.name
        if not tally.confusion.total:
            raise InputError(
                f"'{names[0]}' and '{names[1]}' have no known pixel in common{' within the area' if area else ''}: "
                "choose layers of one place, and check their CRSs and nodata values."
            )
        curves = Curves.of(tally.changed_scores, tally.unchanged_scores)
        warnings = list(_warnings(tally, names[1], job.score))
        for warning in warnings:
            feedback.warn(warning)
        if report_path:
            inputs = [("Result", names[0]), ("Reference", names[1])]
            inputs += [("Score", job.score.source.name)] if job.score else []
            page = render(AssessmentReport(inputs, tally.confusion, overview, curves, warnings))
            Path(report_path).write_text(page, encoding="utf-8", errors="replace")
        stop_if_cancelled(feedback)
        feedback.info(_summary(tally.confusion, curves))
    return Assessment(tally.confusion, curves.auc if curves else None)


def _open(
    result: RasterLike,
    reference: RasterLike,
    area: RasterLike | None,
    score: RasterLike | None,
    stack: ExitStack,
    runner: Runner,
) -> _Comparison:
    anchor = stack.enter_context(open_source(result, bands=[1], imagery=False))
    grid = native_grid(anchor)

    def mask(given: RasterLike, *, of_changes: bool) -> Reference:
        opened = open_mask(given, grid.crs)
        stack.callback(opened.close)
        if isinstance(opened, RasterMask):
            view = placed_on(opened.source, anchor, grid, runner.feedback)
            return raster_reference(view, runner, of_changes=of_changes)
        name = layer_file_name(str(given))
        review = Review.read(str(given), opened, grid.crs, needs_real=False) if of_changes else None
        if review:
            runner.feedback.info(
                "Reviewed regions: real ones are change, unreviewed ones are left out, and the rest is not."
            )
            runner.feedback.warn(f"'{name}' holds only changes that a detector found, so the recall is overstated.")
        elif of_changes and "review" in opened.fields:
            runner.feedback.warn(f"No region of '{name}' has a verdict in 'review', so all are taken as real changes.")
        return Reference(opened, name, opened.files, review=review)

    scores = None
    if score:
        scores = placed_on(
            stack.enter_context(open_source(score, bands=[1], imagery=False)), anchor, grid, runner.feedback
        )
    marked = raster_reference(View(anchor, grid), runner, of_changes=False)
    labelled = mask(area, of_changes=False) if area else None
    return _Comparison(grid, marked, mask(reference, of_changes=True), labelled, scores)


def _compare(job: _Comparison, runner: Runner, confusion_path: str | None) -> tuple[_Counts, np.ndarray]:
    """The counts, and every so-manyth pixel of the confusion map."""
    grid = job.grid
    step = math.ceil(max(grid.bounds.shape) / MAP_SIDE)
    overview = np.empty((math.ceil(grid.rows / step), math.ceil(grid.columns / step)), np.uint8)
    total, tiles = _Counts(), grid.bounds.tiles(TILE_SIDE)
    with ExitStack() as stack:
        if confusion_path:
            metadata = {"CHANGESCOPE_METHOD": "assess"}
            writer = stack.enter_context(
                RasterWriter(confusion_path, grid, np.uint8, nodata=UNKNOWN, metadata=metadata)
            )
        for (classes, tally), tile in zip(runner.stream(job, tiles, (0, 1)), tiles):
            total += tally
            picked = classes[-tile.top % step :: step, -tile.left % step :: step]
            place = Window(math.ceil(tile.top / step), math.ceil(tile.left / step), *picked.shape)
            overview[place.within(Window.covering(overview.shape))] = picked
            if confusion_path:
                writer.write(tile, classes)
    return total, overview


def _warnings(tally: _Counts, reference: str, score: View | None) -> Iterator[str]:
    counts = tally.confusion
    if not counts.changed:
        yield f"'{reference}' marks no change on the compared ground, so only the false alarms mean anything."
    elif counts.changed == counts.total:
        yield f"'{reference}' marks all the compared ground as changed: unchanged ground must be 0."
    if tally.unseen:
        yield f"{tally.unseen:,} changed pixels of '{reference}' lie where the result is nodata, and are not counted."
    unscored = counts.total - tally.changed_scores.total - tally.unchanged_scores.total
    if score and unscored:
        yield f"{unscored:,} compared pixels have no value in {score.source.label}, and are left out of the AUC."


def _summary(counts: ConfusionMatrix, curves: Curves | None) -> str:
    return (
        f"Precision {counts.precision:.3f}, recall {counts.recall:.3f}, F1 {counts.f1:.3f} "
        f"(marking everything: {counts.marking_everything().f1:.3f})"
        f"{f', AUC {curves.auc:.3f}' if curves else ''}, over {counts.total:,} pixels."
    )
