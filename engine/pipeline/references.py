"""Reads a user's labels, polygons or a raster of any usual coding, on a result's grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..feedback import Feedback
from ..raster.grid import Grid
from ..raster.grid_choice import laid_over
from ..raster.masks import Polygons
from ..raster.source import Source
from ..raster.view import View, enclosing, outline
from ..verdicts import UNKNOWN
from ..window import Window
from .execution.runner import Runner
from .review import Review

TILE_SIDE = 1024
SURVEY_MARGIN = 8192  # pixels of a mask around the result that also tell how it is coded
WHITE = 255
COLOUR_STEP = 64  # colours nearer than this are one, which allows for JPEG
MOSTLY = 0.8  # a reference that marks more than this share as changed is likely the wrong way round

Verdicts = tuple[np.ndarray, np.ndarray]  # changed, and known


def _classes(values: np.ndarray) -> Verdicts:
    return values[0] != 0, values[0] != WHITE


def _black_and_white(values: np.ndarray) -> Verdicts:
    return values[0] > WHITE / 2, np.ones(values.shape[1:], bool)


def _two_codes(unchanged: int, changed: int, values: np.ndarray) -> Verdicts:
    return values[0] == changed, np.isin(values[0], (unchanged, changed))


def _colours(background: np.ndarray, values: np.ndarray) -> Verdicts:
    return np.abs(values - background[:, None, None]).max(0) > 1.5 * COLOUR_STEP, np.ones(values.shape[1:], bool)


@dataclass(frozen=True, eq=False)
class Reference:
    """Polygons or a raster, read as yes, no or unknown."""

    layer: Polygons | View
    name: str
    files: tuple[str, ...]
    coding: Callable[[np.ndarray], Verdicts] = _classes  # of a raster's (bands, rows, columns) values
    review: Review | None = None

    def read(self, grid: Grid, tile: Window) -> Verdicts:
        """Where it says yes, and where it knows."""
        if self.review:
            label = self.review.label(grid, tile)
            return label == 1, label != UNKNOWN
        if isinstance(self.layer, Polygons):
            return self.layer.covers(grid, tile), np.ones(tile.shape, bool)
        values, valid = self.layer.pixels(tile)
        changed, known = self.coding(values)
        return changed, valid & known


def placed_on(source: Source, result: Source, grid: Grid, feedback: Feedback) -> View:
    """Where either lacks georeferencing, the two must show the same ground edge to edge."""
    if source.georeferencing.is_pixel_space or result.georeferencing.is_pixel_space:
        if source.georeferencing.is_pixel_space != result.georeferencing.is_pixel_space:
            feedback.info(
                f"Only one of {source.label} and {result.label} is georeferenced: one is laid over the other."
            )
        source = laid_over(source, result)
        if source.bounds != result.bounds and source.georeferencing.zoom == (1, 1):
            raise InputError(
                f"{source.label} and {result.label} differ in shape, and are not both georeferenced: "
                "georeference them, or crop them to the same ground."
            )
    view = View(source, grid)
    if not view.footprint.size:
        raise InputError(
            f"{source.label} and {result.label} do not overlap: choose layers of one place, and check their CRSs."
        )
    return view


def raster_reference(view: View, runner: Runner, *, of_changes: bool = True) -> Reference:
    """Works out from a mask's values how it is coded. `of_changes` is off for a result or an area, which are plain."""
    source, feedback = view.source, runner.feedback
    hides_zero = set(source.nodata_values) == {0} or 0 in source.fill_values
    if set(source.nodata_values) == {0}:  # set to draw it transparent; believed, it would hide every false alarm
        source = replace(source, nodata_values=(None,) * len(source.bands))
    source = replace(source, fill_values=tuple(fill for fill in source.fill_values if fill))

    def tally(tile: Window) -> tuple[np.ndarray, np.ndarray]:
        values, valid = source.read(tile)
        values = values[:, valid]
        if (values[0] % 1).any():
            raise InputError(
                f"{source.label} holds fractions, not classes: make a change raster of it with 'Regions from a score'."
            )
        codes = np.where(values[0] < 0, WHITE + 1, values[0].clip(0, WHITE + 1)).astype(np.intp)
        colours = np.array([16, 4, 1]) @ (values // COLOUR_STEP).astype(np.intp) if len(values) == 3 else codes[:0]
        return np.bincount(codes, minlength=WHITE + 2), np.bincount(colours, minlength=64)

    near = enclosing(*view.to_source(*outline(view.footprint))).grown(SURVEY_MARGIN) & source.bounds
    counts, colours = np.zeros(WHITE + 2, np.int64), np.zeros(64, np.int64)
    for found in runner.stream(tally, near.tiles(TILE_SIDE)):
        counts, colours = counts + found[0], colours + found[1]
    reference = Reference(replace(view, source=source), source.name, (source.path, *source.files))
    if colours.sum() - colours[::21].sum() > 0.2 * (colours.sum() - colours.max()):  # 0, 21, 42 and 63 are greys
        return replace(reference, coding=partial(_colours, _background(colours, source.label, feedback)))
    if of_changes and (codes := _unchanged_and_changed(counts, hides_zero)):
        feedback.warn(
            f"In {source.label}, {codes[0]} is read as unchanged and {codes[1]} as changed"
            f"{', with 0 left out' * bool(counts[0])}: if that is wrong, recode it as 0 unchanged and 1 changed."
        )
        return replace(reference, coding=partial(_two_codes, *codes))

    if hides_zero:
        feedback.info(f"0 in {source.label} is read as unchanged, although it is declared as nodata.")
    present = counts > 0
    # Low values beside 255 are classes, unless JPEG or soft edges made them, which also leaves values just under 255.
    black_and_white = bool(present[WHITE] and (not present[1:128].any() or present[240:WHITE].sum() > 1))
    if present[WHITE]:
        feedback.info(f"255 in {source.label} is read as {'changed' if black_and_white else 'unknown'}.")
    if of_changes and (doubt := _doubt(counts, black_and_white)):
        feedback.warn(f"{source.label} {doubt}: if that is wrong, recode it as 0 unchanged, 1 changed and 255 unknown.")
    return replace(reference, coding=_black_and_white) if black_and_white else reference


def _unchanged_and_changed(counts: np.ndarray, hides_zero: bool) -> tuple[int, int] | None:
    """The two codes of a reference in which 0 is not the unchanged ground, as in OSCD's 1 and 2."""
    codes = (np.flatnonzero(counts[1:WHITE]) + 1).tolist()
    if len(codes) != 2 or counts[WHITE + 1] or counts[0] > counts[codes].max() * (1 if hides_zero else 0.5):
        return None
    low, high = codes
    return (high, low) if counts[high] > MOSTLY * counts[codes].sum() else (low, high)


def _doubt(counts: np.ndarray, black_and_white: bool) -> str | None:
    changed = counts[128:].sum() if black_and_white else counts[1:].sum() - counts[WHITE]
    known = counts.sum() - (0 if black_and_white else counts[WHITE])
    if MOSTLY * known < changed < known:
        return f"is read as {changed / known:.0%} changed"
    codes = np.flatnonzero(counts[1:WHITE]) + 1
    if not counts[0] and not black_and_white and codes.tolist() == [1]:  # an unchanged tile of a set coded 1 and 2
        return "holds no 0, and its 1 is read as changed"
    if black_and_white and len(codes) == 1:
        return f"has the grey {codes[0]} beside black and white, which is read as changed"
    if not black_and_white and codes.tolist() == [1, 2]:
        return "holds 1 and 2, which are both read as changed"
    return None


def _background(colours: np.ndarray, label: str, feedback: Feedback) -> np.ndarray:
    """The colour of unchanged ground: black if there is much, else the commonest."""
    code = 0 if colours[0] > 0.2 * colours.sum() else int(colours.argmax())
    colour = np.array(np.unravel_index(code, (4, 4, 4)), np.float32) * WHITE / 3
    name = {0: "black", 63: "white"}.get(code, "its commonest colour")
    others = np.delete(colours, code)
    say = feedback.info if code in (0, 63) and np.count_nonzero(others > 0.15 * others.sum()) == 1 else feedback.warn
    say(f"{label} is in colour: {name} is read as unchanged, and every other colour as changed.")
    return colour
