"""One direction of the method on one tile: rebuild v as u says, and test the error (eqs. 8 to 10)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image import Tile, gaussian_radius
from ...lazy import cv2
from ...window import Window
from .cross_reconstruction import PatchWeights, neighbour_weights, residual, variance_factor
from .guide import Guide, bounded, dates_of
from .neighbours import NeighbourSearch, usable_centres
from .patches import Lattice, Patches, squared_norms
from .shifts import best_shifts, best_weights, shifts_within

# A patch that rebuilds itself has an error and a variance near 0: dividing one by the other would undo λ.
MIN_FACTOR = 1.0
STRIP_VALUES = 4_000_000


@dataclass(frozen=True)
class ComparisonSettings:
    """The settings that shape a comparison: see `method`."""

    patch_size: int
    patch_step: int
    neighbours: int
    central_weight: float
    exclusion: float
    max_shift: int
    candidates: int
    smoothing: float
    discount_mismatch: bool


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the reconstruction of a window leaves."""

    residual: np.ndarray  # v less its reconstruction: (rows, columns, bands)
    smoothed: np.ndarray
    factor: np.ndarray  # the variance of `smoothed` under white noise, relative to the usual
    mismatch: np.ndarray  # the mean squared error, per band, when u is rebuilt and smoothed likewise
    tested: np.ndarray


class Comparison:
    """Windows count from the tile's corner."""

    def __init__(self, tile: Tile, guide: Guide, target: int, settings: ComparisonSettings) -> None:
        self._settings, self._guide_bands, self._bounds = settings, sum(guide.bands), Window.covering(tile.valid.shape)
        u, covered = guide.image(tile)
        self.valid = tile.valid & covered
        border = 2 * settings.patch_size + 3 * settings.max_shift
        self._u = Patches(u, settings.patch_size, border)
        self._v = Patches(np.moveaxis(bounded(dates_of(tile)[target].scaled()), 0, 2), settings.patch_size, border)
        self._usable = usable_centres(self.valid if self.valid.any() else tile.valid, settings.patch_size)
        self._search = NeighbourSearch(
            self._u, self._usable, settings.candidates, settings.neighbours, settings.exclusion
        )

    def nearest_distances(self, count: int) -> np.ndarray:
        """For about `count` patches, the squared distance to the nearest neighbour."""
        places = np.flatnonzero(self._usable)
        centres = np.stack(np.divmod(places[:: len(places) // count | 1], self._usable.shape[1]), axis=1)
        return self._search.nearest(centres)[1][:, 0]

    def errors(self, wanted: Window, h: float) -> Residuals:
        settings = self._settings
        window = wanted.grown(gaussian_radius(settings.smoothing)) & self._bounds
        strips = [self._unsmoothed(strip, h) for strip in self._strips(window)]
        error, own, factor = (np.concatenate(part) for part in zip(*strips))
        valid = self.valid[window.within(self._bounds)]
        # A weighted mean of Gaussian errors is Gaussian, and its variance follows the squared weights.
        taps = cv2.getGaussianKernel(2 * gaussian_radius(settings.smoothing) + 1, settings.smoothing, cv2.CV_32F)
        factor = _filtered(np.maximum(factor, MIN_FACTOR)[..., None], valid, taps**2 / (taps**2).sum())[..., 0]
        mismatch = squared_norms(_filtered(own, valid, taps)) / self._guide_bands
        inner = wanted.within(window)
        return Residuals(
            error[inner], _filtered(error, valid, taps)[inner], factor[inner], mismatch[inner], valid[inner]
        )

    def _strips(self, window: Window) -> list[Window]:
        settings = self._settings
        overlap = Lattice(window, settings.patch_size, settings.patch_step).depth ** 2
        per_patch = max(self._u.length, self._v.length, 8 * overlap * settings.neighbours, self._search.shortlist * 8)
        rows = max(STRIP_VALUES * settings.patch_step // (per_patch * window.columns), 8) * settings.patch_step
        return [
            Window(top, window.left, rows, window.columns) & window for top in range(window.top, window.bottom, rows)
        ]

    def _unsmoothed(self, window: Window, h: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        settings = self._settings
        lattice = Lattice(window, settings.patch_size, settings.patch_step)
        patch_weights = self._patch_weights(lattice, h)
        own = residual(self._u, patch_weights)
        if settings.max_shift:
            # Eq. 13 cannot bring in an edge that has slid into the patch: only the patch's true source in u has it.
            sources = (self._patch_weights(lattice, h, shift) for shift in shifts_within(settings.max_shift)[1:])
            patch_weights = best_weights(self._v, patch_weights, sources)
            patch_weights = best_shifts(
                self._v, patch_weights, 2 * settings.max_shift, self._usable, settings.exclusion
            )
        return residual(self._v, patch_weights), own, variance_factor(patch_weights)

    def _patch_weights(self, lattice: Lattice, h: float, shift: np.ndarray | int = 0) -> PatchWeights:
        """From the neighbours in u, if the ground has moved by `shift` between u and v."""
        places, distances = self._search.nearest(lattice.centres() - shift)
        return PatchWeights(lattice, places + shift, neighbour_weights(distances, h, self._settings.central_weight))


def _filtered(image: np.ndarray, valid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The weighted sum of the valid pixels."""
    image = image if valid.all() else image * valid[..., None]
    parts = np.split(image, range(128, image.shape[2], 128), axis=2)  # OpenCV limits the channels
    return np.dstack([cv2.sepFilter2D(part, -1, taps, taps, borderType=cv2.BORDER_CONSTANT) for part in parts])
