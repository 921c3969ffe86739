"""Weighs a tile's evidence, fuses it, and names the kind of change at each pixel."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...image import Tile
from ...kinds import KINDS
from ...lazy import cv2
from ...pointwise import by_rows, planes_by_rows
from ...threads import helped
from ...window import Window
from ..protocol import Scorer, Scores
from .correction import Correction
from .edges import square
from .evidence.protocol import Evidence, Finding, planes_of
from .fusion import ROOF_CAUSES, ROOFS_FADE, Fusion
from .imagery import Imagery
from .pair import Pair
from .reduction import enlarged, reduced

SAME = -12.0  # the score of ground whose values are the same on both dates
SPECK_PIXELS = 12
SPECK_AREAS = (0.5, 1.0), (15.0, 12.0)  # pixel sizes, and the square metres of a speck at each
STRIP = 352  # rows of a tile that are weighed at once: its planes take more memory than the network does
MOAT, HALO = 2, 8  # pixels
BUILT_STRUCTURE = -4.0  # where houses are too small to recognise, the least structure of anything built
WANTED_KINDS = {"built": "building", "water": "water", "vegetation": "vegetation", "burn": "burn"}
UNNAMED = {"water": "water gained", "vegetation": "vegetation lost", "burn": "burn"}  # where no evidence names it


@dataclass(frozen=True, eq=False)
class DetectScorer(Scorer):
    imagery: Imagery
    evidence: tuple[Evidence, ...]
    fusion: Fusion
    level: float  # what the sensitivity adds to the threshold
    decisions: tuple[tuple[str, str], ...] = ()
    correction: Correction | None = None  # from the user's examples
    weighed: tuple[Finding, ...] = ()  # of each evidence over the whole scene, if that was done while learning

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "weighed": ()}  # a worker weighs sooner than it would be sent them

    @property
    def limit(self) -> float:
        return self.fusion.offset + self.level

    @property
    def margin(self) -> int:  # type: ignore[override]
        # A multiple of the network's stride, so that every tile meets it in the same phase.
        return -(-max(max(each.margin, each.reach) for each in self.evidence) // 16) * 16 * self.imagery.reduction

    @property
    def tile_side(self) -> int:  # type: ignore[override]
        return 512 if self.margin <= 64 else 1024 if self.margin <= 256 else 2048

    @property
    def max_threads(self) -> int | None:  # type: ignore[override]
        return min(filter(None, (evidence.max_threads for evidence in self.evidence)), default=None)

    @property
    def min_pixels(self) -> int:  # type: ignore[override]
        size = self.imagery.pixel_size if self.imagery.sensors == "optical" else None
        pixels = round(float(np.interp(size, *SPECK_AREAS)) / max(size, 0.35) ** 2) if size else 0
        return max(SPECK_PIXELS, pixels) * self.imagery.reduction**2

    def findings(self, pair: Pair) -> list[Finding]:
        if self.weighed:
            return [found.part(pair.window.slices) for found in self.weighed]
        # What sees furthest takes most memory and time, so it goes first.
        order = sorted(self.evidence, key=lambda each: -max(each.margin, each.reach))
        found = helped(lambda evidence: evidence.weigh(pair), order)
        return [found[order.index(evidence)] for evidence in self.evidence]

    def score(self, tile: Tile) -> Scores:
        factor, whole = self.imagery.reduction, Pair.of(reduced(tile, self.imagery.reduction))
        margin, is_same = -(-max(each.margin for each in self.evidence) // 16) * 16, _is_same(whole)
        is_alone, core = whole.window == whole.core, _box(whole.valid & ~is_same, whole)
        whole, rows = replace(whole, core=core), core.rows if is_alone else STRIP
        planes: dict[str, np.ndarray] = {}
        for top in range(core.top, core.bottom, rows):
            pair = whole.around(Window(top, core.left, rows, core.columns) & core, margin)
            kept = pair.core.grown(1) & pair.window  # enlarging reads around
            for name, plane in self._scored(pair).items():
                if name not in planes:
                    planes[name] = np.zeros(whole.window.shape, plane.dtype)
                planes[name][kept.within(whole.window)] = plane[kept.within(pair.window)]
        planes["score"][is_same] = SAME
        planes = {name: enlarged(plane, factor, tile.valid.shape) for name, plane in planes.items()}
        return Scores(planes.pop("score"), attributes=planes)

    def _scored(self, pair: Pair) -> dict[str, np.ndarray]:
        """The score, the kind, and the sizes that are known."""
        findings = self.findings(pair)
        planes = planes_of(findings)
        score = self.log_odds(planes)
        if self.correction:
            score += self.correction.plane(pair, planes, score - np.float32(self.limit))
        sizes = {name: plane for found in findings for name, plane in found.sizes.items()}
        return {"score": score, **sizes, "kind": self._kinds(findings, score.shape)}

    @property
    def known_threshold(self) -> float:
        return self.limit

    def log_odds(self, planes: dict[str, np.ndarray]) -> np.ndarray:
        def of_rows(rows: slice) -> dict[str, np.ndarray]:
            return self._fused({name: plane[rows] for name, plane in planes.items()})

        score, *of_roofs = planes_by_rows(of_rows, next(iter(planes.values())).shape).values()
        return _with_buildings_apart(score, of_roofs[0], self.fusion.offset) if of_roofs else score

    def _fused(self, planes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The log-odds of any change, and where buildings are to be set apart, of theirs alone."""
        causes = self.fusion.causes(self.imagery, planes)
        if self.imagery.look_for == "built" and "structure" in causes:
            causes["structure"] = np.minimum(causes["structure"], planes["structure"] - BUILT_STRUCTURE)
        fused = {"any": self.fusion.log_odds(causes.values())}
        of_roofs = [causes[name] for name in ROOF_CAUSES if name in causes]
        if 0 < len(of_roofs) < len(causes) and (self.imagery.pixel_size or 0) < ROOFS_FADE[0]:
            fused["roofs"] = self.fusion.log_odds(of_roofs)
        return fused

    def _kinds(self, findings: list[Finding], shape: tuple[int, ...]) -> np.ndarray:
        wanted = WANTED_KINDS.get(self.imagery.look_for, "")
        kinds = np.full(shape, KINDS.index(UNNAMED.get(self.imagery.look_for, "other")), np.uint8)
        for kind, where in reversed([named for found in findings for named in found.kinds]):
            if kind.startswith(wanted):
                kinds[where] = KINDS.index(kind)
        return kinds


