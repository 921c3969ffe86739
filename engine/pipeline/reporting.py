"""Gathers what a detector's HTML report shows. Its size does not depend on the scene's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import wording
from ..methods.protocol import Method, Scorer
from ..raster import crs as systems
from ..report.changes import LISTED_REGIONS, OVERVIEW_SIDE, TITLE, ChangeReport, ListedRegion, Mark, Views, render
from ..report.page import Facts
from ..report.totals import Totals
from .composites import NATURAL, STORED, Composites
from .execution.runner import Runner
from .execution.spool import Spool
from .frames import Frame
from .learning import GridScene
from .masking import cloud_shares
from .region_facts import region_facts
from .regions import Region, Regions


def write_report(
    path: str, scene: GridScene, method: Method, regions: Regions, spool: Spool, *, scorer: Scorer, align: bool
) -> None:
    every = list(regions)
    listed, kinds = every[:LISTED_REGIONS], [region.kind for region in every]
    totals = Totals(((kind, False, region.area) for kind, region in zip(kinds, every)), bool(scene.grid.crs))
    composites, whole = Composites.of(scene.before, scene.after), Frame.whole(scene.bounds, OVERVIEW_SIDE)
    colours = composites.name_for(next(iter(totals.by_kind), ""))
    overview = whole.pictures(composites.views[colours], scene.runner)
    frames = [Frame.around(region.box, scene.bounds, whole) for region in listed]
    marks, masks, centres = _trace(regions, kinds, spool, scene.runner, whole, list(zip(listed, frames)))
    entries = []
    for region, kind, frame, mask, centre in zip(listed, kinds, frames, masks, centres):
        name = composites.name_for(kind)
        if frame.factor == whole.factor and name == colours:
            before, after = (picture[frame.window.within(whole.window)] for picture in overview)
        else:
            before, after = frame.pictures(composites.views[name], scene.runner)
        top, left = np.add(np.unravel_index(mask.argmax(), mask.shape), (frame.window.top, frame.window.left))
        position = left * frame.factor / scene.bounds.columns, top * frame.factor / scene.bounds.rows
        fields = {
            **vars(region),
            **region.sizes,
            "area_m2": region.area,
            "log10_nfa": -region.score if scorer.is_nfa else None,
        }
        x, y = scene.grid.to_map(*np.array(centre)[:, None])
        facts = [*region_facts(fields, (x[0], y[0]), scene.grid), *[("Shown in", name.lower())] * (name != colours)]
        entries.append(ListedRegion(region.rank, kind, position, facts, Views(before, after, [Mark(mask, kind)])))
    details = {
        "Alignment": list(_alignment(scene, align)),
        "Settings": [*_settings(method, regions.threshold), *scorer.decisions],
    }
    inputs, figures = scene_facts(scene, colours), list(_figures(regions, scene))
    report = ChangeReport(TITLE, inputs, figures, totals, Views(*overview, marks), entries, len(regions), details)
    Path(path).write_text(render(report), encoding="utf-8", errors="replace")


def scene_facts(scene: GridScene, colours: str) -> Facts:
    """`colours` names the overview's composite."""
    *earlier, later = (view.source.name for view in scene.reader.views)
    before = earlier[-1] if len(earlier) == 1 else f"{earlier[-1]} (shown), and {len(earlier) - 1} more"
    grid = f"{scene.bounds.columns:,} × {scene.bounds.rows:,} pixels"
    if scene.pixel_size is not None:
        grid += f" of {wording.length(scene.pixel_size)}, in {systems.reference(scene.grid.crs).GetName()}"
    bands = [date.summary() for date in scene.descriptions[-2:]]
    facts = [("Before", before), ("Read as", bands[0]), ("After", later), ("Read as", bands[1]), ("Grid", grid)]
    return facts + [("Shown in", colours.lower())] * (colours not in (NATURAL, STORED))


def _figures(regions: Regions, scene: GridScene) -> Iterator[tuple[str, str]]:
    yield "Regions", f"{len(regions):,}"
    yield "Changed area", wording.area(regions.area, bool(scene.grid.crs))
    yield "Of the compared ground", f"{regions.percent:.2f} %"
    yield "Compared ground", wording.area(regions.valid_area, bool(scene.grid.crs))
    if any(view.clouds for view in scene.reader.views):
        yield "Cloud and shadow, left out (hatched)", f"{100 * sum(cloud_shares(scene)):.1f} %"


def _trace(
    regions: Regions, kinds: list[str], spool: Spool, runner: Runner, whole: Frame, chips: list[tuple[Region, Frame]]
) -> tuple[list[Mark], list[np.ndarray], list[tuple[int, int]]]:
    """The overview's marks, each chip's mask, and each region's pixel (x, y) nearest to the middle of its box."""
    marks = [Mark(np.zeros(whole.window.shape, bool), kind) for kind in dict.fromkeys(kinds)]
    by_rank = np.array(["", *kinds])
    members = [by_rank == mark.kind for mark in marks]
    masks = [np.zeros(frame.window.shape, bool) for _, frame in chips]
    nearest = [(math.inf, 0, 0)] * len(chips)
    tiles = spool.tiles if chips else []
    for tile, ranks in zip(tiles, runner.stream(lambda tile: regions.ranked(tile, spool).ranks(), tiles)):
        for mark, is_member in zip(marks, members):
            whole.mark(mark.mask, tile, is_member[ranks])
        for index, (region, frame) in enumerate(chips):
            box, part = region.box, region.box & tile
            if part.size and (own := ranks[part.within(tile)] == region.rank).any():
                frame.mark(masks[index], part, own)
                y, x = np.argwhere(own).T + np.array([[part.top], [part.left]])
                distance = np.hypot(x - (box.left + box.columns // 2), y - (box.top + box.rows // 2))
                best = distance.argmin()
                nearest[index] = min(nearest[index], (distance[best], int(x[best]), int(y[best])))
    return marks, masks, [(x, y) for _, x, y in nearest]


def _alignment(scene: GridScene, align: bool) -> Iterator[tuple[str, str]]:
    found, corrections = scene.alignment, max(len(view.corrections) for view in scene.reader.views)
    if found is None:
        if corrections:
            yield "Outcome", "Corrected by the method's own matches: see the log."
        else:
            cause = "No trustworthy match was found" if align else "Turned off"
            yield "Outcome", f"{cause}, so the images were compared as they lie."
        return
    yield "Outcome", "Corrected." if found.needed else "The images already lined up."
    if scene.reader.is_series:
        yield "Measured on", scene.before.source.name
    elif corrections > found.needed:
        yield "Then", "Refined by the method's own matches: see the log."
    if not found.needed:
        return
    yield "Shift", f"{found.shift[0]:+.2f}, {found.shift[1]:+.2f} pixels"
    yield "Rotation", f"{found.rotation:+.2f}°"
    yield "Scale", f"{found.scale:.4f}"
    yield "Residual", f"{found.residual:.2f} pixels"
    yield "Tie points", f"{len(found.tie_points):,}"


def _settings(method: Method, threshold: float) -> Facts:
    rows = [("Algorithm", method.name), ("Score threshold used", wording.number(threshold, 4))]
    for name, _, spec in method.specs():
        value = getattr(method, name)
        if value is None:
            value = "default"
        elif spec.choices is not None:
            value = spec.choices[value]
        elif spec.kind is bool:
            value = "yes" if value else "no"
        elif spec.file_filter:  # reports are passed on, and need not show their author's folders
            value = Path(value).name
        rows.append((spec.label, wording.number(value, 6) if isinstance(value, float) else str(value)))
    return rows
