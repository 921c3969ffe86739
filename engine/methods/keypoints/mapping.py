"""Each keypoint's place in the other image, under the global transform or a local one (section II-B)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...alignment import affine
from ...alignment.pyramid import MapFunction
from ...image import Image, Tile, gaussian_radius
from ...window import Window
from .cemd import cemd
from .descriptors import RADIUS, describe, oriented
from .matching import MATCH, Features, in_window, match_all, match_nearby, without_redundant
from .occlusion import occluded, roof_matches
from .ransac import MacRansac
from .scale_space import KEYPOINT, ScaleSpace, on_mask, positions, sigma_of

LEVELS = 5
GRID_SIGMA = sigma_of(1)
DESCRIPTOR_REACH = int(RADIUS * sigma_of(LEVELS - 0.5)) + gaussian_radius(sigma_of(LEVELS - 1)) + 2

_SEEDS, _PUBLISHED_TRIALS = 40, 2000
_LOCAL_STRETCH = 2.0  # a wall seen from another angle
_ANY_STRETCH = 100.0  # refuses only what cannot be inverted
_MAPPED_AT_ONCE = 2048


class LocalTransform(NamedTuple):
    window: Window
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class Correspondences:
    """Places that correspond, on the common grid, with their descriptors. The last axis of each field counts them."""

    x: np.ndarray  # in the earlier image
    y: np.ndarray
    shift: np.ndarray  # x and y from there to the later image
    sigma: np.ndarray
    date: np.ndarray  # where the keypoint was found: 1 in the earlier image, 2 in the later, 0 on the dense grid
    before: np.ndarray
    after: np.ndarray
    occluded: np.ndarray  # a leaning building hides some of its ground on one date

    def __getitem__(self, indices: np.ndarray) -> Correspondences:
        return Correspondences(*(values.take(indices, axis=-1) for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.x)

    def distances(self) -> np.ndarray:
        """(sectors, keypoints)"""
        return cemd(self.before, self.after)

    @classmethod
    def joined(cls, parts: list[Correspondences]) -> Correspondences:
        return cls(*(np.concatenate(values, axis=-1) for values in zip(*(vars(part).values() for part in parts))))


@dataclass(frozen=True)
class Mapping:
    """Steps one to four of the method, on a tile whose dates the global transform has already lined up."""

    contrast: float
    half_window: int  # the paper's L
    parallax: int
    grid: int
    as_published: bool = False

    def __call__(self, tile: Tile, wanted: Window, mapper: MapFunction = map) -> Correspondences:
        """The keypoints that lie in `wanted`. `mapper` may spread the work over threads."""
        origin = np.array([tile.window.left, tile.window.top])
        wanted = wanted & tile.window
        wanted = Window(wanted.top - tile.window.top, wanted.left - tile.window.left, *wanted.shape)

        def extract(image: Image) -> tuple[ScaleSpace, Features]:
            space = ScaleSpace.of(image.grey(), tile.valid, LEVELS, self.contrast)
            return space, Features.of(space, space.keypoints)

        (space_a, a), (space_b, b) = mapper(extract, (tile.before, tile.after))
        cells = self._cells(wanted, origin)
        matches = self._matches(a, b, cells, mapper)
        transforms = self._local_transforms(matches, cells, wanted, mapper)
        around = [] if self.as_published else cells.grown(self.half_window).tiles(self.half_window)
        roofs = roof_matches(a, b, [tile.before.grey(), tile.after.grey()], around, self.parallax)
        nodes, _ = oriented(space_a, self._grid_points(np.vstack([a.xy, b.xy]), tile.valid, origin))

        def mapped(date: int, points: np.ndarray, descriptors: np.ndarray) -> Correspondences:
            backwards = date == 2
            index, there = self._candidates(positions(points), transforms, tile.valid, wanted, backwards)
            other = space_a if backwards else space_b
            index, there, theirs = nearest_mapping(points, descriptors, index, there, other, mapper)
            ends = [(positions(points)[index], descriptors.take(index, axis=2)), (there, theirs)]
            (xy, before), (uv, after) = reversed(ends) if backwards else ends
            x, y = (xy + origin).T
            sigma = points["sigma"][index]
            hidden = occluded(xy, positions(points)[index], sigma, roofs, 2 * self.half_window)
            found = Correspondences(x, y, (uv - xy).T, sigma, np.full(len(index), date), before, after, hidden)
            return found[np.flatnonzero(in_window(xy, wanted))]

        dates = ((1, a), (2, b))
        keypoints = [
            mapped(date, f.points[: None if self.as_published else f.distinct], f.descriptors) for date, f in dates
        ]
        return Correspondences.joined([*keypoints, mapped(0, nodes, describe(space_a, nodes))])

    def _cells(self, wanted: Window, origin: np.ndarray) -> Window:
        """The windows over `wanted`, joined. They are fixed to the common grid, so that tiles agree on them."""
        half = self.half_window
        left, top = ((np.array([wanted.left, wanted.top]) + origin) // half - 1) * half - origin
        right, bottom = (-(-(np.array([wanted.right, wanted.bottom]) + origin) // half) + 1) * half - origin
        return Window.between(top, left, bottom, right)

    def _matches(self, a: Features, b: Features, cells: Window, mapper: MapFunction) -> np.ndarray:
        """From the top down."""
        if self.as_published:
            matches = match_all(a, b, mapper)
        else:
            found = mapper(lambda cell: match_nearby(a, b, cell, self.parallax), cells.tiles(self.half_window))
            matches = np.concatenate([np.zeros(0, MATCH), *found])
        matches = without_redundant(matches[np.abs(matches["uv"] - matches["xy"]).max(1) <= self.parallax])
        return matches[np.argsort(matches["xy"][:, 1], kind="stable")]

    def _local_transforms(
        self, matches: np.ndarray, cells: Window, wanted: Window, mapper: MapFunction
    ) -> list[LocalTransform]:
        """MAC-RANSAC's transforms in each window."""
        half, rows = self.half_window, matches["xy"][:, 1].copy()
        area = (2 * min(half, self.parallax)) ** 2
        ransac = MacRansac(area, _SEEDS, _LOCAL_STRETCH, seeded=True)
        if self.as_published:
            ransac = MacRansac(area, _PUBLISHED_TRIALS, _ANY_STRETCH)

        def fit(window: Window) -> list[LocalTransform]:
            band = matches[slice(*np.searchsorted(rows, (window.top - 0.5, window.bottom - 0.5)))]
            return [
                LocalTransform(window, group.matrix) for group in ransac.groups(band[in_window(band["xy"], window)])
            ]

        corners = Window(cells.top, cells.left, cells.rows - half, cells.columns - half).tiles(half)
        windows = [Window(corner.top, corner.left, 2 * half, 2 * half) for corner in corners]
        transforms = [transform for some in mapper(fit, windows) for transform in some]
        side = max(wanted.shape)
        if self.as_published and (best := replace(ransac, area=side**2).best(matches)):  # f0, from every match
            transforms.append(LocalTransform(Window(wanted.top, wanted.left, side, side), best.matrix))
        return transforms

    def _candidates(
        self,
        xy: np.ndarray,
        transforms: list[LocalTransform],
        valid: np.ndarray,
        wanted: Window,
        backwards: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Indices of points, and the places to try for each: its own, then those that its windows' transforms give."""
        near = np.flatnonzero(in_window(xy, wanted.grown(self.parallax if backwards else 0)))
        indices, places = [near], [xy[near]]
        tree = cKDTree(xy[near])
        for window, matrix in transforms:
            centre = (window.left + window.columns / 2, window.top + window.rows / 2)
            radius = window.rows / 2 + 1 + (self.parallax if backwards else 0)
            index = near[tree.query_ball_point(centre, radius, p=np.inf)]
            there = affine.apply(affine.inverse(matrix) if backwards else matrix, xy[index])
            keep = in_window(there if backwards else xy[index], window)
            keep &= np.abs(there - xy[index]).max(1) <= self.parallax
            indices.append(index[keep])
            places.append(there[keep])
        index, there = np.concatenate(indices), np.concatenate(places)
        keep = on_mask(valid, there)
        index, there = index[keep], there[keep]
        # Overlapping windows mostly find the same transform: places on the same pixel are tried once.
        span = 2 * self.parallax + 1
        dx, dy = np.rint(there - xy[index]).astype(np.int64).T
        _, first = np.unique((index * span + dx) * span + dy, return_index=True)
        return index[first], there[first]

    def _grid_points(self, keypoints: np.ndarray, valid: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Nodes of a regular grid that have no keypoint within half its spacing."""
        if not self.grid:
            return np.zeros(0, KEYPOINT)
        left, top = (self.grid // 2 - origin) % self.grid
        rows, columns = np.nonzero(valid[top :: self.grid, left :: self.grid])
        points = np.zeros(len(rows), KEYPOINT)
        points["x"], points["y"], points["sigma"] = left + columns * self.grid, top + rows * self.grid, GRID_SIGMA
        return points[cKDTree(keypoints).query(positions(points), p=np.inf)[0] > self.grid / 2]


def nearest_mapping(
    points: np.ndarray,
    descriptors: np.ndarray,
    index: np.ndarray,
    there: np.ndarray,
    other: ScaleSpace,
    mapper: MapFunction,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eq. 1: of the places `there` tried for each point `index`, the one whose descriptor in `other` is nearest.

    `index` is in order. Returns the points' indices, their places and the descriptors there.
    """

    def nearest(tried: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        moved = points[index[tried]]  # scale and orientation are inherited
        moved["x"], moved["y"] = there[tried].T
        theirs = describe(other, moved)
        order = np.lexsort((cemd(descriptors.take(index[tried], axis=2), theirs).sum(0), index[tried]))
        best = order[np.unique(index[tried][order], return_index=True)[1]]
        return index[tried][best], there[tried][best], theirs.take(best, axis=2)

    batches = np.split(np.arange(len(index)), np.flatnonzero(np.diff(index // _MAPPED_AT_ONCE)) + 1)
    indices, places, found = zip(*mapper(nearest, batches))
    return np.concatenate(indices), np.concatenate(places), np.concatenate(found, axis=2)
