"""SIFT flow from coarse to fine."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...lazy import cv2
from ...window import Window
from .descriptors import DenseSift, halve, strips
from .energy import Energy
from .seams import SHARED, minimise_across_seams

FINEST_RADIUS = 2  # it grows by one at each coarser level, below the top
PYRAMID_BLUR = 2  # pixels of a level that its smoothing reaches
TOP_EFFORT = 3  # the top level decides the flow's gross shape, so it gets more rounds


@dataclass(frozen=True)
class Matcher:
    """The energy and how it is searched. Level 0 is the finest."""

    energy: Energy
    levels: int
    top_radius: int
    rounds: int

    def radius(self, level: int) -> int:
        return self.top_radius if level == self.levels - 1 else FINEST_RADIUS + level

    @property
    def margin(self) -> int:
        """How far around a tile descriptors are needed, in pixels."""
        margin = longest_flow = 0
        for level in reversed(range(self.levels)):
            longest_flow += self.radius(level) << level
            margin = max(margin, longest_flow + ((SHARED + PYRAMID_BLUR) << level))
        return margin

    def flow(self, first: DenseSift, second: DenseSift, core: Window) -> np.ndarray:
        """Where each pixel of `first` over `core` lies in `second`: (2, rows, columns), x then y."""
        pyramid = [(first.halved(), second.halved())]
        while len(pyramid) < self.levels - 1:
            pyramid.append((halve(pyramid[-1][0]), halve(pyramid[-1][1])))
        windows = [_reduced(core, level).grown(SHARED) & _reduced(first.bounds, level) for level in range(self.levels)]

        centres = np.zeros((2, *windows[-1].shape), np.int16)
        for level in reversed(range(self.levels)):
            window, radius = windows[level], self.radius(level)
            if level:
                data = self._coarse_data(*pyramid.pop(), window, centres, radius)
            else:
                data = self._finest_data(first, second, window, centres, radius)
            energy = dataclasses.replace(self.energy, eta=self.energy.eta * 2**level)
            rounds = self.rounds * (TOP_EFFORT if level == self.levels - 1 else 1)
            flow = minimise_across_seams(data, centres, window, _reduced(core, level), energy, rounds)
            if level:
                centres = _doubled(flow, window, windows[level - 1])
        return flow[(..., *core.within(windows[0]))]

    def _coarse_data(
        self, first: np.ndarray, second: np.ndarray, window: Window, centres: np.ndarray, radius: int
    ) -> np.ndarray:
        bounds = Window(0, 0, *second.shape[:2])
        return self.energy.data(first[window.within(bounds)], window, second, bounds, centres, radius)

    def _finest_data(
        self, first: DenseSift, second: DenseSift, window: Window, centres: np.ndarray, radius: int
    ) -> np.ndarray:
        there = window.grown(int(np.abs(centres).max()) + radius) & second.bounds
        targets = second.over(there)
        data = np.empty((2 * radius + 1, 2 * radius + 1, *window.shape), np.int16)
        for strip in strips(window, 64):
            rows, _ = strip.within(window)
            data[:, :, rows] = self.energy.data(first.over(strip), strip, targets, there, centres[:, rows], radius)
        return data


def _reduced(window: Window, level: int) -> Window:
    return Window.between(*(-(-edge >> level) for edge in (window.top, window.left, window.bottom, window.right)))


def _doubled(flow: np.ndarray, coarse: Window, fine: Window) -> np.ndarray:
    """A flow over `coarse`, as the centres of the next finer level over `fine`."""
    matrix = np.array([[0.5, 0, fine.left / 2 - coarse.left], [0, 0.5, fine.top / 2 - coarse.top]])
    options = {"flags": cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, "borderMode": cv2.BORDER_REPLICATE}
    return np.stack([cv2.warpAffine(2 * layer, matrix, fine.shape[::-1], **options) for layer in flow])
