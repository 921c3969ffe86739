"""What each kind of evidence gives the fusion."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ....image import Tile
from ....lazy import cv2
from ..imagery import Imagery
from ..pair import Pair

RATIO_WEIGHT = 3.0  # log-odds for each factor of e by which a measure passes its limit
CONTEXT = 21  # pixels


@dataclass(frozen=True, eq=False)
class Finding:
    """Arrays are float32 (rows, columns)."""

    # By name. Each is about the log-odds that its measure alone gives: 0 at the limit of what counts as change.
    planes: Mapping[str, np.ndarray]
    # A kind of change, and where a change would be of that kind. The first that holds at a pixel names it.
    kinds: Sequence[tuple[str, np.ndarray]] = ()
    sizes: Mapping[str, np.ndarray] = field(default_factory=dict)  # see `kinds.AMOUNTS` and `kinds.CATEGORIES`

    def part(self, cut: tuple[slice, slice]) -> Finding:
        planes, sizes = ({name: plane[cut] for name, plane in named.items()} for named in (self.planes, self.sizes))
        return Finding(planes, [(kind, where[cut]) for kind, where in self.kinds], sizes)


def planes_of(findings: Iterable[Finding]) -> dict[str, np.ndarray]:
    return {name: plane for found in findings for name, plane in found.planes.items()}


class Evidence:
    """What one kind of evidence learnt of a scene. It travels to Dask workers, so it holds only plain data."""

    # Relative evidence needs unchanged ground to learn from. It is shown only what the other evidence leaves.
    is_relative: ClassVar[bool] = False
    events: ClassVar[tuple[str, ...]] = ()  # its planes that, above 0, keep ground from relative evidence
    margin: ClassVar[int] = 16  # pixels of context
    reach: ClassVar[int] = 0  # pixels of `Pair.surroundings` that it reads, if they are more
    max_threads: ClassVar[int | None] = None  # see `Scorer.max_threads`
    doubt: str = ""  # why its result may be wrong, as a sentence

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        raise NotImplementedError

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Evidence:
        raise NotImplementedError

    def describe(self) -> str:
        """A phrase for the log."""
        raise NotImplementedError

    def weigh(self, pair: Pair) -> Finding:
        """A pure function, called from many threads."""
        raise NotImplementedError


def beyond(values: np.ndarray, limit: float | np.ndarray, step: float) -> np.ndarray:
    """Log-odds that rise by about 1 for each `step` past `limit`, and more slowly far from it."""
    excess = (values - limit) * np.float32(1 / step)
    return excess / np.sqrt(1 + np.abs(excess) * np.float32(1 / 4))


def around(plane: np.ndarray, tile: Tile) -> np.ndarray:
    """The mean of the valid pixels near each: events are wide, and noise is not."""
    size, plane = (CONTEXT, CONTEXT), plane.clip(-4, 4)
    if tile.valid.all():
        return cv2.blur(plane, size)
    weight = tile.valid.astype(np.float32)
    return cv2.blur(plane * weight, size) / np.maximum(cv2.blur(weight, size), 1e-3)
