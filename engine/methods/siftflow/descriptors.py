"""Dense SIFT: 4 x 4 cells of 8 orientations around every pixel, as 128 bytes of norm 255."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...lazy import cv2
from ...window import Window

ORIENTATIONS = 8
LENGTH = 128
NORM = 255
FAINTEST_NORM = 2.55  # on an 8-bit scale: fainter descriptors shrink to zero instead of amplifying noise
BRIGHTEST = 1e6  # a spike beyond this would overflow its square
CLIP = 0.2  # of the norm: Lowe's limit on one value
STRIP_ROWS, CACHED_PIXELS = 128, 12_000  # rows filtered at once, and descriptors interleaved at once
PYRAMID_TAPS = np.array([1, 4, 6, 4, 1], np.float32) / 16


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


def clipped(descriptors: np.ndarray) -> np.ndarray:
    """Section 2.1, after Lowe: no value above `CLIP`, then the same norm again."""
    limited = np.minimum(descriptors, round(CLIP * NORM))
    was, now = (np.einsum("...k,...k->...", each, each, dtype=np.float32) for each in (descriptors, limited))
    return np.rint(limited * np.sqrt(was / np.maximum(now, 1))[..., None]).astype(np.uint8)


class DenseSift:
    """One image's descriptors, made on demand: all of them at once would take 128 MB per megapixel."""

    def __init__(self, bands: np.ndarray, valid: np.ndarray, cell: int, *, clip: bool = False) -> None:
        """`bands` is on an 8-bit scale. Gradients that touch a pixel outside `valid` count for nothing."""
        self.bounds = Window.covering(bands.shape)
        self._cell, self._clip = cell, clip
        seen = cv2.erode(valid.view(np.uint8), np.ones((3, 3), np.uint8))
        border = reach(cell) + len(PYRAMID_TAPS) // 2
        self._gradient = [
            cv2.copyMakeBorder(component * seen, *[border] * 4, cv2.BORDER_CONSTANT)
            for component in strongest_gradient(bands)
        ]
        self._padded = self.bounds.grown(border)

    def over(self, window: Window, step: int = 1, *, blurred: bool = False) -> np.ndarray:
        """(rows, columns, 128) bytes, for every `step`-th pixel from the window's corner."""
        descriptors = np.empty((*(-(-side // step) for side in window.shape), LENGTH), np.uint8)
        for strip in strips(window, STRIP_ROWS):
            first = (strip.top - window.top) // step
            self._fill(strip, step, blurred, descriptors[first : first + STRIP_ROWS // step])
        return descriptors

    def halved(self) -> np.ndarray:
        """All descriptors one level up the Gaussian pyramid."""
        parts = []
        for strip in strips(self.bounds, STRIP_ROWS - 4):
            read = strip.grown(2) & self.bounds
            first = (strip.top - read.top) // 2
            parts.append(halve(self.over(read))[first : first + (strip.rows + 1) // 2])
        return np.concatenate(parts)

    def halved_quickly(self) -> np.ndarray:
        """Nearly `halved`, from a quarter of the descriptors: it blurs the histograms before they are normalised."""
        return self.over(self.bounds, 2, blurred=True)

    def _fill(self, window: Window, step: int, blurred: bool, descriptors: np.ndarray) -> None:
        cell = self._cell
        context = window.grown(reach(cell) + len(PYRAMID_TAPS) // 2)
        votes = orientation_votes(*(component[context.within(self._padded)] for component in self._gradient))
        taper = np.array([0.25, *[1] * (2 * cell - 1), 0.25], np.float32)
        taper = np.convolve(taper, PYRAMID_TAPS) if blurred else taper
        histograms = cv2.sepFilter2D(votes, -1, taper, taper)
        # Apart, the phases of the lattice give each cell's histograms as a plain window of one of them.
        phases = {at: np.ascontiguousarray(histograms[at[0] :: step, at[1] :: step]) for at in np.ndindex(step, step)}
        starts = [window.top - context.top + cell * index - 3 * cell // 2 for index in range(4)]
        rows, columns = descriptors.shape[:2]

        def cells(planes: dict[tuple[int, ...], np.ndarray]) -> list[np.ndarray]:
            corners = itertools.product(starts, repeat=2)
            return [planes[y % step, x % step][y // step :, x // step :][:rows, :columns] for y, x in corners]

        energies = cells({at: np.einsum("rck,rck->rc", plane, plane) for at, plane in phases.items()})
        gain = cv2.merge([NORM / (np.sqrt(sum(energies)) + FAINTEST_NORM)] * ORIENTATIONS)
        words = descriptors.view(np.uint64)  # a cell's eight bytes move as one
        at_once, parts = max(CACHED_PIXELS // columns, 1), cells(phases)
        for top in range(0, rows, at_once):
            some = slice(top, top + at_once)
            planes = [cv2.multiply(part[some], gain[some], dtype=cv2.CV_8U) for part in parts]
            words[some] = np.stack(planes).view(np.uint64)[..., 0].transpose(1, 2, 0)
            if self._clip:
                descriptors[some] = clipped(descriptors[some])


def halve(descriptors: np.ndarray) -> np.ndarray:
    """The next level of the pyramid: its pixel i lies on pixel 2 i."""
    return cv2.pyrDown(descriptors, borderType=cv2.BORDER_REPLICATE)


def strips(window: Window, rows: int) -> Iterator[Window]:
    for top in range(window.top, window.bottom, rows):
        yield Window(top, window.left, rows, window.columns) & window
