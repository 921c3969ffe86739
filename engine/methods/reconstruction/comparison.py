"""One direction of the method on one tile: rebuild v as u says, and test the error (eqs. 8 to 10)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image import Tile, reach
from ...lazy import cv2
from ...window import Window
from .guide import Guide, bounded, dates_of
from .neighbours import Search, usable_centres
from .patches import Lattice, Patches, squared_norms
from .rebuild import Recipe, neighbour_weights, residual, variance_factor
from .shifts import best_recipe, best_shifts, shifts_within

# A patch that rebuilds itself has an error and a variance near 0: dividing one by the other would undo λ.
LEAST_FACTOR = 1.0
STRIP_VALUES = 4_000_000


@dataclass(frozen=True)
class Rules:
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
class Errors:
    """What the reconstruction of a window leaves."""

    residual: np.ndarray  # v less its reconstruction: (rows, columns, bands)
    smoothed: np.ndarray
    factor: np.ndarray  # the variance of `smoothed` under white noise, relative to the usual
    mismatch: np.ndarray  # the mean squared error, per band, when u is rebuilt and smoothed likewise
    tested: np.ndarray


class Comparison:
    """Windows count from the tile's corner."""

    def __init__(self, tile: Tile, guide: Guide, target: int, rules: Rules) -> None:
        self._rules, self._guide_bands, self._bounds = rules, sum(guide.bands), Window.covering(tile.valid.shape)
        u, covered = guide.image(tile)
        self.valid = tile.valid & covered
        border = 2 * rules.patch_size + 3 * rules.max_shift
        self._u = Patches(u, rules.patch_size, border)
        self._v = Patches(np.moveaxis(bounded(dates_of(tile)[target].scaled()), 0, 2), rules.patch_size, border)
        self._usable = usable_centres(self.valid if self.valid.any() else tile.valid, rules.patch_size)
        self._search = Search(self._u, self._usable, rules.candidates, rules.neighbours, rules.exclusion)

    def nearest_distances(self, count: int) -> np.ndarray:
        """For about `count` patches, the squared distance to the nearest neighbour."""
        places = np.flatnonzero(self._usable)
        centres = np.stack(np.divmod(places[:: len(places) // count | 1], self._usable.shape[1]), axis=1)
        return self._search.nearest(centres)[1][:, 0]

    def errors(self, wanted: Window, h: float) -> Errors:
        rules = self._rules
        window = wanted.grown(reach(rules.smoothing)) & self._bounds
        strips = [self._unsmoothed(strip, h) for strip in self._strips(window)]
        error, own, factor = (np.concatenate(part) for part in zip(*strips))
        valid = self.valid[window.within(self._bounds)]
        # A weighted mean of Gaussian errors is Gaussian, and its variance follows the squared weights.
        taps = cv2.getGaussianKernel(2 * reach(rules.smoothing) + 1, rules.smoothing, cv2.CV_32F)
        factor = _filtered(np.maximum(factor, LEAST_FACTOR)[..., None], valid, taps**2 / (taps**2).sum())[..., 0]
        mismatch = squared_norms(_filtered(own, valid, taps)) / self._guide_bands
        inner = wanted.within(window)
        return Errors(error[inner], _filtered(error, valid, taps)[inner], factor[inner], mismatch[inner], valid[inner])

    def _strips(self, window: Window) -> list[Window]:
        rules = self._rules
        overlap = Lattice(window, rules.patch_size, rules.patch_step).depth ** 2
        per_patch = max(self._u.length, self._v.length, 8 * overlap * rules.neighbours, self._search.shortlist * 8)
        rows = max(STRIP_VALUES * rules.patch_step // (per_patch * window.columns), 8) * rules.patch_step
        return [
            Window(top, window.left, rows, window.columns) & window for top in range(window.top, window.bottom, rows)
        ]

    def _unsmoothed(self, window: Window, h: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rules = self._rules
        lattice = Lattice(window, rules.patch_size, rules.patch_step)
        recipe = self._recipe(lattice, h)
        own = residual(self._u, recipe)
        if rules.max_shift:
            # Eq. 13 cannot bring in an edge that has slid into the patch: only the patch's true source in u has it.
            sources = (self._recipe(lattice, h, shift) for shift in shifts_within(rules.max_shift)[1:])
            recipe = best_recipe(self._v, recipe, sources)
            recipe = best_shifts(self._v, recipe, 2 * rules.max_shift, self._usable, rules.exclusion)
        return residual(self._v, recipe), own, variance_factor(recipe)

    def _recipe(self, lattice: Lattice, h: float, shift: np.ndarray | int = 0) -> Recipe:
        """From the neighbours in u, if the ground has moved by `shift` between u and v."""
        places, distances = self._search.nearest(lattice.centres() - shift)
        return Recipe(lattice, places + shift, neighbour_weights(distances, h, self._rules.central_weight))


def _filtered(image: np.ndarray, valid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The weighted sum of the valid pixels."""
    image = image if valid.all() else image * valid[..., None]
    parts = np.split(image, range(128, image.shape[2], 128), axis=2)  # OpenCV limits the channels
    return np.dstack([cv2.sepFilter2D(part, -1, taps, taps, borderType=cv2.BORDER_CONSTANT) for part in parts])
