"""What is learnt of a scene: the dates to use, the tiling, the bandwidth and the noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...image import Image, Tile, gaussian_radius
from ...window import Window
from ..protocol import Scene
from .comparison import Comparison, ComparisonSettings, Residuals
from .guide import Guide, dates_of, stretch_gain
from .noise import bandwidth, noise_variances, variances_of
from .scorer import Direction, ReconstructionScorer, relative_to

# Side and margin, in pixels, by the cost of a pixel. The margin widens the search for neighbours.
TILINGS = ((32, 512, 128), (128, 256, 128), (400, 256, 64), (math.inf, 256, 0))
PROBE_SIDE, PROBES, PROBED_TILES = 48, 60, 12
EXACT_SIDE, SLOW_PIXELS = 256, 250_000


@dataclass(frozen=True)
class Task:
    """One direction: v, its guide u, and what the user has fixed, in the images' own units."""

    target: int
    guide: Guide
    h: float | None
    sigma: float | None


def learn_scorer(scene: Scene, tasks: list[Task], settings: ComparisonSettings, epsilon: float) -> ReconstructionScorer:
    sample = scene.sample()
    side, margin = tiling(sample[0], [task.target for task in tasks], settings)
    # The exact search would change the estimates little, and take as long again.
    quicker = replace(settings, search="approximate") if settings.search == "exact" else settings
    widths = scene.map(lambda task: _bandwidth(sample, task, quicker), tasks)
    variances = _variances(scene, tasks, widths, quicker, side, margin)
    directions = tuple(Direction(t.guide, t.target, h, v) for t, h, v in zip(tasks, widths, variances))
    for direction in directions:
        scene.feedback.info(direction.describe(sample[0]))
    if settings.search == "exact":
        side, margin = _exact_tiling(scene, margin)
    tests = scene.valid_pixels * (1 if settings.as_published else len(directions))
    return ReconstructionScorer(settings, directions, tests, epsilon, side, margin)


def _variances(
    scene: Scene, tasks: list[Task], widths: list[float], settings: ComparisonSettings, side: int, margin: int
) -> list[np.ndarray]:
    """σ² of each band of each v."""
    sample = scene.sample()
    probed = [(task, h) for task, h in zip(tasks, widths) if task.sigma is None]

    def probe(place: tuple[Window, list[Window]]) -> dict[int, list[Residuals]]:
        # The noise depends on how widely neighbours are sought, so it is measured in real tiles.
        tile = scene.read(place[0], margin)
        windows = [relative_to(window, tile) for window in place[1]]
        return {
            task.target: Comparison(tile, task.guide, task.target, settings).errors(windows, h) for task, h in probed
        }

    fewer = 1 if settings.search == "sample" else 3  # the other searches are that much slower
    found = scene.map(probe, _probes(sample, tasks[0].guide, scene.bounds, side, fewer) if probed else [])

    def variances(task: Task) -> np.ndarray:
        image = dates_of(sample[0])[task.target]
        if task.sigma is not None:
            return variances_of(task.sigma, image)
        balance = stretch_gain(image).astype(np.float64) ** 2 if settings.as_published else None  # one σ for all bands
        return noise_variances([errors for each in found for errors in each[task.target]], balance)

    return [variances(task) for task in tasks]


def _exact_tiling(scene: Scene, margin: int) -> tuple[int, int]:
    """Small tiles, so that the run can be followed and cancelled, each of which sees the whole scene if it fits."""
    if scene.bounds.size > SLOW_PIXELS:
        scene.feedback.warn("The exact search can take hours for a megapixel: try a small area first.")
    if scene.sample()[0].window == scene.bounds:
        return EXACT_SIDE, max(scene.bounds.shape)
    scene.feedback.warn(
        f"The scene is too large to search whole, so neighbours are exact within squares of {EXACT_SIDE + 4 * margin} "
        "pixels. A smaller area of interest avoids that."
    )
    return EXACT_SIDE, 2 * margin


def tiling(tile: Tile, targets: Sequence[int], settings: ComparisonSettings) -> tuple[int, int]:
    """The side and margin of tiles that rebuild the dates `targets`, in bounded memory."""
    dates = dates_of(tile)
    # A band that is rebuilt is copied several times; one that only guides is held once.
    cost = sum(len(date.values) for date in dates) + 2 * sum(len(dates[target].values) for target in targets)
    side, margin = next((side, margin) for most, side, margin in TILINGS if cost <= most)
    return side, max(margin, gaussian_radius(settings.smoothing) + settings.largest_patch)


def _bandwidth(sample: Sequence[Tile], task: Task, settings: ComparisonSettings) -> float:
    if task.h is not None:
        return float(np.clip(task.h * task.guide.unit, 1e-6, 1e12))
    tiles = sample[:: len(sample) // 8 + 1]
    found = [
        Comparison(tile, task.guide, task.target, settings).nearest_distances(2000 // len(tiles)) for tile in tiles
    ]
    return bandwidth(np.concatenate(found))


def informative_dates(scene: Scene) -> list[int]:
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


def _probes(
    sample: Sequence[Tile], guide: Guide, bounds: Window, side: int, fewer: int
) -> list[tuple[Window, list[Window]]]:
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
    cores = _some(list(by_tile), PROBED_TILES // fewer, random)
    chosen = set(_some([window for core in cores for window in by_tile[core]], PROBES // fewer, random))
    tasks = [(core, [window for window in by_tile[core] if window in chosen]) for core in cores]
    return [task for task in tasks if task[1]]


def _spans(window: Window) -> tuple[tuple[int, int], tuple[int, int]]:
    return (window.top, window.bottom), (window.left, window.right)


def _some(windows: list[Window], count: int, random: np.random.Generator) -> list[Window]:
    return [windows[index] for index in random.permutation(len(windows))[:count]]
