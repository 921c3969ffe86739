"""The settings of `reconstruction` and `series`, what they learn of a scene, and their scores."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError
from ...image import Image, Tile, gaussian_radius
from ...settings import setting
from ...window import Window
from ..protocol import Method, Scene, Scorer, Scores
from .comparison import Comparison, ComparisonSettings, Residuals
from .guide import Guide, dates_of
from .noise import bandwidth, chi_square, log10_nfa, noise_variances

EARLIER, LATER = 0, -1  # indices into `dates_of`
RASTERS = {LATER: "reconstructed", EARLIER: "reconstructed_before"}
# Side and margin, in pixels, by the cost of a pixel. The margin widens the search for neighbours.
TILINGS = ((32, 512, 128), (128, 256, 128), (400, 256, 64), (math.inf, 256, 0))
MAX_CHANCE = 1e-3  # of one test's false alarm: in a tiny scene, ε alone would allow every pixel
PROBE_SIDE, PROBES, PROBED_TILES = 48, 60, 12


def _epsilon(default: float) -> Any:
    return setting(
        default,
        "False alarms allowed",
        "ε: pixels that Gaussian noise may mark in the whole scene, though never more than one test in a thousand. "
        "Real ground gives more: try 1e-10 or 1e-30 to keep only the strongest changes.",
        low=1e-300,
        high=1e9,
    )


def _patch_size(default: int) -> Any:
    return setting(default, "Patch size (pixels)", "The side of a patch: an odd number.", low=1, high=21)


def _patch_step(default: int) -> Any:
    return setting(
        default,
        "Patch spacing (pixels)",
        "Patches are rebuilt this far apart, up to their size. 1 rebuilds them all, as the paper does.",
        low=1,
        high=21,
    )


def _smoothing(default: float) -> Any:
    return setting(
        default,
        "Smoothing (pixels)",
        "σ of the Gaussian that averages the error before it is tested. 0 tests single pixels, as the paper does.",
        low=0,
        high=20,
    )


@dataclass(frozen=True)
class _CrossReconstruction(Method):
    epsilon: float = _epsilon(100.0)
    max_shift: int = setting(
        0,
        "Local shift tolerated (pixels)",
        "t_max: how far parallax or poor alignment may move the ground. At 2 the run takes about ten times as long.",
        low=0,
        high=4,
    )
    patch_size: int = _patch_size(9)
    patch_step: int = _patch_step(3)
    smoothing: float = _smoothing(2.0)
    neighbours: int = setting(5, "Neighbours", "K: how many similar patches rebuild each patch.", low=1, high=32)
    central_weight: float = setting(
        0.1,
        "Weight of the patch itself",
        "λ: it lets a patch that resembles no other rebuild itself, so that an oddity is not taken for change.",
        low=0,
        high=100,
    )
    exclusion: float = setting(
        6.0, "Nearest neighbour allowed (pixels)", "Neighbours must lie farther away than this.", low=0, high=50
    )
    candidates: int = setting(
        4096,
        "Candidates per tile",
        "How many patches, drawn at random, are searched for neighbours. More give a sharper reconstruction, but "
        "let a large change rebuild itself.",
        low=64,
        high=65_536,
    )
    discount_mismatch: bool = setting(
        True,
        "Allow for poor neighbours",
        "Expect a larger error where the neighbours fail to rebuild even the image in which they were found.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.patch_size % 2 == 0:
            raise InputError(f"The setting 'patch_size' (Patch size) must be an odd number, not {self.patch_size}.")

    @property
    def settings(self) -> ComparisonSettings:
        settings = ComparisonSettings(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ComparisonSettings)}
        )
        return dataclasses.replace(settings, patch_step=min(self.patch_step, self.patch_size))

    def _scorer(self, scene: Scene, guides: dict[int, Guide]) -> ReconstructionScorer:
        """`guides` holds u for each date that is rebuilt."""
        sample = scene.sample()
        side, margin = self.tiling(sample[0], list(guides))
        widths = scene.map(lambda target: self._bandwidth(sample, guides[target], target), guides)

        def probe(task: tuple[Window, list[Window]]) -> list[list[Residuals]]:
            # The noise depends on how widely neighbours are sought, so it is measured in real tiles.
            tile, found = scene.read(task[0], margin), []
            for (target, guide), h in zip(guides.items(), widths):
                comparison = Comparison(tile, guide, target, self.settings)
                found.append([comparison.errors(_inside(window, tile), h) for window in task[1]])
            return found

        probed = scene.map(probe, _probes(sample, guides[LATER], scene.bounds, side))
        directions = [
            Direction(guide, target, h, noise_variances([errors for found in probed for errors in found[index]]))
            for index, ((target, guide), h) in enumerate(zip(guides.items(), widths))
        ]
        tests = scene.valid_pixels * len(directions)
        return ReconstructionScorer(self.settings, tuple(directions), tests, self.epsilon, side, margin)

    def tiling(self, tile: Tile, targets: Sequence[int]) -> tuple[int, int]:
        """The side and margin of tiles that rebuild the dates `targets`, in bounded memory."""
        dates = dates_of(tile)
        # A band that is rebuilt is copied several times; one that only guides is held once.
        cost = sum(len(date.values) for date in dates) + 2 * sum(len(dates[target].values) for target in targets)
        side, margin = next((side, margin) for most, side, margin in TILINGS if cost <= most)
        return side, max(margin, gaussian_radius(self.smoothing) + self.patch_size)

    def _bandwidth(self, sample: Sequence[Tile], guide: Guide, target: int) -> float:
        tiles = sample[:: len(sample) // 8 + 1]
        found = [Comparison(tile, guide, target, self.settings).nearest_distances(2000 // len(tiles)) for tile in tiles]
        return bandwidth(np.concatenate(found))


@dataclass(frozen=True)
class Reconstruction(_CrossReconstruction):
    name: ClassVar[str] = "reconstruction"
    extra_rasters: ClassVar[tuple[str, ...]] = tuple(RASTERS.values())

    def learn(self, scene: Scene) -> ReconstructionScorer:
        sample = scene.sample()
        return self._scorer(scene, {LATER: Guide.learn(sample, [EARLIER]), EARLIER: Guide.learn(sample, [LATER])})


@dataclass(frozen=True)
class Series(_CrossReconstruction):
    name: ClassVar[str] = "series"
    takes_history: ClassVar[bool] = True
    extra_rasters: ClassVar[tuple[str, ...]] = (RASTERS[LATER],)

    epsilon: float = _epsilon(1.0)
    patch_size: int = _patch_size(3)
    patch_step: int = _patch_step(1)
    smoothing: float = _smoothing(1.0)
    skip_transients: bool = setting(
        True,
        "Skip passing clouds",
        "Treat as a gap any earlier date that is far brighter or darker than the pixel usually is, if a later date "
        "of the history is usual again.",
    )

    def learn(self, scene: Scene) -> ReconstructionScorer:
        guide = Guide.learn(scene.sample(), _informative_dates(scene), skip_transients=self.skip_transients)
        return self._scorer(scene, {LATER: guide})


def _informative_dates(scene: Scene) -> list[int]:
    """The history without its empty dates, and without copies of the image under test, which would hide change."""
    sample = scene.sample()
    seen = [date for date in range(len(sample[0].history)) if any(tile.history[date].valid.any() for tile in sample)]
    copies = [date for date in seen if all(_is_copy(tile.history[date], tile.after) for tile in sample)]
    if copies == seen:
        scene.feedback.warn("The history holds only copies of the image under test: add an earlier image.")
        return seen
    for date in copies:
        scene.feedback.warn(f"Image {date + 1} of the history is a copy of the image under test, so it is left out.")
    return [date for date in seen if date not in copies]


def _is_copy(image: Image, original: Image) -> bool:
    if image.values.shape != original.values.shape:
        return False
    return np.array_equal(image.values[:, image.valid], original.values[:, image.valid])


def _probes(sample: Sequence[Tile], guide: Guide, bounds: Window, side: int) -> list[tuple[Window, list[Window]]]:
    """Small windows of valid ground from all over the sample, grouped by the tile that holds them."""
    by_tile: dict[Window, list[Window]] = {}
    for piece in sample:
        valid = np.logical_or.reduce([dates_of(piece)[date].valid for date in guide.dates])
        rows, columns = (range(start // side * side, end, side) for start, end in _spans(piece.window))
        for core in (Window(top, left, side, side) & bounds for top in rows for left in columns):
            for window in (core & piece.window).tiles(PROBE_SIDE):
                if valid[window.within(piece.window)].any():
                    by_tile.setdefault(core, []).append(window)
    random = np.random.default_rng(0)
    cores = _some(list(by_tile), PROBED_TILES, random)
    chosen = set(_some([window for core in cores for window in by_tile[core]], PROBES, random))
    tasks = [(core, [window for window in by_tile[core] if window in chosen]) for core in cores]
    return [task for task in tasks if task[1]]


def _spans(window: Window) -> tuple[tuple[int, int], tuple[int, int]]:
    return (window.top, window.bottom), (window.left, window.right)


def _some(windows: list[Window], count: int, random: np.random.Generator) -> list[Window]:
    return [windows[index] for index in random.permutation(len(windows))[:count]]


def _inside(window: Window, tile: Tile) -> Window:
    return Window(window.top - tile.window.top, window.left - tile.window.left, *window.shape)


@dataclass(frozen=True, eq=False)
class Direction:
    guide: Guide  # u
    target: int  # v
    h: float
    variances: np.ndarray  # σ², for each band of v


@dataclass(eq=False)
class ReconstructionScorer(Scorer):
    settings: ComparisonSettings
    directions: tuple[Direction, ...]
    tests: int
    epsilon: float
    tile_side: int = 512
    margin: int = 0
    is_nfa: bool = True
    max_threads = 8

    def score(self, tile: Tile) -> Scores:
        core = tile.core.within(tile.window)
        score, rasters = np.full(tile.window.shape, -np.log10(self.tests), np.float32), {}
        for direction in self.directions:
            comparison = Comparison(tile, direction.guide, direction.target, self.settings)
            errors = comparison.errors(_inside(tile.core, tile), direction.h)
            statistic = chi_square(errors, direction.variances, self.settings.discount_mismatch)
            score[core] = np.maximum(score[core], -log10_nfa(statistic, len(direction.variances), self.tests))
            rasters[RASTERS[direction.target]] = _reconstructed(dates_of(tile)[direction.target], errors.residual, core)
        return Scores(score, rasters)

    def threshold(self, scores: np.ndarray) -> float:
        return math.log10(1 / min(self.epsilon, MAX_CHANCE * self.tests))


def _reconstructed(image: Image, residual: np.ndarray, core: tuple[slice, slice]) -> np.ndarray:
    """Eq. 5, in the image's own units."""
    values, gain = image.values.copy(), (image.stretch.high - image.stretch.low) / 255
    values[(..., *core)] -= np.moveaxis(residual * gain, 2, 0)
    return values
