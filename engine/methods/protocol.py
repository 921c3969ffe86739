"""What a method gives the pipeline, and what it may ask of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Callable, ClassVar, Protocol

import numpy as np

from ..alignment.estimate import Alignment
from ..bands import Description
from ..feedback import Feedback
from ..image import PixelSource, Tile
from ..settings import Settings
from ..threads import Item, Outcome
from ..window import Window

# Pixels of a network. Within this, neither date's georeferencing is plainly wrong, and what is new is drawn, and
# labelled, where the later image shows it.
SLIGHT_SHIFT = 16


class Scene(Protocol):
    """The images on the common grid. Points are (x, y) = (column, row), with pixel centres on whole numbers."""

    @property
    def bounds(self) -> Window:
        """The common grid, from (0, 0)."""

    @property
    def pixel_size(self) -> float | None:
        """In metres, or None without a CRS."""

    @property
    def valid_pixels(self) -> int:
        """How many pixels can be compared; estimated in a large scene."""

    @property
    def cloud_share(self) -> float:
        """Of the ground that was left out as cloud or shadow."""

    @property
    def before(self) -> PixelSource: ...

    @property
    def after(self) -> PixelSource: ...

    @property
    def descriptions(self) -> tuple[Description, ...]:
        """Of each date, the later one last. Every `Image` carries its own too."""

    @property
    def alignment(self) -> Alignment | None:
        """What automatic alignment found, if it has run."""

    @property
    def feedback(self) -> Feedback: ...

    def read(self, core: Window, margin: int = 0) -> Tile:
        """`core` and its margin, cut at the scene's edges."""

    def sample(self) -> list[Tile]:
        """Tiles with valid pixels, about a megapixel in all: a small scene whole, or pieces from all over it."""

    def moved(self, matrix: np.ndarray) -> Scene:
        """This scene with its later image resampled: point p shows what lay at `matrix` (2 x 3) @ (p, 1)."""

    def slight_correction(self, limit: float) -> np.ndarray | None:
        """If the later image was moved, by at most `limit` pixels: 2 x 3, from where a point lies to where it lay."""

    def with_earlier_moved(self, registered: Scene, limit: float) -> Scene:
        """`registered` is this scene corrected. If only slightly, the earlier image is moved in place of the later."""

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """`function` of each item, on local threads, in order. It raises when the user cancels. Do not nest it."""


@dataclass(frozen=True, eq=False)
class Scores:
    """A tile's results, margin included. The pipeline cuts out the core and blanks invalid pixels."""

    score: np.ndarray  # higher is more surely changed
    rasters: Mapping[str, np.ndarray] = field(default_factory=dict)  # (bands, rows, columns) each
    # Structured arrays: `x` and `y` on the common grid, then numeric fields. Points outside the core are dropped.
    points: Mapping[str, np.ndarray] = field(default_factory=dict)
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)  # (rows, columns) each: see `kinds`


class Scorer:
    """What a method learnt of a scene. It travels to Dask workers, so it holds only plain data and arrays."""

    margin: int = 0  # pixels of context needed on each side of a tile
    tile_side: int = 512  # a multiple of 256
    is_nfa: bool = False  # the score is -log10 NFA
    min_pixels: int = 0  # the smallest region kept where the user sets no area
    max_threads: int | None = None  # of one computer, where a tile takes much memory
    decisions: tuple[tuple[str, str], ...] = ()  # what was chosen for the user, as topic and sentence

    def score(self, tile: Tile) -> Scores:
        """A pure function, called from many threads."""
        raise NotImplementedError

    @property
    def known_threshold(self) -> float | None:
        """The threshold, where it does not depend on the scores. Tiles are then labelled as they are scored."""
        return None

    def threshold(self, scores: np.ndarray) -> float:
        """The score above which a pixel has changed, given a regular sample of the scene's valid scores."""
        if self.known_threshold is None:
            raise NotImplementedError
        return self.known_threshold


@dataclass(frozen=True)
class Method(Settings):
    """A method's settings, declared with `setting`."""

    name: ClassVar[str]
    takes_history: ClassVar[bool] = False  # several earlier dates, in `Tile.history`
    takes_examples: ClassVar[bool] = False  # see `taught`
    surroundings: ClassVar[int] = 0  # pixels around an area of interest that it learns from too
    extra_rasters: ClassVar[tuple[str, ...]] = ()  # the names in `Scores.rasters`
    extra_points: ClassVar[tuple[str, ...]] = ()  # the names in `Scores.points`

    def files(self) -> list[str]:
        """The files that the settings name."""
        return [str(value) for name, _, spec in self.specs() if spec.file_filter and (value := getattr(self, name))]

    def reads_by_role(self) -> bool:
        """Whether it gets the bands that the dates share. A user's model gets them all, as in its training."""
        return not self.files()

    def register(self, scene: Scene, align: Callable[[], Scene] | None) -> Scene:
        """Line the dates up. `align` gives the automatically aligned scene; it is None when alignment is off."""
        return align() if align else scene

    def learn(self, scene: Scene) -> Scorer:
        """Learn what is scene-wide, from a bounded sample."""
        raise NotImplementedError

    def taught(self, scorer: Scorer, scene: Scene, examples: np.ndarray) -> Scorer:
        """The scorer, corrected by the user's verdicts: `verdicts.EXAMPLE` records."""
        raise NotImplementedError
