"""Spectral evidence: how badly each date predicts the other. It needs no common bands or sensor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image import Image, Tile, masked_gaussian
from ...lazy import cv2
from ...statistics.mad import irmad
from ...statistics.pca import principal_axes
from ..sampling import sample_pixels

BLUR = 1.0  # pixels: evens out noise, sharpness and what is left of misalignment
RANGE = -40, 300  # on the 8-bit scale: glints and the ends of a tone curve lie beyond, and follow no rule
SAMPLE = 20_000
PLAIN_DETAIL = 0.12  # of the busiest ground's: with less on both dates, ground is plain
PLAIN_SHARE = 0.15  # the most plain pixels in the sample, for each other one
CLUSTERS = 24
MAX_COMPONENTS = 12  # hyperspectral images are reduced to this many
ROUNDS = 4
KEPT_SHARE = 0.7  # of the pixels, at most, are taken as unchanged while fitting
NOISE_FLOOR = 0.5  # variance, on the 8-bit scale
CHANGE_RATIO = 2.7  # a change is this many times the error of typical unchanged ground
VISIBLE = 14.0  # and it is at least this error on the 8-bit scale, however well the rest agrees


@dataclass(frozen=True, eq=False)
class Regression:
    """Predicts one date from the other: a linear map, plus a correction for each cluster of the predictor."""

    centres: np.ndarray  # (clusters, predictor bands)
    slope: np.ndarray
    corrections: np.ndarray  # (predicted bands, clusters)
    whitening: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray, centres: np.ndarray, unchanged: np.ndarray) -> Regression:
        cluster, kept = nearest(centres, x), unchanged / unchanged.sum()
        centred = x - (x @ kept)[:, None]
        slope = np.linalg.solve((centred * kept) @ centred.T + np.eye(len(x)), (centred * kept) @ y.T).T
        error = y - slope @ x
        offset = (error @ kept)[:, None]
        # A cluster that holds little but changed ground, such as a burn scar, must not learn to explain it.
        support = np.bincount(cluster, unchanged + 0.03, len(centres)) + 1e-9
        sums = np.stack([np.bincount(cluster, band * unchanged, len(centres)) for band in error - offset])
        corrections = offset + sums / support
        error -= corrections[:, cluster]
        whitening = np.linalg.inv(np.linalg.cholesky((error * kept) @ error.T + NOISE_FLOOR * np.eye(len(y))))
        return cls(centres, *(part.astype(np.float32) for part in (slope, corrections, whitening)))

    def errors(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Mean square errors, (2, pixels): in units of unchanged ground's, and on the 8-bit scale."""
        error = y - self.slope @ x - self.corrections.take(nearest(self.centres, x), 1)
        return np.stack([np.einsum("bp,bp->p", e, e) / len(e) for e in (self.whitening @ error, error)])


@dataclass(frozen=True, eq=False)
class Prediction:
    bases: tuple[np.ndarray | None, np.ndarray | None]  # principal axes, for a date with many bands
    forward: Regression
    backward: Regression
    typical: float  # the error of unchanged ground

    @classmethod
    def learn(cls, tiles: list[Tile]) -> Prediction:
        pixels = _sample(tiles)
        dates = np.split(pixels, [len(tiles[0].before.values)])
        bases = _reduced_basis(dates[0]), _reduced_basis(dates[1])
        before, after = (date if basis is None else basis @ date for date, basis in zip(dates, bases))
        # IR-MAD finds the unchanged majority even beside a large change, so it makes the first guess.
        stacked = np.vstack([before, after])
        alteration = irmad(stacked[:, ::2], len(before), 30)
        error, centres = alteration.chi_square(stacked), (_clusters(before), _clusters(after))
        for _ in range(ROUNDS):
            unchanged = _unchanged(error)
            forward = Regression.fit(before, after, centres[0], unchanged)
            backward = Regression.fit(after, before, centres[1], unchanged)
            error = forward.errors(before, after)[0] + backward.errors(after, before)[0]
        typical = float(np.sqrt(np.quantile(error[_unchanged(error) > 0], 0.5 / KEPT_SHARE)))
        return cls(bases, forward, backward, max(typical, 0.5))

    def evidence(self, tile: Tile) -> np.ndarray:
        """The log of the error over the least that counts as change."""
        before, after = (_blurred(image).reshape(len(image.values), -1) for image in (tile.before, tile.after))
        before, after = (date if basis is None else basis @ date for date, basis in zip((before, after), self.bases))
        relative, absolute = np.sqrt(self.forward.errors(before, after) + self.backward.errors(after, before))
        ratio = np.minimum(relative / (CHANGE_RATIO * self.typical), absolute / VISIBLE)
        return np.log(0.94 * ratio + 0.06).reshape(tile.valid.shape)  # lifted, so that chance agreement counts little


def nearest(centres: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The index of the centre nearest to each of (bands, count) pixels."""
    halves = 0.5 * np.square(centres).sum(1)
    pieces = (pixels[:, start : start + 8192] for start in range(0, pixels.shape[1], 8192))  # to stay in the cache
    return np.concatenate([(piece.T @ centres.T - halves).argmax(1) for piece in pieces])


def _blurred(image: Image) -> np.ndarray:
    return np.stack([masked_gaussian(band, image.valid, BLUR) for band in image.scaled().clip(*RANGE)])


def _sample(tiles: list[Tile]) -> np.ndarray:
    """Both dates' bands, with plain ground thinned: sea agrees so easily that all land would look changed."""

    def planes(tile: Tile) -> np.ndarray:
        dates = _blurred(tile.before), _blurred(tile.after)
        detail = np.maximum(*(cv2.blur(np.abs(cv2.Laplacian(date.mean(0), -1)), (9, 9)) for date in dates))
        return np.vstack([*dates, detail[None]])

    drawn = sample_pixels(tiles, planes, SAMPLE)
    pixels, plain = drawn[:-1], drawn[-1] < PLAIN_DETAIL * np.quantile(drawn[-1], 0.97)
    step = max(int(np.ceil(plain.sum() / (PLAIN_SHARE * (~plain).sum()))), 1)
    return np.hstack([pixels[:, ~plain], pixels[:, plain][:, ::step]])


def _reduced_basis(pixels: np.ndarray) -> np.ndarray | None:
    if len(pixels) <= MAX_COMPONENTS:
        return None
    axes = principal_axes(np.cov(pixels, bias=True), MAX_COMPONENTS)[0].T
    return (axes * np.sqrt(MAX_COMPONENTS / len(pixels))).astype(np.float32)  # keeps the 8-bit scale


def _clusters(pixels: np.ndarray) -> np.ndarray:
    points = np.ascontiguousarray(pixels[:, :: max(pixels.shape[1] // 4000, 1)].T)
    count = min(CLUSTERS, len(points))
    start = (points.sum(1).argsort().argsort() * count // len(points)).astype(np.int32)[:, None]  # by brightness
    return cv2.kmeans(
        points[:, None], count, start, (cv2.TERM_CRITERIA_MAX_ITER, 10, 0), 1, cv2.KMEANS_USE_INITIAL_LABELS
    )[2]


def _unchanged(squared_error: np.ndarray) -> np.ndarray:
    """1 for the pixels that look unchanged. Fewer are kept where a large change would otherwise be among them."""
    low, high = np.quantile(squared_error, [KEPT_SHARE / 2, KEPT_SHARE])
    return (squared_error <= min(high, 8 * low)).astype(np.float64)
