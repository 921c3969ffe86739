"""SIFT flow from coarse to fine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lazy import cv2
from ...window import Window
from .descriptors import DenseSift, halve, strips
from .energy import Energy
from .seams import SHARED, minimise_across_seams

FINEST_RADIUS = 2  # it grows by one at each coarser level, below the top
PYRAMID_BLUR = 2  # pixels of a level that its smoothing reaches
SPACED_LEVELS = 2  # the finest, which hold nearly all the pixels
TOP_EFFORT = 3  # the top level decides the flow's gross shape, so it gets more rounds


@dataclass(frozen=True)
class Matcher:
    """The energy and how it is searched. Level 0 is the finest."""

    energy: Energy
    levels: int
    top_radius: int
    rounds: int
    spacing: int = 1  # 2 solves the finest levels on every second pixel

    def step(self, level: int) -> int:
        """Between the nodes of a level, in its own pixels."""
        return self.spacing if level < min(SPACED_LEVELS, self.levels - 1) else 1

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
        pyramid = [tuple(sift.halved() if self.spacing == 1 else sift.halved_quickly() for sift in (first, second))]
        while len(pyramid) < self.levels - 1:
            pyramid.append((halve(pyramid[-1][0]), halve(pyramid[-1][1])))
        pitches = [self.step(level) << level for level in range(self.levels)]  # between nodes, in the image's pixels
        windows = [
            _reduced(core, pitch).grown(SHARED // self.step(level)) & _reduced(first.bounds, pitch)
            for level, pitch in enumerate(pitches)
        ]

        centres = np.zeros((2, *windows[-1].shape), np.int16)
        for level in reversed(range(self.levels)):
            window, step = windows[level], self.step(level)
            if level:
                data = self._coarse_data(pyramid.pop(), window, centres, level)
            else:
                data = self._finest_data(first, second, window, centres)
            rounds = self.rounds * (TOP_EFFORT if level == self.levels - 1 else 1)
            nodes = _reduced(core, pitches[level])
            flow = minimise_across_seams(data, centres, window, nodes, self._energy_at(level), rounds, step)
            if level:
                centres = _resampled(2 * flow, window, windows[level - 1], pitches[level] // pitches[level - 1])
        return _resampled(flow, windows[0], core, pitches[0], cv2.INTER_NEAREST)

    def _energy_at(self, level: int) -> Energy:
        """A node stands for step² pixels and a link for step of their links, so smoothness weighs 1 / step."""
        energy, step = self.energy, self.step(level)
        return Energy(energy.alpha / step, energy.d / step, energy.eta * 2**level, energy.t)

    def _coarse_data(self, pair: tuple[np.ndarray, ...], window: Window, centres: np.ndarray, level: int) -> np.ndarray:
        (first, second), step = pair, self.step(level)
        bounds = Window(0, 0, *second.shape[:2])
        nodes = first[::step, ::step][window.within(bounds)]
        return self.energy.data(nodes, window, second, bounds, centres, self.radius(level), step)

    def _finest_data(self, first: DenseSift, second: DenseSift, window: Window, centres: np.ndarray) -> np.ndarray:
        radius, step = self.radius(0), self.step(0)
        data = np.empty((2 * radius + 1, 2 * radius + 1, *window.shape), np.int16)
        for half in strips(window, -(-window.rows // 2)):  # the later date's descriptors are most of a tile's memory
            moves, pixels = centres[:, half.within(window)[0]], _enlarged(half, step)
            (left, top), (right, bottom) = moves.min((1, 2)).tolist(), moves.max((1, 2)).tolist()
            there = Window.between(pixels.top + top, pixels.left + left, pixels.bottom + bottom, pixels.right + right)
            there = _nearest_part(there.grown(radius), second.bounds)
            targets = second.over(there)
            for strip in strips(half, 64):
                rows, _ = strip.within(window)
                nodes = first.over(_enlarged(strip, step) & first.bounds, step)
                data[:, :, rows] = self.energy.data(nodes, strip, targets, there, centres[:, rows], radius, step)
            del targets
        return data


def _reduced(window: Window, pitch: int) -> Window:
    """The nodes in a window of pixels, if every `pitch`-th pixel is one."""
    return Window.between(*(-(-edge // pitch) for edge in (window.top, window.left, window.bottom, window.right)))


def _nearest_part(window: Window, bounds: Window) -> Window:
    """The pixels of `bounds` that are nearest to those of `window`: never none."""
    top, bottom = np.clip((window.top, window.bottom - 1), bounds.top, bounds.bottom - 1).tolist()
    left, right = np.clip((window.left, window.right - 1), bounds.left, bounds.right - 1).tolist()
    return Window.between(top, left, bottom + 1, right + 1)


def _enlarged(nodes: Window, pitch: int) -> Window:
    return Window(nodes.top * pitch, nodes.left * pitch, nodes.rows * pitch, nodes.columns * pitch)


def _resampled(flow: np.ndarray, coarse: Window, fine: Window, ratio: int, how: int | None = None) -> np.ndarray:
    """A flow over the nodes `coarse`, on the nodes `fine`, which lie `ratio` times as close. By default linearly."""
    matrix = np.array([[1, 0, fine.left - ratio * coarse.left], [0, 1, fine.top - ratio * coarse.top]]) / ratio
    flags = cv2.WARP_INVERSE_MAP | (cv2.INTER_LINEAR if how is None else how)
    options = {"flags": flags, "borderMode": cv2.BORDER_REPLICATE}
    return np.stack([cv2.warpAffine(layer, matrix, fine.shape[::-1], **options) for layer in flow])
