"""The ground that a leaning building shows on one date only. It has no counterpart, whatever the transform."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from .descriptors import RADIUS
from .matching import in_window
from .ransac import LocalTransform

LEAN = 6.0  # pixels: a group of matches that moves farther is a raised roof
TRUSTED_LOG10_NFA = -2.0  # of such a group; chance gives weaker ones on changed ground
REACH = 1.5 * RADIUS  # in sigmas: a descriptor's radius, and half again because matches stop short of a roof's edge
STEPS = 8  # points along a match's path


def occluded(xy: np.ndarray, seen_at: np.ndarray, sigma: np.ndarray, transforms: list[LocalTransform]) -> np.ndarray:
    """Which keypoints see the ground between a roof's two places, where its walls show and the street is hidden.

    xy: their places in the earlier image, which choose their windows. seen_at: those in the image that has them.
    """
    found = np.zeros(len(xy), bool)
    for transform in transforms:
        start, moves = transform.matches["xy"], transform.matches["uv"] - transform.matches["xy"]
        if transform.log10_nfa < TRUSTED_LOG10_NFA and np.median(np.hypot(*moves.T)) > LEAN:
            swept = (start + moves * np.linspace(0, 1, STEPS)[:, None, None]).reshape(-1, 2)
            near = np.flatnonzero(in_window(xy, transform.window))
            found[near] |= cKDTree(swept).query(seen_at[near])[0] <= REACH * sigma[near]
    return found
