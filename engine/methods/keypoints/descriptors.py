"""Dominant orientations, and descriptors made of one orientation histogram per sector (section II-A)."""

from __future__ import annotations

import numpy as np

from ...lazy import cv2
from .cemd import BINS, cumulative_histograms
from .scale_space import GRADIENT_UNIT, TURN, ScaleSpace, parabola_peak, positions

RADIUS = 12  # of a descriptor, in sigmas
RINGS = (0.25, 0.75)  # where the centre and the inner ring end, as shares of the radius
SECTORS = 9
NOISE_GRADIENT = 3.0  # grey levels per sigma, spread over every bin: flat ground then has no orientation

_FINE_BINS = 36
_ORIENTATION_RADIUS = 5  # sigmas
_SECOND_PEAK = 0.8
_DESCRIBED_AT_ONCE = 8192
_CHUNK = 256  # points whose samples fit in the processor's cache


def oriented(space: ScaleSpace, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points turned to their dominant orientation, and copies of those that have a strong second one."""
    offsets = _disc(_ORIENTATION_RADIUS)
    upright = points.copy()
    upright["angle"] = 0
    votes = _histograms(space, upright, offsets, np.zeros(len(offsets), np.intp))[:, 0]
    for _ in range(4):
        votes = (np.roll(votes, 1, 1) + votes + np.roll(votes, -1, 1)) / 3
    left, right = np.roll(votes, 1, 1), np.roll(votes, -1, 1)
    angles = (np.arange(_FINE_BINS) + 0.5 + parabola_peak(left, votes, right)) * (2 * np.pi / _FINE_BINS)
    peaks = np.where((votes > left) & (votes >= right), votes, 0)
    best, second = np.argsort(-peaks, axis=1, kind="stable")[:, :2].T
    each = np.arange(len(points))
    turned, copies = upright, upright.copy()
    turned["angle"], copies["angle"] = angles[each, best], angles[each, second]
    return turned, copies[peaks[each, second] > _SECOND_PEAK * peaks[each, best]]


def describe(space: ScaleSpace, points: np.ndarray) -> np.ndarray:
    """(bins, sectors, points), in the form that `cemd` takes."""
    parts = np.array_split(points, len(points) // _DESCRIBED_AT_ONCE + 1)
    return np.concatenate([_described(space, part) for part in parts], axis=2)


def _described(space: ScaleSpace, points: np.ndarray) -> np.ndarray:
    offsets = _disc(RADIUS)
    sectors = _sector_of(offsets)
    histograms = _histograms(space, points, offsets, sectors) @ _soft_bins()
    histograms += (np.bincount(sectors)[:, None] * (NOISE_GRADIENT / GRADIENT_UNIT / BINS)).astype(np.float32)
    return cumulative_histograms(histograms.T)


def _disc(radius: int) -> np.ndarray:
    """Samples one sigma apart, as x + iy."""
    steps = np.arange(-radius, radius) + 0.5
    square = (steps + 1j * steps[:, None]).ravel()
    return square[np.abs(square) <= radius].astype(np.complex64)


def _sector_of(offsets: np.ndarray) -> np.ndarray:
    ring = np.digitize(np.abs(offsets) / RADIUS, RINGS)
    quadrant = 2 * (offsets.imag > 0) + (offsets.real > 0)
    return np.where(ring == 0, 0, 4 * ring - 3 + quadrant)


def _soft_bins() -> np.ndarray:
    """Shares each fine bin between the two nearest of the descriptor's bins."""
    apart = (np.arange(_FINE_BINS)[:, None] + 0.5) * (BINS / _FINE_BINS) - np.arange(BINS)
    return np.maximum(1 - np.abs((apart + BINS / 2) % BINS - BINS / 2), 0).astype(np.float32)


def _histograms(space: ScaleSpace, points: np.ndarray, offsets: np.ndarray, sectors: np.ndarray) -> np.ndarray:
    """(points, sectors, fine bins): gradient norms summed by orientation, in each point's own frame."""
    count = int(sectors.max()) + 1
    histograms = np.empty((len(points), count, _FINE_BINS), np.float32)
    # Angles less the point's own span two turns, which are binned apart and then added: faster than a modulo.
    span = 2 * _FINE_BINS + 1
    slots = ((np.arange(_CHUNK)[:, None] * count + sectors) * span).astype(np.intp)
    levels = space.level_of(points["sigma"])
    for level, gradient in enumerate(space.gradients):
        members = np.flatnonzero(levels == level)
        for start in range(0, len(members), _CHUNK):
            chosen = members[start : start + _CHUNK]
            norm, angle = _sampled(gradient, points[chosen], offsets)
            bins = angle // np.int16(TURN // _FINE_BINS) + slots[: len(chosen)]
            sums = np.bincount(bins.ravel(), norm.ravel(), len(chosen) * count * span).reshape(-1, count, span)
            histograms[chosen] = sums[..., :_FINE_BINS] + sums[..., _FINE_BINS:-1]
    return histograms


def _sampled(gradient: np.ndarray, points: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest pixels' gradient norms, and their angles from the point's (two turns): (points, offsets) each."""
    frames = (points["sigma"] * np.exp(1j * points["angle"])).astype(np.complex64)
    # Whole pixels are added last, and the rest is rounded, so that where the tile starts makes no difference.
    centres, fractions = np.divmod(np.rint(256 * positions(points)), 256)
    where = frames[:, None] * offsets + (fractions / 256).astype(np.float32).view(np.complex64)
    where = np.rint(where.view(np.float32)).view(np.complex64) + centres.astype(np.float32).view(np.complex64)
    pixels = where.view(np.float32).astype(np.int16).reshape(len(points), -1, 2)
    pairs = cv2.remap(gradient.view(np.float32), pixels, None, cv2.INTER_NEAREST)  # each pair moves as one word
    norm, angle = cv2.split(pairs[..., None].view(np.int16))
    angle += (-points["angle"] * (TURN / (2 * np.pi)) % TURN).astype(np.int16)[:, None]
    return norm, angle
