"""Corrects the score from a few verdicts, by Gaussian-process regression of what it lacks at each.

A verdict reaches ground that looks alike anywhere, and ground nearby that looks less alike.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...lazy import cv2
from .pair import Pair

CEILING = 3.5  # log-odds: scores are squashed to within this, so that one verdict can overturn any
TARGET = 1.2  # how far on its own side of the threshold an example should end
# Each kernel's variance, how sharply it tells looks apart, and how far it reaches in pixels.
KERNELS = (0.25, 0.36, np.inf), (0.6, 0.3, 50.0), (0.25, 0.16, 200.0)
EXAMPLE_NOISE, ANCHOR_NOISE = 0.15, 2.5  # variances
COLOUR, WIDE_COLOUR, TEXTURE, EVIDENCE, SCORE = 0.35, 0.35, 0.5, 0.6, 0.2  # the weights of what a look is made of
WIDE_BLUR = 2.0  # cells
# A last kernel reads the later date's colour alone. It counts only where the verdicts follow that, as "nothing blue".
LATER_VARIANCES, LATER_SHARPNESS = (1e-6, 1.0, 8.0), 0.6
CONVINCING = 18.0  # twice the log-likelihood that it must add
CHUNK = 512  # cells, to stay in the cache


def squashed(margin: np.ndarray) -> np.ndarray:
    """`margin` is the score less the threshold."""
    return CEILING * np.tanh(margin / CEILING)


@dataclass(frozen=True, eq=False)
class Cells:
    """A tile in squares of `side` pixels."""

    groups: list[np.ndarray]  # (features, rows, columns) each, in the order of the weights above
    side: int
    later: slice  # the features that are the later date's colour

    @classmethod
    def of(cls, pair: Pair, planes: Mapping[str, np.ndarray], margin: np.ndarray, side: int) -> Cells:
        def means(plane: np.ndarray) -> np.ndarray:
            whole = np.pad(plane, [(0, -length % side) for length in plane.shape], "edge")
            return cv2.resize(whole, None, fx=1 / side, fy=1 / side, interpolation=cv2.INTER_AREA)

        colours = [means(band).clip(-30, 290) for image in (pair.before, pair.after) for band in image.scaled()]
        wide = [cv2.GaussianBlur(colour, (0, 0), WIDE_BLUR) for colour in colours]
        grains = [cv2.GaussianBlur(means(np.abs(cv2.Laplacian(grey, -1))), (0, 0), 0.7) for grey in pair.greys()]
        evidence = [means(plane.clip(-6, 6)) for plane in planes.values()]
        groups = colours, wide, np.log(2 + np.stack(grains)), evidence, [means(margin.clip(-5, 5))]
        return cls([np.stack(group) for group in groups], side, slice(len(pair.before.values), len(colours)))

    @cached_property
    def looks(self) -> np.ndarray:
        """(rows, columns, features)."""
        return np.concatenate(self.groups).transpose(1, 2, 0)

    def scales(self, looks: np.ndarray) -> np.ndarray:
        """What brings each feature of a scene's `looks`, (cells, features), to its weight."""
        spreads = np.split(looks.std(0), np.cumsum([len(group) for group in self.groups])[:-1])
        weights = COLOUR, WIDE_COLOUR, TEXTURE, EVIDENCE, SCORE
        parts = [weight / np.sqrt(len(own)) / (own + 0.05 * own.max() + 0.02) for weight, own in zip(weights, spreads)]
        return np.concatenate(parts).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Correction:
    side: int  # of a cell
    scales: np.ndarray
    looks: np.ndarray  # (points, features)
    places: np.ndarray  # (points, 2): row and column
    weights: np.ndarray
    later: slice  # the features that are the later date's colour
    later_variance: float = 1.0

    @classmethod
    def fit(
        cls, cells: Cells, scales: np.ndarray, looks: np.ndarray, places: np.ndarray, lacking: np.ndarray, changed: int
    ) -> Correction:
        """The first points are examples, and `lacking` is what their squashed scores lack.

        The rest are anchors: cells that the detector is sure of. They hold their scores weakly, so that examples of
        one sort do not move the whole scene, and not at all if they look like an example that overturns the score.
        The last `changed` of them are sure of a change.
        """
        unfitted, count = cls(cells.side, scales, looks, places, np.zeros(0), cells.later), len(lacking)
        kernels = np.hstack([unfitted._kernels(look[None], place[None]) for look, place in zip(looks, places)])
        usual, by_colour = kernels[:-1].sum(0), kernels[-1]
        own = usual[:count, :count] + EXAMPLE_NOISE * np.eye(count)
        costs = [_surprise(own + tried * by_colour[:count, :count], lacking) for tried in LATER_VARIANCES]
        chosen = int(np.argmin([costs[0] - CONVINCING, *costs[1:]]))
        alike, sure = kernels[0, :, :count] / KERNELS[0][0], np.s_[len(looks) - changed :, :count]
        alike[sure] = np.maximum(alike[sure], by_colour[sure] * (chosen > 0) * (lacking < 0))
        likeness, variance = (alike[count:] * (np.abs(lacking) > TARGET)).max(1), LATER_VARIANCES[chosen]
        # In coarse pixels, too much unchanged ground looks like any example.
        likeness[: len(likeness) - changed] *= cells.side > 2
        noise = np.concatenate([np.full(count, EXAMPLE_NOISE), ANCHOR_NOISE / np.maximum(1 - likeness, 1e-3) ** 2])
        weights = np.linalg.solve(usual + variance * by_colour + np.diag(noise), np.pad(lacking, (0, len(likeness))))
        return replace(unfitted, weights=weights.astype(np.float32), later_variance=variance)

    def at(self, looks: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What is added to the squashed score."""
        chunks = (np.s_[start : start + CHUNK] for start in range(0, len(looks), CHUNK))
        return np.concatenate([(self._kernels(looks[chunk], places[chunk]) @ self.weights).sum(0) for chunk in chunks])

    def plane(self, pair: Pair, planes: Mapping[str, np.ndarray], margin: np.ndarray) -> np.ndarray:
        """What is added to a tile's score. It moves across the threshold just what would cross it when squashed."""
        looks = Cells.of(pair, planes, margin, self.side).looks
        rows, columns = looks.shape[:2]
        places = (np.indices((rows, columns)).reshape(2, -1).T + 0.5) * self.side - 0.5
        added = self.at(looks.reshape(rows * columns, -1), places + (pair.window.top, pair.window.left))
        added = cv2.resize(added.reshape(rows, columns), None, fx=self.side, fy=self.side)
        return CEILING * np.arctanh((added[: len(margin), : margin.shape[1]] / CEILING).clip(-0.9999, 0.9999))

    def _kernels(self, looks: np.ndarray, places: np.ndarray) -> np.ndarray:
        """(kernels, these, own points)."""
        # Both are taken from an origin among them, or float32 would not hold their squares.
        these, own = ((points - looks[0]) * self.scales for points in (looks, self.looks))
        unlike, apart = _squared_distances(these, own), _squared_distances(places - places[0], self.places - places[0])
        logs = [math.log(variance) - unlike * sharpness - apart * reach**-2 for variance, sharpness, reach in KERNELS]
        other_colour = _squared_distances(these[:, self.later], own[:, self.later])
        exponents = np.stack([*logs, math.log(self.later_variance) - other_colour * LATER_SHARPNESS])
        return np.exp(np.maximum(exponents, -60, out=exponents), out=exponents)


def _surprise(covariance: np.ndarray, values: np.ndarray) -> float:
    """Twice the negative log-likelihood of Gaussian `values`, but for a constant."""
    return float(values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(covariance)[1])


def _squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (np.square(a).sum(1)[:, None] + np.square(b).sum(1) - 2 * a @ b.T).astype(np.float32, copy=False)
