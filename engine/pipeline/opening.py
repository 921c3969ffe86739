"""Opens the images, and puts them on the common grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..bands.names import typed_names
from ..errors import InputError
from ..feedback import Feedback
from ..raster.grid_choice import coarser_grid, laid_over, native_grid
from ..raster.inputs import RasterLike, open_source
from ..raster.masks import RasterMask, open_exclusion, own_flags
from ..raster.products import is_band_of_product
from ..raster.source import Source
from ..raster.view import View
from .alignment import align_scene, trust_georeferencing
from .common_grid import Extent, cropped_to_overlap, widened
from .describing import in_order_of_date, on_shared_bands, settled, tell
from .exclusion import check_exclusion
from .execution.runner import Runner
from .learning import GridScene
from .masking import without_clouds
from .reading import TileReader
from .unpacking import with_images_unpacked

MAX_DATES = 1000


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
    band_names: str | Sequence[str] = ""  # see `bands.names.typed_names`
    # Off, the bands are those that a trained model expects: all of them, as the files hold them.
    by_role: bool = False
    any_order: bool = False  # `before` is only a reference, and may be the later date
    surroundings: int = 0  # pixels around `extent` that are opened too: see `GridScene.of_interest`


@dataclass(frozen=True)
class OpenedScene:
    """The scene as the georeferencing has it, and what is needed to align it."""

    scene: GridScene
    extent: Extent | None
    ungeoreferenced: tuple[int, ...]  # the dates that lack georeferencing while another has it
    flags: tuple[RasterMask | None, ...]  # each date's own quality band

    @property
    def files(self) -> list[str]:
        reader = self.scene.reader
        masks = reader.exclude.files if reader.exclude else ()
        return [*masks, *(path for source in reader.sources for path in (source.path, *source.files))]

    def unpacked(self, scratch: Path, stack: ExitStack) -> OpenedScene:
        """For a run on this computer that reads the images several times. `stack` closes them."""
        return replace(self, scene=with_images_unpacked(self.scene, scratch, stack))

    def without_clouds(self, runner: Runner) -> OpenedScene:
        """`runner` searches the blocks, and may be a cluster's."""
        return replace(self, scene=without_clouds(self.scene, self.flags, runner))

    def trusted(self) -> GridScene:
        """The scene with no alignment."""
        return trust_georeferencing(self.scene, self.ungeoreferenced)

    def aligned(self, *, local: bool = False, runner: Runner | None = None) -> GridScene:
        """The scene after automatic alignment. `runner` reads large images, and may be a cluster's."""
        return align_scene(self.scene, self.extent, self.ungeoreferenced, local=local, runner=runner)


@contextmanager
def open_scene(inputs: Inputs, feedback: Feedback) -> Iterator[OpenedScene]:
    """Files stay open, and threads alive, until the context ends."""
    if not 1 <= len(inputs.before) <= MAX_DATES:
        raise InputError(f"{len(inputs.before)} earlier images were given: give from 1 to {MAX_DATES}.")
    with ExitStack() as stack:
        runner = stack.enter_context(Runner(feedback))
        whole = _open_dates(inputs, stack, runner)
        sources = _compared(whole, inputs, stack, feedback)
        lead = sources[-1 if inputs.is_series else 0]  # the image whose CRS the results take
        anchor = next((source for source in (lead, *sources) if not source.georeferencing.is_pixel_space), lead)
        plain = anchor.georeferencing.is_pixel_space
        ungeoreferenced = tuple(
            i for i, source in enumerate(sources) if source.georeferencing.is_pixel_space and not plain
        )
        sources = [_located(source, anchor, feedback) for source in sources]
        canvas = native_grid(anchor) if plain or ungeoreferenced or inputs.is_series else coarser_grid(*sources)
        exclude = None
        if inputs.exclude is not None:
            exclude = open_exclusion(inputs.exclude, canvas.crs)
            stack.callback(exclude.close)
            if isinstance(exclude, RasterMask) and exclude.source.georeferencing.is_pixel_space:
                exclude = replace(exclude, source=laid_over(exclude.source, anchor))
        # An image that is not yet placed lies anywhere under the mask.
        views = [
            View(source, canvas, exclude=None if i in ungeoreferenced else exclude) for i, source in enumerate(sources)
        ]
        reader = TileReader(tuple(views), exclude, inputs.is_series)
        stack.push(runner)  # its threads must stop before the files close
        # An image laid over another may belong anywhere on it, so the grid stays whole until it is matched.
        reader = cropped_to_overlap(reader, canvas, inputs.extent, to_overlap=not ungeoreferenced)
        extent, area = inputs.extent, None
        if extent and inputs.surroundings:
            extent, area = widened(extent, canvas, inputs.surroundings), extent
            reader = cropped_to_overlap(reader, canvas, extent, to_overlap=not ungeoreferenced)
        reader = settled(reader)
        tell(reader, feedback)
        if inputs.exclude is not None:
            check_exclusion(reader, inputs.exclude, runner)
        scene = GridScene(reader, runner, canvas, georeferenced=not plain, area=area)
        flags = tuple(_placed_flags(*date, stack) for date in zip(whole, sources))
        yield OpenedScene(scene, extent, ungeoreferenced, flags)


