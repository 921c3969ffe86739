"""Opens the images, puts them on the common grid and aligns them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from ..alignment.estimate import Alignment, estimate
from ..errors import InputError
from ..feedback import Feedback
from ..raster.common import coarser_grid, extent_window, laid_over, own_grid
from ..raster.grid import Grid
from ..raster.inputs import RasterLike, open_source
from ..raster.masks import RasterMask, open_mask
from ..raster.source import Source
from ..raster.view import View
from .reader import Reader
from .scene import GridScene
from .tasks import Runner

MOST_DATES = 1000
LEAST_SIDE = 8
Extent = tuple[float, float, float, float]  # west, south, east, north


@dataclass(frozen=True)
class Inputs:
    """What to compare. `before` is one raster, or several with `is_series`."""

    before: Sequence[RasterLike]
    after: RasterLike
    bands_before: Sequence[int] | None = None
    bands_after: Sequence[int] | None = None
    extent: Extent | None = None
    exclude: RasterLike | None = None
    nodata: float | None = None
    is_series: bool = False


@dataclass(frozen=True)
class Opened:
    """The scene as the georeferencing has it, and what is needed to align it."""

    scene: GridScene
    extent: Extent | None
    unplaced: tuple[int, ...]  # the dates that lack georeferencing while another has it

    @property
    def files(self) -> list[str]:
        reader = self.scene.reader
        masks = reader.exclude.files if reader.exclude else ()
        return [*masks, *(path for source in reader.sources for path in (source.path, *source.files))]

    def trusted(self) -> GridScene:
        """The scene with no alignment."""
        for index in self.unplaced:
            self._assume_same_grid(index, "set alignment to automatic")
        return self.scene

    def aligned(self, *, local: bool = False) -> GridScene:
        """The scene after automatic alignment. Where that finds no match, it warns and trusts the georeferencing."""
        scene, reader = self.scene, self.scene.reader
        last = len(reader.views) - 1
        pairs = [(0, 1)]
        if reader.is_series or self.unplaced == (0,):
            pairs = [(last, earlier) for earlier in range(last)]
        found: Alignment | None = None
        for fixed, moving in pairs:
            views = scene.stretched.views
            placed = scene.placed and moving not in self.unplaced
            found = estimate(views[fixed], views[moving], placed=placed, local=local, map=scene.map)
            label = views[moving].source.label
            if found is not None:
                scene.feedback.info(f"Alignment of {label}: {found.describe()}")
                if found.needed:
                    reader = reader.with_view(moving, reader.views[moving].corrected(found.warp))
            elif moving in self.unplaced:
                self._assume_same_grid(moving, "no trustworthy match was found either, so place it by hand")
            else:
                scene.feedback.warn(f"No trustworthy match was found to align {label}, so it is compared as it lies.")
        if reader is not scene.reader:
            scene = replace(scene, reader=_cut(reader, scene.canvas, self.extent))
        return scene.with_alignment(found)

    def _assume_same_grid(self, index: int, remedy: str) -> None:
        views = self.scene.reader.views
        source, other = views[index].source, views[0 if index == len(views) - 1 else -1].source
        if source.bounds != other.bounds:
            raise InputError(
                f"{source.label} has no georeferencing and differs in size from {other.label}: "
                f"{remedy}, or georeference it."
            )
        self.scene.feedback.warn(f"{source.label} has no georeferencing, so it is taken to lie on {other.label}.")


@contextmanager
def open_scene(inputs: Inputs, feedback: Feedback) -> Iterator[Opened]:
    """Files stay open, and threads alive, until the context ends."""
    if not 1 <= len(inputs.before) <= MOST_DATES:
        raise InputError(f"{len(inputs.before)} earlier images were given: give from 1 to {MOST_DATES}.")
    with ExitStack() as stack:
        chosen = [(given, inputs.bands_before) for given in inputs.before] + [(inputs.after, inputs.bands_after)]
        sources = [
            stack.enter_context(open_source(given, bands=bands, nodata=inputs.nodata, feedback=feedback))
            for given, bands in chosen
        ]
        if inputs.is_series:
            sources = _without_repeats_of_last(sources, feedback)
        lead = sources[-1 if inputs.is_series else 0]  # the image whose CRS the results take
        anchor = next((source for source in (lead, *sources) if not source.placement.is_plain), lead)
        plain = anchor.placement.is_plain
        unplaced = tuple(i for i, source in enumerate(sources) if source.placement.is_plain and not plain)
        sources = [_located(source, anchor, feedback) for source in sources]
        canvas = own_grid(anchor) if plain or unplaced or inputs.is_series else coarser_grid(*sources)
        exclude = None
        if inputs.exclude is not None:
            exclude = open_mask(inputs.exclude, canvas.crs)
            stack.callback(exclude.close)
            if isinstance(exclude, RasterMask) and exclude.source.placement.is_plain:
                exclude = RasterMask(laid_over(exclude.source, anchor))
        reader = Reader(tuple(View(source, canvas) for source in sources), exclude, inputs.is_series)
        runner = stack.enter_context(Runner(feedback))
        # An image laid over another may belong anywhere on it, so the grid stays whole until it is matched.
        reader = _cut(reader, canvas, inputs.extent, to_overlap=not unplaced)
        yield Opened(GridScene(reader, runner, canvas, placed=not plain), inputs.extent, unplaced)


def _without_repeats_of_last(sources: list[Source], feedback: Feedback) -> list[Source]:
    after = sources[-1]
    history = [source for source in sources[:-1] if (source.path, source.bands) != (after.path, after.bands)]
    if not history:
        raise InputError(f"The history holds only {after.label}, the image under test: add an earlier image.")
    if len(history) < len(sources) - 1:
        feedback.warn(f"{after.label} is the image under test, so it is left out of the history.")
    return [*history, after]


def _located(source: Source, anchor: Source, feedback: Feedback) -> Source:
    if source is anchor:
        return source
    if source.placement.is_plain:
        return laid_over(source, anchor)
    if bool(source.placement.crs) != bool(anchor.placement.crs):
        bare, other = (anchor, source) if source.placement.crs else (source, anchor)
        feedback.warn(f"{bare.label} has coordinates but no CRS, so it is taken to share that of {other.label}.")
    return source


def _cut(reader: Reader, canvas: Grid, extent: Extent | None, *, to_overlap: bool = True) -> Reader:
    """The reader on the part of `canvas` where the dates overlap, within the area of interest."""
    *earlier, after = reader.on(canvas).views
    window = canvas.bounds
    overlaps = [view.footprint & after.footprint for view in earlier]
    if not any(overlap.size for overlap in overlaps):
        raise InputError(
            f"{earlier[0].source.label} and {after.source.label} do not overlap: "
            "choose images of one place, and check their CRSs."
        )
    if to_overlap and not canvas.is_plain and not reader.is_series:
        window = overlaps[0]
    if extent is not None:
        window &= extent_window(canvas, extent)
        if not window.size:
            raise InputError("The area of interest lies outside the images' overlap: choose another extent, or none.")
    if min(window.shape) < LEAST_SIDE:
        raise InputError(
            f"The overlap of {earlier[0].source.label} and {after.source.label} is only {window.columns} x "
            f"{window.rows} pixels: choose an area at least {LEAST_SIDE} pixels wide and high."
        )
    return reader.on(canvas.cropped(window))
