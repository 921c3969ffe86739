"""The ground that a leaning building shows on one date only. It has no counterpart, whatever the transform."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...lazy import cv2
from ...window import Window
from .descriptors import RADIUS
from .matching import MATCH, Features

LEAN = 6.0  # pixels: what moves farther is a raised roof
PATCH_RADIUS = 10  # pixels: small enough to lie on a roof, large enough that two cars or trees seldom correlate
ALIKE = 0.88  # the correlation of a roof's patch with itself on the other date
GAIN = 0.25  # of that, over the correlation at either end if nothing had moved
ROOF_EDGE = 20.0  # pixels: how far a roof is taken to reach beyond its matches

_PATCH_BLUR = 0.8  # patches take every second pixel
_AT_ONCE = 256


def roof_matches(a: Features, b: Features, greys: list[np.ndarray], cells: list[Window], parallax: int) -> np.ndarray:
    """The keypoints of `cells` whose pixels have left their place, and lie at a keypoint nearby on the later date.

    Descriptors are wider than most roofs, so they take in the walls, and give RANSAC too few matches to trust.
    """
    before, after = (cv2.GaussianBlur(grey, (0, 0), _PATCH_BLUR) for grey in greys)
    theirs, found = _patches(after, b.xy[: b.distinct]), [np.zeros(0, MATCH)]
    for cell in cells:
        queries, candidates = a.within(cell), b.within(cell.grown(parallax))
        queries, candidates = queries[queries < a.distinct], candidates[candidates < b.distinct]
        if len(queries) and len(candidates):
            correlations = _patches(before, a.xy[queries]) @ theirs[candidates].T
            alike = correlations.max(1) > ALIKE
            found.append(np.zeros(alike.sum(), MATCH))
            found[-1]["xy"], found[-1]["uv"] = a.xy[queries[alike]], b.xy[candidates[correlations[alike].argmax(1)]]
    matches: np.ndarray = np.concatenate(found)
    moves = matches["uv"] - matches["xy"]
    matches = matches[(np.hypot(*moves.T) > LEAN) & (np.abs(moves).max(1) <= parallax)]

    def correlation(start: str, end: str) -> np.ndarray:
        return (_patches(before, matches[start]) * _patches(after, matches[end])).sum(1)

    return matches[correlation("xy", "uv") - np.maximum(correlation("xy", "xy"), correlation("uv", "uv")) > GAIN]


def occluded(xy: np.ndarray, seen_at: np.ndarray, sigma: np.ndarray, roofs: np.ndarray, limit: int) -> np.ndarray:
    """Which keypoints see the ground between a roof's two places, where its walls show and the street is hidden.

    xy: their places in the earlier image, within `limit` pixels of which a roof must lie. seen_at: their places in
    the image that has them.
    """
    found = np.zeros(len(xy), bool)
    for start in range(0, len(roofs), _AT_ONCE):
        some, left = roofs[start : start + _AT_ONCE], np.flatnonzero(~found)
        pairs = cKDTree(xy[left]).sparse_distance_matrix(cKDTree(some["xy"]), limit, p=np.inf, output_type="ndarray")
        near, roof = left[pairs["i"]], some[pairs["j"]]
        path, offset = roof["uv"] - roof["xy"], seen_at[near] - roof["xy"]
        along = ((offset * path).sum(1) / (path * path).sum(1)).clip(0, 1)
        found[near[np.hypot(*(offset - along[:, None] * path).T) <= ROOF_EDGE + RADIUS * sigma[near]]] = True
    return found


def _patches(grey: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """(points, pixels), with zero mean and unit norm: their dot product is a correlation."""
    steps = np.arange(-PATCH_RADIUS, PATCH_RADIUS + 1, 2, dtype=np.float32)
    offsets = (steps + 1j * steps[:, None]).astype(np.complex64).ravel()
    centres = (np.rint(32 * xy) / 32).astype(np.float32).view(np.complex64)  # so that every tile rounds alike
    patches = np.empty((len(xy), len(offsets)), np.float32)
    for start in range(0, len(xy), _AT_ONCE):
        where = (centres[start : start + _AT_ONCE] + offsets)[..., None].view(np.float32)
        patches[start : start + _AT_ONCE] = cv2.remap(grey, where, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    patches -= patches.mean(1, keepdims=True)
    patches /= np.maximum(np.linalg.norm(patches, axis=1, keepdims=True), 1e-3)
    return patches