def _is_same(pair: Pair) -> np.ndarray:
    """Where both dates have the same values, but for single pixels that do by chance."""
    if pair.before.values.shape != pair.after.values.shape:
        return np.zeros(pair.valid.shape, bool)
    differs = by_rows(lambda before, after: (before != after).any(0), pair.before.values, pair.after.values)
    return cv2.morphologyEx(differs.view(np.uint8), cv2.MORPH_CLOSE, square(3)) == 0


def _box(matters: np.ndarray, pair: Pair) -> Window:
    """The part of the core that needs weighing: the rest is nodata or cloud, or the same on both dates."""
    core = pair.core
    left, top, columns, rows = cv2.boundingRect(cv2.dilate(matters.view(np.uint8), square(5))[core.within(pair.window)])
    # Never empty, since every tile must give every plane; and in the phase of the tile.
    top, left, bottom, right = top // 16 * 16, left // 16 * 16, top + max(rows, 1), left + max(columns, 1)
    return Window.between(core.top + top, core.left + left, core.top + bottom, core.left + right)


def _with_buildings_apart(score: np.ndarray, of_roofs: np.ndarray, limit: float) -> np.ndarray:
    """Other change gives way in a moat around each changed building, and so do the slivers that this leaves of it."""
    roofs = (of_roofs > limit).view(np.uint8)
    moat = cv2.dilate(roofs, square(2 * MOAT + 1)) > 0
    wide = cv2.morphologyEx(((score > limit) & ~moat).view(np.uint8), cv2.MORPH_OPEN, square(2 * MOAT + 3)) > 0
    slivers = (cv2.dilate(roofs, square(2 * HALO + 1)) > 0) & ~wide
    return np.where((moat | slivers) & (roofs == 0), of_roofs, score)