class _Notes(Feedback):
    """Holds what a thread has to say, so that the log keeps the order of the dates."""

    def __init__(self) -> None:
        self._notes: list[tuple[bool, str]] = []

    def info(self, message: str) -> None:
        self._notes.append((False, message))

    def warn(self, message: str) -> None:
        self._notes.append((True, message))

    def pass_on(self, feedback: Feedback) -> None:
        for is_warning, message in self._notes:
            (feedback.warn if is_warning else feedback.info)(message)


def _open_dates(inputs: Inputs, stack: ExitStack, runner: Runner) -> list[Source]:
    names, feedback = typed_names(inputs.band_names), runner.feedback
    dates = [(given, inputs.bands_before, names[0]) for given in inputs.before]
    dates.append((inputs.after, inputs.bands_after, names[-1]))
    opener = partial(open_source, nodata=inputs.nodata, keep_classes=inputs.by_role)

    def opened(date: tuple[RasterLike, Sequence[int] | None, list[str]]) -> tuple[Source, _Notes]:
        return opener(date[0], bands=date[1], band_names=date[2], feedback=(notes := _Notes())), notes

    sources = []
    for source, notes in runner.stream(opened, dates):
        sources.append(stack.enter_context(source))
        notes.pass_on(feedback)
    _check_names(sources, [typed for _, _, typed in dates], len(names) == 2, feedback)
    if inputs.is_series:
        sources = _without_repeats_of_last(sources, feedback)
    for source in {source.path: source for source in (sources[0], sources[-1])}.values():
        if is_band_of_product(source):
            feedback.warn(
                f"{source.label} is one band of a product: 'Stack a product' (stack) joins it with the others."
            )
            break
    return sources if inputs.any_order else in_order_of_date(sources, inputs.is_series, feedback)


def _placed_flags(whole: Source, placed: Source, stack: ExitStack) -> RasterMask | None:
    flags = own_flags(replace(whole, georeferencing=placed.georeferencing))
    if flags:
        stack.callback(flags.close)
    return flags


def _compared(sources: list[Source], inputs: Inputs, stack: ExitStack, feedback: Feedback) -> list[Source]:
    if not inputs.by_role:
        return sources
    chosen = [bool(inputs.bands_before)] * (len(sources) - 1) + [bool(inputs.bands_after)]
    return [stack.enter_context(source) for source in on_shared_bands(sources, chosen, feedback)]


def _check_names(sources: list[Source], names: list[list[str]], one_list_each: bool, feedback: Feedback) -> None:
    unfit = [(source, typed) for source, typed in zip(sources, names) if typed and not source.is_named_by_user]
    for source, typed in unfit[:1]:
        fault = f"{len(typed)} band names were given, but {source.label} has {len(source.bands)} band(s)"
        if one_list_each or len(unfit) == len(sources):
            raise InputError(f"{fault}: name every band in order, with '|' between the two dates' if they differ.")
        feedback.warn(f"{fault}, so they are not used for it.")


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
    if source.georeferencing.is_pixel_space:
        return laid_over(source, anchor)
    if bool(source.georeferencing.crs) != bool(anchor.georeferencing.crs):
        bare, other = (anchor, source) if source.georeferencing.crs else (source, anchor)
        feedback.warn(f"{bare.label} has coordinates but no CRS, so it is taken to share that of {other.label}.")
    return source
