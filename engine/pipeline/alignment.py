"""Lines the dates of a scene up with each other."""

from __future__ import annotations

from dataclasses import replace

from ..alignment.estimate import Alignment, estimate_alignment
from ..errors import InputError
from .common_grid import Extent, cropped_to_overlap
from .execution.runner import Runner
from .learning import GridScene


def trust_georeferencing(scene: GridScene, ungeoreferenced: tuple[int, ...]) -> GridScene:
    """The scene with no alignment. `ungeoreferenced` indexes the dates that were laid over a georeferenced one."""
    for index in ungeoreferenced:
        _assume_same_grid(scene, index, "set alignment to automatic")
    return scene


def align_scene(
    scene: GridScene,
    extent: Extent | None,
    ungeoreferenced: tuple[int, ...],
    *,
    local: bool = False,
    runner: Runner | None = None,
) -> GridScene:
    """The scene after automatic alignment. Where that finds no match, it warns and trusts the georeferencing."""
    reader = scene.reader
    last = len(reader.views) - 1
    pairs = [(0, 1)]
    if reader.is_series or ungeoreferenced == (0,):
        pairs = [(last, earlier) for earlier in range(last)]
    found: Alignment | None = None
    for fixed, moving in pairs:
        views = scene.stretched.views
        georeferenced = scene.georeferenced and moving not in ungeoreferenced
        found = estimate_alignment(
            views[fixed],
            views[moving],
            georeferenced=georeferenced,
            local=local,
            map=scene.map,
            cluster=runner.map if runner else None,
        )
        label = views[moving].source.label
        if found is not None:
            scene.feedback.info(f"Alignment of {label}: {found.describe()}")
            if found.needed:
                reader = reader.with_view(moving, reader.views[moving].corrected(found.warp))
        elif moving in ungeoreferenced:
            _assume_same_grid(scene, moving, "no trustworthy match was found either, so place it by hand")
        else:
            scene.feedback.warn(f"No trustworthy match was found to align {label}, so it is compared as it lies.")
    if reader is not scene.reader:
        scene = replace(scene, reader=cropped_to_overlap(reader, scene.canvas, extent))
    return scene.with_alignment(found)


def _assume_same_grid(scene: GridScene, index: int, remedy: str) -> None:
    views = scene.reader.views
    source, other = views[index].source, views[0 if index == len(views) - 1 else -1].source
    if source.bounds != other.bounds:
        raise InputError(
            f"{source.label} has no georeferencing and differs in size from {other.label}: "
            f"{remedy}, or georeference it."
        )
    scene.feedback.warn(f"{source.label} has no georeferencing, so it is taken to lie on {other.label}.")
