"""Lisani and Morel 2003, "Detection of major changes in satellite images": windows where edges have turned."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from ..errors import InputError
from ..image import Tile
from ..lazy import cv2
from ..settings import setting
from ..statistics.nfa import LN10
from .protocol import Method, Scene, Scorer, Scores

_table_lock = threading.Lock()


@dataclass(frozen=True)
class Gradient(Method):
    name: ClassVar[str] = "gradient"

    one_sided: bool = setting(
        False,
        "Count edges that appear or vanish",
        "Also count as changed the pixels where only one image has an edge, as after a flood or a clearing.",
    )
    ignore_reversal: bool = setting(
        False,
        "Ignore contrast reversal",
        "Take an edge whose dark and bright sides have swapped as unchanged, as between different spectral channels.",
    )
    epsilon: float = setting(
        1.0, "False alarms allowed", "Windows expected by chance in the whole scene (ε).", low=1e-300, high=1e6
    )
    min_gradient: float = setting(
        5.0, "Weakest edge", "Gradient norm that makes a pixel observable, on an 8-bit scale.", low=0, high=255
    )
    min_angle: float = setting(30.0, "Smallest angle", "Lowest threshold on the turn, in degrees.", low=1, high=89)
    max_angle: float = setting(45.0, "Largest angle", "Highest threshold on the turn, in degrees.", low=1, high=89)
    angles: int = setting(4, "Number of angles", "Thresholds tried between the two (q).", low=1, high=8)
    min_window: int = setting(10, "Smallest window", "Side of the smallest square, in pixels.", low=2, high=80)
    max_window: int = setting(50, "Largest window", "Side of the largest square, in pixels.", low=2, high=80)
    window_step: int = setting(
        2, "Window step", "Step between the windows' positions and sides, in pixels. 1 tests them all.", low=1, high=8
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_window > self.max_window or self.min_angle > self.max_angle:
            raise InputError("The smallest window or angle exceeds the largest: swap them.")

    @property
    def sides(self) -> list[int]:
        """In steps. Sides grow by a step, or by up to a fifth unless every window is asked for."""
        step = self.window_step
        sides, largest = [max(round(self.min_window / step), 1)], max(round(self.max_window / step), 1)
        while sides[-1] < largest:
            sides.append(min(sides[-1] + (1 if step == 1 else max(sides[-1] // 5, 1)), largest))
        return sides

    def learn(self, scene: Scene) -> Scorer:
        counts = np.sum([[np.count_nonzero(m) for m in self.classify(tile)] for tile in scene.sample()], 0)
        # Where the sample has no changed pixel, the share is taken as under one pixel's, never as zero.
        shares = np.clip(counts[1:], 0.5, max(counts[0] - 0.5, 0.5)) / max(counts[0], 1)
        scene.feedback.info(f"Edges have turned by over {self.min_angle:g}° at {shares[0]:.1%} of observable pixels.")
        windows = len(self.sides) * max(scene.valid_pixels / self.window_step**2, 1)
        return GradientScorer(self, tuple(shares.tolist()), float(np.log10(self.angles * windows)))

    def classify(self, tile: Tile) -> list[np.ndarray]:
        """The observable pixels, then the changed ones for each angle."""
        (ux, uy), (vx, vy) = gradient(tile.before.grey()), gradient(tile.after.grey())
        first, second = cv2.magnitude(ux, uy), cv2.magnitude(vx, vy)
        usable = cv2.erode(tile.valid.view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0)) > 0
        usable[-1], usable[:, -1] = False, False
        weaker, stronger = np.minimum(first, second), np.maximum(first, second)
        both = usable & (weaker > self.min_gradient)
        # An edge has gone only if it was clear: near the threshold, noise alone would decide.
        lone = usable & ~both & (stronger > 2 * self.min_gradient) & self.one_sided
        cosine = (ux * vx + uy * vy) / np.maximum(first * second, np.float32(1e-12))
        cosine = np.abs(cosine) if self.ignore_reversal else cosine
        limits = np.cos(np.radians(np.linspace(self.min_angle, self.max_angle, self.angles))).astype(np.float32)
        return [both | lone, *((both & (cosine < limit)) | lone for limit in limits)]


@dataclass(frozen=True, eq=False)
class GradientScorer(Scorer):
    """A pixel's score is -log10 NFA of the most meaningful window that holds it."""

    settings: Gradient
    shares: tuple[float, ...]  # p, for each angle
    log10_tests: float
    is_nfa = True

    @property
    def margin(self) -> int:  # type: ignore[override]
        return (self.settings.sides[-1] + 1) * self.settings.window_step

    def score(self, tile: Tile) -> Scores:
        step, sides = self.settings.window_step, self.settings.sides
        # Windows start on the scene's lattice, whatever the tile's corner.
        top, left = tile.window.top % step, tile.window.left % step
        rows, columns = tile.valid.shape
        padding = (top, -(top + rows) % step), (left, -(left + columns) % step)
        observable, *changed = (
            cv2.integral(np.pad(mask, padding).view(np.uint8))[::step, ::step].copy()
            for mask in self.settings.classify(tile)
        )
        most = (sides[-1] * step) ** 2
        with _table_lock:
            tables = significance_tables(self.shares, most)

        best = np.zeros(np.subtract(observable.shape, 1), np.float32)
        for side in (side for side in sides if side <= min(best.shape)):
            row_starts = window_sums(observable, side) * (most + 1)
            significance = np.zeros_like(best)
            corners = significance[: row_starts.shape[0], : row_starts.shape[1]]
            for table, counts in zip(tables, changed):
                np.maximum(corners, table.take(row_starts + window_sums(counts, side)), out=corners)
            covering = cv2.dilate(significance, np.ones((side, side), np.uint8), anchor=(side - 1, side - 1))
            np.maximum(best, covering, out=best)
        score = best.repeat(step, 0).repeat(step, 1)[top : top + rows, left : left + columns]
        return Scores(score - np.float32(self.log10_tests))

    def threshold(self, scores: np.ndarray) -> float:
        return 0.0 - float(np.log10(self.settings.epsilon))


