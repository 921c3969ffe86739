"""The method's settings, and its test of every window."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError
from ...image import Image, Tile
from ...lazy import cv2
from ...settings import setting
from ...window import Window
from ..presets import PublishedMethod
from ..protocol import Scene, Scorer, Scores
from ..ranked_windows import LISTED, RANKED_WINDOW, most_meaningful
from .binomial import design_effect, row_start, significance_tables, window_sums

FEW_OBSERVABLE = 0.01  # of the valid pixels

_table_lock = threading.Lock()


@dataclass(frozen=True)
class Gradient(PublishedMethod):
    name: ClassVar[str] = "gradient"
    extra_points: ClassVar[tuple[str, ...]] = ("windows",)
    paper_settings: ClassVar[Mapping[str, Any]] = {
        "one_sided": False,
        "ignore_reversal": False,
        "epsilon": 1.0,
        "min_gradient": 5.0,
        "min_angle": 30.0,
        "max_angle": 45.0,
        "min_window": 10,
        "max_window": 50,
        "window_step": 1,
        "discount_dependence": False,
    }
    paper_rules: ClassVar[tuple[str, ...]] = (
        "gradients are in the images' own grey levels, with no stretch.",
        "the share of changed pixels is counted over the whole scene.",
    )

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
        1.0,
        "False alarms allowed",
        "ε: how many windows noise alone may mark in the whole scene.",
        low=1e-300,
        high=1e6,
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
    discount_dependence: bool = setting(
        True,
        "Allow for dependent pixels",
        "Neighbouring gradients tend to turn together, more so in blurred images. Measure by how much, and count "
        "them for less. Without this, noise gives far more false alarms than allowed.",
        optional=True,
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

    @property
    def turns(self) -> np.ndarray:
        """The q thresholds on the angle, in degrees."""
        return np.linspace(self.min_angle, self.max_angle, self.angles)

    def learn(self, scene: Scene) -> Scorer:
        sample = scene.sample()
        pieces = [self.classify(tile) for tile in sample]
        if self.as_published:
            counts = np.sum(scene.map(lambda core: self._counts(scene.read(core, 1)), scene.bounds.tiles(512)), 0)
        else:
            counts = np.sum([[np.count_nonzero(mask) for mask in masks] for masks in pieces], 0)
        if sum(masks[0].sum() for masks in pieces) < FEW_OBSERVABLE * sum(tile.valid.sum() for tile in sample):
            remedy = "give 8-bit images, as the paper does" if self.as_published else "lower 'Weakest edge'"
            scene.feedback.warn(f"Hardly any pixel has an edge on both dates, so changes may be missed: {remedy}.")
        # Where the sample has no changed pixel, the share is taken as under one pixel's, never as zero.
        shares = np.clip(counts[1:], 0.5, max(counts[0] - 0.5, 0.5)) / max(counts[0], 1)
        scene.feedback.info(f"Edges have turned by over {self.min_angle:g}° at {shares[0]:.1%} of observable pixels.")
        effect = 1.0
        if self.discount_dependence:
            effect = design_effect(pieces)
            scene.feedback.info(f"Neighbouring pixels turn together, so {effect:.1f} of them count as one.")
        tests = self.angles * self._windows(scene.bounds) * scene.valid_pixels / scene.bounds.size
        return GradientScorer(self, tuple(shares.tolist()), float(np.log10(max(tests, 1))), effect)

    def _counts(self, tile: Tile) -> list[int]:
        return [np.count_nonzero(mask[tile.core.within(tile.window)]) for mask in self.classify(tile)]

    def _windows(self, bounds: Window) -> int:
        """The paper's N_F."""
        rows, columns = (-(-length // self.window_step) for length in bounds.shape)
        return sum(max(rows - side + 1, 0) * max(columns - side + 1, 0) for side in self.sides)

    def _grey(self, image: Image) -> np.ndarray:
        return image.values.mean(0) if self.as_published else image.grey()

    def classify(self, tile: Tile) -> list[np.ndarray]:
        """The observable pixels, then the changed ones for each angle."""
        (ux, uy), (vx, vy) = gradient(self._grey(tile.before)), gradient(self._grey(tile.after))
        first, second = cv2.magnitude(ux, uy), cv2.magnitude(vx, vy)
        usable = cv2.erode(tile.valid.view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0)) > 0
        usable[-1], usable[:, -1] = False, False
        weaker, stronger = np.minimum(first, second), np.maximum(first, second)
        both = usable & (weaker > self.min_gradient)
        # An edge has gone only if it was clear: near the threshold, noise alone would decide.
        lone = usable & ~both & (stronger > 2 * self.min_gradient) & self.one_sided
        cosine = (ux * vx + uy * vy) / np.maximum(first * second, np.float32(1e-12))
        cosine = np.abs(cosine) if self.ignore_reversal else cosine
        limits = np.cos(np.radians(self.turns)).astype(np.float32)
        return [both | lone, *((both & (cosine < limit)) | lone for limit in limits)]


@dataclass(frozen=True, eq=False)
class GradientScorer(Scorer):
    """A pixel's score is -log10 NFA of the most meaningful window that holds it."""

    settings: Gradient
    shares: tuple[float, ...]  # p, for each angle
    log10_tests: float
    design_effect: float = 1.0  # it divides the logarithm of the binomial tail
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
        listed = _WindowList(self, tile.core, (tile.window.top - top, tile.window.left - left))
        for side in (side for side in sides if side <= min(best.shape)):
            seen, turned = window_sums(observable, side), [window_sums(counts, side) for counts in changed]
            row_starts = row_start(seen)
            significance = np.zeros_like(best)
            corners = significance[: seen.shape[0], : seen.shape[1]]
            for table, counts in zip(tables, turned):
                np.maximum(corners, table.take(row_starts + counts), out=corners)
            listed.add(side * step, corners, seen, turned, tables)
            covering = cv2.dilate(significance, np.ones((side, side), np.uint8), anchor=(side - 1, side - 1))
            np.maximum(best, covering, out=best)
        score = best.repeat(step, 0).repeat(step, 1)[top : top + rows, left : left + columns]
        return Scores(-self.log10_nfa(score), points={"windows": listed.windows})

    def log10_nfa(self, significance: np.ndarray) -> np.ndarray:
        """From -log10 of the binomial tail."""
        return np.float32(self.log10_tests) - significance / np.float32(self.design_effect)

    @property
    def known_threshold(self) -> float:
        return 0.0 - float(np.log10(self.settings.epsilon))


class _WindowList:
    """The most meaningful windows whose centres lie in `core`. The lattice starts at `corner`, a row and a column."""

    def __init__(self, scorer: GradientScorer, core: Window, corner: tuple[int, int]) -> None:
        self._scorer, self._core, self._corner = scorer, core, corner
        self.windows = np.zeros(0, RANKED_WINDOW)

    def add(
        self, side: int, significance: np.ndarray, seen: np.ndarray, turned: list[np.ndarray], tables: list[np.ndarray]
    ) -> None:
        """Offer every window of one side, in pixels."""
        settings, core = self._scorer.settings, self._core
        y, x = (
            start + settings.window_step * np.arange(count) + (side - 1) / 2
            for start, count in zip(self._corner, significance.shape)
        )
        top, bottom = np.searchsorted(y + 0.5, (core.top, core.bottom))
        left, right = np.searchsorted(x + 0.5, (core.left, core.right))
        nfa = self._scorer.log10_nfa(significance[top:bottom, left:right]).ravel()
        places = np.flatnonzero(nfa < np.log10(settings.epsilon))
        if len(places) > LISTED:
            places = places[nfa[places] <= np.partition(nfa[places], LISTED)[LISTED]]
        rows, columns = np.divmod(places, max(right - left, 1))
        at = rows + top, columns + left
        counts = np.stack([plane[at] for plane in turned])
        angle = np.argmax([table[row_start(seen[at]) + count] for table, count in zip(tables, counts)], axis=0)
        found = np.zeros(len(places), RANKED_WINDOW)
        found["x"], found["y"], found["side_px"], found["log10_nfa"] = x[at[1]], y[at[0]], side, nfa[places]
        found["angle"], found["observable"] = settings.turns[angle], seen[at]
        found["changed"] = counts[angle, np.arange(len(places))]
        self.windows = most_meaningful(np.concatenate([self.windows, found]))


def gradient(grey: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finite differences over the 2 x 2 pixels to the right of and below each pixel."""
    across = np.array([[-0.5, 0.5], [-0.5, 0.5]], np.float32)
    return cv2.filter2D(grey, -1, across, anchor=(0, 0)), cv2.filter2D(grey, -1, across.T.copy(), anchor=(0, 0))
