"""What is learnt of a scene: the dates to use, the tiling, the bandwidth and the noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...image import Image, Tile, gaussian_radius
from ...window import Window
from ..protocol import Scene
from .comparison import Comparison, ComparisonSettings, Residuals
from .guide import Guide, dates_of
from .noise import bandwidth, noise_variances
from .scorer import LATER, Direction, ReconstructionScorer, relative_to

# Side and margin, in pixels, by the cost of a pixel. The margin widens the search for neighbours.
TILINGS = ((32, 512, 128), (128, 256, 128), (400, 256, 64), (math.inf, 256, 0))
PROBE_SIDE, PROBES, PROBED_TILES = 48, 60, 12


def learn_scorer(
    scene: Scene, guides: dict[int, Guide], settings: ComparisonSettings, epsilon: float
) -> ReconstructionScorer:
    """`guides` holds u for each date that is rebuilt."""
    sample = scene.sample()
    side, margin = tiling(sample[0], list(guides), settings)
    widths = scene.map(lambda target: _bandwidth(sample, guides[target], target, settings), guides)

    def probe(task: tuple[Window, list[Window]]) -> list[list[Residuals]]:
        # The noise depends on how widely neighbours are sought, so it is measured in real tiles.
        tile, found = scene.read(task[0], margin), []
        for (target, guide), h in zip(guides.items(), widths):
            comparison = Comparison(tile, guide, target, settings)
            found.append([comparison.errors(relative_to(window, tile), h) for window in task[1]])
        return found

    probed = scene.map(probe, _probes(sample, guides[LATER], scene.bounds, side))
    directions = [
        Direction(guide, target, h, noise_variances([errors for found in probed for errors in found[index]]))
        for index, ((target, guide), h) in enumerate(zip(guides.items(), widths))
    ]
    tests = scene.valid_pixels * len(directions)
    return ReconstructionScorer(settings, tuple(directions), tests, epsilon, side, margin)


def tiling(tile: Tile, targets: Sequence[int], settings: ComparisonSettings) -> tuple[int, int]:
    """The side and margin of tiles that rebuild the dates `targets`, in bounded memory."""
    dates = dates_of(tile)
    # A band that is rebuilt is copied several times; one that only guides is held once.
    cost = sum(len(date.values) for date in dates) + 2 * sum(len(dates[target].values) for target in targets)
    side, margin = next((side, margin) for most, side, margin in TILINGS if cost <= most)
    return side, max(margin, gaussian_radius(settings.smoothing) + settings.patch_size)


def _bandwidth(sample: Sequence[Tile], guide: Guide, target: int, settings: ComparisonSettings) -> float:
    tiles = sample[:: len(sample) // 8 + 1]
    found = [Comparison(tile, guide, target, settings).nearest_distances(2000 // len(tiles)) for tile in tiles]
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
