"""SIFT keypoints, which find images that differ much in rotation, scale or extent."""

from __future__ import annotations

import math

import numpy as np

from ..lazy import cv2
from . import affine
from .correlation import ImagePair
from .pyramid import Pyramid

_SIDE = 900  # pixels, roughly: SIFT takes 250 bytes for each
_MAX_KEYPOINTS = 6000
_MIN_INLIERS = 5
_QUERIES_AT_ONCE = 256
_SCALES = (1 / 32, 32)


def sift(grey: np.ndarray, most: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Positions (n, 2) and descriptors (n, 128) in a plane on an 8-bit scale, away from its NaN."""
    valid = np.isfinite(grey)
    points, descriptors = np.empty((0, 2)), np.empty((0, 128), np.float32)
    if min(grey.shape) < 8 or not valid.any():
        return points, descriptors
    plane = np.where(valid, grey, grey[valid].mean()).clip(0, 255).astype(np.uint8)
    mask = cv2.erode(valid.view(np.uint8), np.ones((9, 9), np.uint8))
    keypoints, found = cv2.SIFT_create(most).detectAndCompute(plane, mask)
    if not keypoints:
        return points, descriptors
    points = cv2.KeyPoint_convert(keypoints).astype(float) - 0.25  # OpenCV's doubled first octave adds a quarter
    order = np.lexsort([[each.angle for each in keypoints], *points.T])  # its own order depends on its threads
    return points[order], found[order]


def two_nearest(queries: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each query: the index of the nearest candidate, its distance, and the runner-up's (infinite without one).

    Both hold float32 descriptors, (count, length), and neither is empty.
    """
    lengths = np.einsum("ij,ij->i", candidates, candidates)
    nearest, distances = np.empty(len(queries), np.int32), np.empty((2, len(queries)), np.float32)
    for start in range(0, len(queries), _QUERIES_AT_ONCE):
        part = slice(start, start + _QUERIES_AT_ONCE)
        squares = (-2 * queries[part]) @ candidates.T  # less the query's own length. Exact for SIFT's whole numbers
        squares += lengths
        each, nearest[part] = np.arange(len(squares)), squares.argmin(1)
        distances[0, part], squares[each, nearest[part]] = squares[each, nearest[part]], np.inf
        distances[1, part] = squares[each, squares.argmin(1)]
    first, second = np.sqrt(np.maximum(distances + np.einsum("ij,ij->i", queries, queries), 0))
    return nearest, first, second


def keypoint_guess(pair: ImagePair) -> np.ndarray | None:
    """The similarity that most matches agree on. It is only a guess, for correlation to confirm."""
    (fixed, queries, _), (moving, candidates, factor) = _keypoints(pair.fixed), _keypoints(pair.moving)
    if min(len(fixed), len(moving)) < _MIN_INLIERS:
        return None
    nearest, first, second = two_nearest(queries, candidates)
    kept = np.flatnonzero(first < 0.85 * second)
    kept = kept[np.argsort(first[kept], kind="stable")]
    kept = kept[np.unique(nearest[kept], return_index=True)[1]]  # many matched to one would fit a collapse
    if len(kept) < _MIN_INLIERS:
        return None
    matrix, inliers = cv2.estimateAffinePartial2D(
        fixed[kept], moving[nearest[kept]], ransacReprojThreshold=4.0 * factor, maxIters=20_000, confidence=0.999
    )
    if matrix is None or inliers.sum() < _MIN_INLIERS:
        return None
    return matrix if _SCALES[0] < abs(affine.scale_rotation(matrix)) < _SCALES[1] else None


def _keypoints(image: Pyramid) -> tuple[np.ndarray, np.ndarray, int]:
    factor, window, plane = image.level(math.sqrt(image.bounds.size) / _SIDE)
    points, descriptors = sift(plane, _MAX_KEYPOINTS)
    return affine.apply(affine.upscaling(factor), points + (window.left, window.top)), descriptors, factor
