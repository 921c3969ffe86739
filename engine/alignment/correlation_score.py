"""How well two images agree under a transform, over three levels at once, and the nearby transform that does best.

A chance match holds at one level only, so it gets a low score. Where shadows, parallax or speckle scatter the
tie points, the summed correlation still has one clear maximum.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize

from . import affine
from .correlation import MIN_OVERLAP, ImagePair, block_centres, finest_factor
from .pyramid import power_of_two
from .warp import Warp

_SIZE = 560  # pixels a side of the finest level, at most
_LEVELS = 3
_BLOCKS = 36
_RADIUS = 5
_BLUR = 0.6  # pixels: the kernel that reads a surface between its samples


def first_factor(pair: ImagePair, matrix: np.ndarray) -> int:
    """The finest of the levels at which a guess is judged."""
    return max(power_of_two(2 * math.sqrt(pair.overlap(matrix).size) / (_SIZE + 1)), finest_factor(matrix))


class CorrelationScore:
    """Correlation surfaces about `matrix`, good for any transform within a few pixels of it."""

    def __init__(self, pair: ImagePair, matrix: np.ndarray, factor: int | None = None) -> None:
        self._matrix, self._back = matrix, affine.inverse(matrix)
        window = pair.overlap(matrix)
        extent = math.sqrt(window.size)
        self._factor = factor or first_factor(pair, matrix)
        self._middle, self._arm = affine.centre(window), max(extent / 3, 1)
        levels = [(np.empty((0, 2)), np.empty(0), np.empty((0, 2 * _RADIUS + 1, 2 * _RADIUS + 1)))]
        for level in self._factor * 2 ** np.arange(_LEVELS if min(window.shape) >= MIN_OVERLAP else 0):
            side = 2 * max(round(extent / level / math.sqrt(_BLOCKS) / 2), 6)
            centres = block_centres(window, level, side, _BLOCKS)
            surfaces = pair.correlate(Warp(matrix), centres, level, side, _RADIUS)
            live = max(np.count_nonzero(surfaces.any((1, 2))), 1)
            levels.append((centres, np.full(len(centres), level), surfaces / math.sqrt(live * _LEVELS)))
        self._centres, self._factors, self._surfaces = (np.concatenate(each) for each in zip(*levels))

    def score(self, matrix: np.ndarray) -> float:
        """Of a 2 x 3 transform from fixed to moving pixels, in standard deviations of a chance match."""
        return self._score_and_gradient(matrix)[0]

    def maximise(self) -> tuple[np.ndarray, float]:
        """The best transform and its score: a similarity, unless a full affine transform does clearly better."""
        target = affine.apply(self._matrix, self._middle)
        simple = self._optimise(
            affine.similarity(affine.scale_rotation(self._matrix), self._middle, target), affine.SIMILARITY
        )
        full = self._optimise(self._matrix, affine.AFFINE)
        return full if full[1] > max(1.05 * simple[1], simple[1] + 1) else simple

    def _optimise(self, start: np.ndarray, model: np.ndarray) -> tuple[np.ndarray, float]:
        # One unit of each parameter moves the blocks by about a pixel of the finest level.
        frame = np.vstack([np.column_stack([np.eye(2), -self._middle]) / self._arm, [0, 0, 1]])
        moves = self._matrix[:, :2] @ model.reshape(-1, 2, 3) @ frame * self._factor
        motions = np.stack([affine.apply(move, self._centres) @ self._back[:, :2].T for move in moves])

        def cost(amounts: np.ndarray) -> tuple[float, np.ndarray]:
            score, gradient = self._score_and_gradient(start + np.tensordot(amounts, moves, 1))
            return -score, -np.tensordot(motions, gradient)

        bounds = [(-_RADIUS, _RADIUS)] * len(model)
        best = optimize.minimize(cost, np.zeros(len(model)), jac=True, bounds=bounds, tol=1e-4)
        return start + np.tensordot(best.x, moves, 1), -float(best.fun)

    def _score_and_gradient(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        """Slopes are per block, against its shift in the fixed image's pixels."""
        shifts = affine.apply(affine.compose(self._back, matrix), self._centres) - self._centres
        gaps = (np.arange(-_RADIUS, _RADIUS + 1) - (shifts.T / self._factors)[..., None]) / _BLUR
        kernel = np.exp(-(gaps**2) / 2) / (_BLUR * math.sqrt(2 * math.pi))
        across, down = np.stack([kernel, kernel * gaps / _BLUR], 2)
        values = down @ self._surfaces @ across.transpose(0, 2, 1)
        gradient = np.column_stack([values[:, 0, 1], values[:, 1, 0]]) / self._factors[:, None]
        return float(values[:, 0, 0].sum()), gradient
