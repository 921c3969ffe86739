"""SIFT flow from coarse to fine."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...lazy import cv2
from ...window import Window
from .descriptors import DenseSift, halve, strips
from .energy import Energy
from .propagation import minimise

FINEST_RADIUS = 2  # it grows by one at each coarser level, below the top
CONTEXT = 16  # pixels of each level solved around what the next one needs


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
    def reach(self) -> int:
        """The longest flow along either axis, in pixels."""
        return sum(self.radius(level) << level for level in range(self.levels))

    def flow(self, first: DenseSift, second: DenseSift, wanted: Window) -> np.ndarray:
        """Where each pixel of `first` over `wanted` lies in `second`: (2, rows, columns), x then y."""
        pyramid = [(first.halved(), second.halved())]
        while len(pyramid) < self.levels - 1:
            pyramid.append((halve(pyramid[-1][0]), halve(pyramid[-1][1])))
        # The top level sees all there is; the finer ones only refine it, and need little context.
        windows = [wanted.grown(CONTEXT) & first.bounds]
        for descriptors, _ in pyramid:
            windows.append(_halved(windows[-1]).grown(CONTEXT) & Window(0, 0, *descriptors.shape[:2]))
        windows[-1] = Window(0, 0, *pyramid[-1][0].shape[:2])

        centres = np.zeros((2, *windows[-1].shape), np.int16)
        for level in range(self.levels - 1, 0, -1):
            flow = self._refine_coarse(*pyramid.pop(), windows[level], centres, level)
            centres = _doubled(flow, windows[level], windows[level - 1])
        data = self._finest_data(first, second, windows[0], centres)
        return minimise(data, centres, self.energy, self.rounds)[(slice(None), *wanted.within(windows[0]))]

    def _refine_coarse(
        self, first: np.ndarray, second: np.ndarray, window: Window, centres: np.ndarray, level: int
    ) -> np.ndarray:
        energy = dataclasses.replace(self.energy, eta=self.energy.eta * 2**level)
        bounds = Window(0, 0, *second.shape[:2])
        data = energy.data(first[window.within(bounds)], window, second, bounds, centres, self.radius(level))
        # The top level decides the flow's gross shape.
        return minimise(data, centres, energy, self.rounds * (3 if level == self.levels - 1 else 1))

    def _finest_data(self, first: DenseSift, second: DenseSift, window: Window, centres: np.ndarray) -> np.ndarray:
        radius = self.radius(0)
        there = window.grown(int(np.abs(centres).max()) + radius) & second.bounds
        targets = second.over(there)
        data = np.empty((2 * radius + 1, 2 * radius + 1, *window.shape), np.int16)
        for strip in strips(window, 64):
            rows, _ = strip.within(window)
            data[:, :, rows] = self.energy.data(first.over(strip), strip, targets, there, centres[:, rows], radius)
        return data


def _halved(window: Window) -> Window:
    return Window.between(window.top // 2, window.left // 2, window.bottom // 2 + 1, window.right // 2 + 1)


def _doubled(flow: np.ndarray, coarse: Window, fine: Window) -> np.ndarray:
    """A flow over `coarse`, as the centres of the next finer level over `fine`."""
    matrix = np.array([[0.5, 0, fine.left / 2 - coarse.left], [0, 0.5, fine.top / 2 - coarse.top]])
    options = {"flags": cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, "borderMode": cv2.BORDER_REPLICATE}
    return np.stack([cv2.warpAffine(2 * layer, matrix, fine.shape[::-1], **options) for layer in flow])