def gradient(grey: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finite differences over the 2 x 2 pixels to the right of and below each pixel."""
    across = np.array([[-0.5, 0.5], [-0.5, 0.5]], np.float32)
    return cv2.filter2D(grey, -1, across, anchor=(0, 0)), cv2.filter2D(grey, -1, across.T.copy(), anchor=(0, 0))


def window_sums(integral: np.ndarray, side: int) -> np.ndarray:
    """From an integral image, the sum over each square of `side` cells, at the square's top left corner."""
    strips = integral[side:] - integral[:-side]
    return strips[:, side:] - strips[:, :-side]


@lru_cache(maxsize=1)
def significance_tables(shares: tuple[float, ...], most: int) -> list[np.ndarray]:
    """For each p, -log10 P[Binomial(l, p) >= k] at [l, k], up to l = `most`.

    It is 0 where k is under the mean l p: the paper passes over windows with no excess of changed pixels.
    """
    log_factorial = special.gammaln(np.arange(most + 1) + 1)
    tables = []
    for p in shares:
        table = np.zeros((most + 1, most + 1), np.float32)
        counts = np.arange(most + 1)
        changed, unchanged = counts * np.log(p) - log_factorial, counts * np.log1p(-p) - log_factorial
        # Each row's tail is its term times a ratio that stays small, so nothing underflows.
        ratio = np.ones(most + 1)
        for k in range(most, 0, -1):
            trials = slice(k, min(int(k / p), most) + 1)
            spare = counts[: trials.stop - k]
            ratio[trials] = 1 + ratio[trials] * spare * (p / (1 - p) / (k + 1))
            term = log_factorial[trials] + changed[k] + unchanged[: len(spare)]
            table[trials, k] = (term + np.log(ratio[trials])) / -LN10
        tables.append(table)
    return tables
