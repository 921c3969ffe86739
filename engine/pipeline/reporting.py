"""Gathers what a detector's HTML report shows."""

from __future__ import annotations

from ..methods.protocol import Method
from .regions import Regions
from .scene import GridScene
from .spool import Spool


def write_report(path: str, scene: GridScene, method: Method, regions: Regions, spool: Spool, *, is_nfa: bool) -> None:
    # HOOK for the report: regions[i] is a Region; regions.ranks(tile, spool.score(tile)) for tile in spool.tiles gives
    # the mask; scene.before / scene.after are Layers; scene.grid, scene.alignment, scene.runner, method.as_dict().
    raise NotImplementedError
