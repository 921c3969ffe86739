"""Dense SIFT: 4 x 4 cells of 8 orientations around every pixel, as 128 bytes of norm 255."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...lazy import cv2
from ...window import Window

ORIENTATIONS = 8
LENGTH = 128
NORM = 255
FAINTEST_NORM = 2.55  # on an 8-bit scale: fainter descriptors shrink to zero instead of amplifying noise
BRIGHTEST = 1e6  # a spike beyond this would overflow its square
STRIP_ROWS, CACHED_ROWS = 64, 16  # rows filtered at once, and rows interleaved at once


def strongest_gradient(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The central differences of eq. 1, along x and y, from the band where they are largest."""
    best_x, best_y, best = (np.zeros(bands.shape[1:], np.float32) for _ in range(3))
    for band in bands:
        band = band.clip(-BRIGHTEST, BRIGHTEST)
        x, y = (
            cv2.Sobel(band, cv2.CV_32F, *order, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE)
            for order in ((1, 0), (0, 1))
        )
        energy = x * x + y * y
        larger = (energy > best).view(np.uint8)
        for source, target in ((x, best_x), (y, best_y), (energy, best)):
            cv2.copyTo(source, larger, target)
    return best_x, best_y


def orientation_votes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each gradient's norm, shared among the orientations by the ninth power of the cosine: (rows, columns, 8)."""
    norm = np.sqrt(x * x + y * y)
    x, y = (component / np.maximum(norm, 1e-6) for component in (x, y))
    forward, backward = [], []
    for angle in np.arange(ORIENTATIONS // 2) * 2 * np.pi / ORIENTATIONS:
        cosine = cv2.addWeighted(x, np.cos(angle), y, np.sin(angle), 0)
        vote = cv2.pow(cosine, 9) * norm
        forward.append(np.maximum(vote, 0))
        backward.append(forward[-1] - vote)
    return cv2.merge(forward + backward)


def reach(cell: int) -> int:
    """How far from its pixel a descriptor looks."""
    return 3 * cell + 1


class DenseSift:
    """One image's descriptors, made on demand: all of them at once would take 128 MB per megapixel."""

    def __init__(self, bands: np.ndarray, valid: np.ndarray, cell: int) -> None:
        """`bands` is on an 8-bit scale. Gradients that touch a pixel outside `valid` count for nothing."""
        self.bounds = Window.covering(bands.shape)
        self._cell = cell
        seen = cv2.erode(valid.view(np.uint8), np.ones((3, 3), np.uint8))
        border = reach(cell)
        self._gradient = [
            cv2.copyMakeBorder(component * seen, *[border] * 4, cv2.BORDER_CONSTANT)
            for component in strongest_gradient(bands)
        ]
        self._padded = self.bounds.grown(border)

    def over(self, window: Window) -> np.ndarray:
        """(rows, columns, 128) bytes."""
        descriptors = np.empty((*window.shape, LENGTH), np.uint8)
        for strip in strips(window, STRIP_ROWS):
            self._fill(strip, descriptors[strip.within(window)])
        return descriptors

    def halved(self) -> np.ndarray:
        """All descriptors one level up the Gaussian pyramid."""
        parts = []
        for strip in strips(self.bounds, 3 * STRIP_ROWS - 4):
            read = strip.grown(2) & self.bounds
            first = (strip.top - read.top) // 2
            parts.append(halve(self.over(read))[first : first + (strip.rows + 1) // 2])
        return np.concatenate(parts)

    def _fill(self, window: Window, descriptors: np.ndarray) -> None:
        cell = self._cell
        context = window.grown(reach(cell))
        votes = orientation_votes(*(component[context.within(self._padded)] for component in self._gradient))
        taper = np.array([0.25, *[1] * (2 * cell - 1), 0.25], np.float32)
        histograms = cv2.sepFilter2D(votes, -1, taper, taper)
        offsets = [cell * index - 3 * cell // 2 for index in range(4)]
        cells = [
            Window(window.top + down, window.left + across, *window.shape).within(context)
            for down in offsets
            for across in offsets
        ]
        energy = np.einsum("rck,rck->rc", histograms, histograms)
        gain = NORM / (np.sqrt(sum(energy[at] for at in cells)) + FAINTEST_NORM)
        gain = cv2.merge([gain] * ORIENTATIONS)
        words = descriptors.view(np.uint64)  # a cell's eight bytes move as one
        for top in range(0, window.rows, CACHED_ROWS):
            rows = slice(top, top + CACHED_ROWS)
            planes = [cv2.multiply(histograms[at][rows], gain[rows], dtype=cv2.CV_8U) for at in cells]
            words[rows] = np.stack(planes).view(np.uint64)[..., 0].transpose(1, 2, 0)


def halve(descriptors: np.ndarray) -> np.ndarray:
    """The next level of the pyramid: its pixel i lies on pixel 2 i."""
    return cv2.pyrDown(descriptors, borderType=cv2.BORDER_REPLICATE)


def strips(window: Window, rows: int) -> Iterator[Window]:
    for top in range(window.top, window.bottom, rows):
        yield Window(top, window.left, rows, window.columns) & window
