"""One direction of the method on one tile: rebuild v as u says, and test the error (eqs. 8 to 10)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...image import Tile, gaussian_radius
from ...lazy import cv2
from ...window import Window
from .cross_reconstruction import PatchWeights, neighbour_weights, published_variance_factor, residual, variance_factor
from .full_search import ApproximateSearch, ExactSearch
from .guide import LATER, Guide, bounded, dates_of
from .neighbours import NeighbourSearch, SampledSearch, usable_centres
from .patches import Lattice, Patches, squared_norms
from .shifts import best_shifts, best_weights, shifts_within

# A patch that rebuilds itself has an error and a variance near 0: dividing one by the other would undo λ.
MIN_FACTOR = 1.0
STRIP_VALUES = 4_000_000


@dataclass(frozen=True)
class ComparisonSettings:
    """The settings that shape a comparison: see `method`."""

    patch_size: int
    patch_size_after: int
    patch_step: int
    neighbours: int
    central_weight: float
    exclusion: float
    max_shift: int
    search: str
    candidates: int
    smoothing: float
    discount_mismatch: bool
    as_published: bool

    @property
    def largest_patch(self) -> int:
        return max(self.patch_size, self.patch_size_after)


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
        border, sides = (
            2 * settings.largest_patch + 3 * settings.max_shift,
            (settings.patch_size, settings.patch_size_after),
        )
        u_side, v_side = sides if target == LATER else reversed(sides)
        searched = Patches(u, u_side, border)
        self._u = searched.resized(v_side)  # to be rebuilt as v is
        self._v = Patches(np.moveaxis(bounded(dates_of(tile)[target].scaled()), 0, 2), v_side, border)
        self._usable = usable_centres(self.valid if self.valid.any() else tile.valid, settings.largest_patch)
        self._search = _search(searched, self._usable, settings)

    def nearest_distances(self, count: int) -> np.ndarray:
        """For about `count` patches, the squared distance to the nearest neighbour."""
        places = np.flatnonzero(self._usable)
        centres = np.stack(np.divmod(places[:: len(places) // count | 1], self._usable.shape[1]), axis=1)
        return self._search.nearest(centres)[1][:, 0]

    def errors(self, wanted: Sequence[Window], h: float) -> list[Residuals]:
        """Of each window. Neighbours are sought for all at once, which is far quicker."""
        settings = self._settings
        windows = [window.grown(gaussian_radius(settings.smoothing)) & self._bounds for window in wanted]
        lattices = [self._strips(window) for window in windows]
        parts = self._unsmoothed([lattice for strips in lattices for lattice in strips], h)
        joined = ([np.concatenate(part) for part in zip(*(next(parts) for _ in strips))] for strips in lattices)
        return [self._smoothed(inner, window, *part) for inner, window, part in zip(wanted, windows, joined)]

    def _smoothed(
        self, wanted: Window, window: Window, error: np.ndarray, own: np.ndarray, factor: np.ndarray
    ) -> Residuals:
        smoothing, valid = self._settings.smoothing, self.valid[window.within(self._bounds)]
        # A weighted mean of Gaussian errors is Gaussian, and its variance follows the squared weights.
        taps = cv2.getGaussianKernel(2 * gaussian_radius(smoothing) + 1, smoothing, cv2.CV_32F)
        factor = _filtered(factor[..., None], valid, taps**2 / (taps**2).sum())[..., 0]
        mismatch = squared_norms(_filtered(own, valid, taps)) / self._guide_bands
        inner = wanted.within(window)
        return Residuals(
            error[inner], _filtered(error, valid, taps)[inner], factor[inner], mismatch[inner], valid[inner]
        )

    def _strips(self, window: Window) -> list[Lattice]:
        side, step = self._v.side, self._settings.patch_step
        overlap = Lattice(window, side, step).depth ** 2
        per_patch = max(self._u.length, self._v.length, 8 * overlap * self._settings.neighbours)
        rows = max(STRIP_VALUES * step // (per_patch * window.columns), 8) * step
        tops = range(window.top, window.bottom, rows)
        return [Lattice(Window(top, window.left, rows, window.columns) & window, side, step) for top in tops]

    def _unsmoothed(self, lattices: list[Lattice], h: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each lattice: the error in v, that in u, and the variance factor."""
        settings = self._settings
        neighbours = self._neighbours(lattices)
        unshifted = moved = self._weighted(lattices, neighbours, h)
        if not settings.as_published:
            # Eq. 13 cannot bring in an edge that has slid into the patch: only the patch's true source in u has it.
            shifts = shifts_within(settings.max_shift)[1:]
            others = (self._weighted(lattices, self._neighbours(lattices, shift), h) for shift in shifts)
            moved = best_weights(self._v, unshifted, others) if len(shifts) else unshifted
        for first, weights, (_, distances) in zip(unshifted, moved, neighbours):
            if settings.max_shift:
                exclusion = None if settings.as_published else settings.exclusion
                weights = best_shifts(self._v, weights, 2 * settings.max_shift, self._usable, exclusion)
            if settings.as_published:
                factor = published_variance_factor(weights.lattice, neighbour_weights(distances, h, 0))
            else:
                factor = np.maximum(variance_factor(weights), MIN_FACTOR)
            yield residual(self._v, weights), residual(self._u, first), factor

    def _neighbours(self, lattices: list[Lattice], shift: np.ndarray | int = 0) -> list[tuple[np.ndarray, np.ndarray]]:
        """Their places and squared distances in u, if the ground has moved by `shift` between u and v."""
        centres = [lattice.centres() for lattice in lattices]
        places, distances = self._search.nearest(np.concatenate(centres) - shift)
        ends = np.cumsum([len(some) for some in centres])[:-1]
        return list(zip(np.split(places + shift, ends), np.split(distances, ends)))

    def _weighted(
        self, lattices: list[Lattice], neighbours: list[tuple[np.ndarray, np.ndarray]], h: float
    ) -> list[PatchWeights]:
        return [
            PatchWeights(lattice, places, neighbour_weights(distances, h, self._settings.central_weight))
            for lattice, (places, distances) in zip(lattices, neighbours)
        ]


def _search(patches: Patches, usable: np.ndarray, settings: ComparisonSettings) -> NeighbourSearch:
    given = patches, usable, settings.neighbours, settings.exclusion
    if settings.search == "sample":
        return SampledSearch(*given, settings.candidates)
    return ExactSearch(*given) if settings.search == "exact" else ApproximateSearch(*given)


def _filtered(image: np.ndarray, valid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The weighted sum of the valid pixels."""
    image = image if valid.all() else image * valid[..., None]
    parts = np.split(image, range(128, image.shape[2], 128), axis=2)  # OpenCV limits the channels
    return np.dstack([cv2.sepFilter2D(part, -1, taps, taps, borderType=cv2.BORDER_CONSTANT) for part in parts])
