"""Affine maps as 2 x 3 matrices, and their robust fit to tie points. Points are rows of (x, y)."""

from __future__ import annotations

import numpy as np

from ..window import Window

# Each model's matrices are the identity plus a combination of these, flattened row by row.
_SHIFT = [[0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1]]
_SIMILARITY = [*_SHIFT, [1, 0, 0, 0, 1, 0], [0, -1, 0, 1, 0, 0]]
_MODELS = [np.array(_SHIFT, float), np.array(_SIMILARITY, float), np.eye(6)]
_PARAMETER_PRICE = 6.0  # the fall in chi-square that one more parameter must bring


def identity() -> np.ndarray:
    return np.eye(2, 3)


def apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:, :2].T + matrix[:, 2]


def compose(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    return second @ np.vstack([first, [0, 0, 1]])


def inverse(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.vstack([matrix, [0, 0, 1]]))[:2]


def similarity(turn: complex, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Multiply by `turn` (scale times e^(i angle)) about `source`, and put that point on `target`."""
    linear = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    return np.column_stack([linear, target - linear @ source])


def turn_of(matrix: np.ndarray) -> complex:
    """Scale times e^(i angle) of the nearest similarity. Positive angles are clockwise on screen."""
    return complex(matrix[0, 0] + matrix[1, 1], matrix[1, 0] - matrix[0, 1]) / 2


def enlarging(factor: float) -> np.ndarray:
    """From pixels that are `factor` times as large to ordinary ones."""
    return np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2]], float)


def centre(window: Window) -> np.ndarray:
    return np.array([window.left + (window.columns - 1) / 2, window.top + (window.rows - 1) / 2])


def corners(window: Window) -> np.ndarray:
    return np.array([(x, y) for y in (window.top, window.bottom - 1) for x in (window.left, window.right - 1)], float)


def footprint(matrix: np.ndarray, window: Window) -> Window:
    """The smallest window that holds the image of `window`."""
    points = apply(matrix, corners(window))
    (left, top), (right, bottom) = np.floor(points.min(0)), np.ceil(points.max(0)) + 1
    return Window.between(int(top), int(left), int(bottom), int(right))


def fit(points: np.ndarray, shifts: np.ndarray, weights: np.ndarray, tolerance: float) -> np.ndarray:
    """The small affine map that moves `points` by `shifts`: a shift or a similarity unless more is called for.

    `weights` holds a 2 x 2 matrix per point, so that a match on a straight road counts only across the road.
    Errors well beyond `tolerance` have no say.
    """
    middle = points.mean(0)
    design = np.zeros((len(points), 2, 6))
    design[:, 0, :3] = design[:, 1, 3:] = np.column_stack([points - middle, np.ones(len(points))])
    strength = np.trace(weights, axis1=1, axis2=2)

    def squared_errors(solution: np.ndarray) -> np.ndarray:
        errors = shifts - design @ solution
        return np.einsum("ni,nij,nj->n", errors, weights, errors) / strength * 2

    def solve(model: np.ndarray, trust: np.ndarray) -> np.ndarray:
        columns = design @ model.T
        weighted = (weights * trust[:, None, None] @ columns).reshape(-1, len(model))
        normal = weighted.T @ columns.reshape(-1, len(model))
        return np.linalg.lstsq(normal, weighted.T @ shifts.ravel(), rcond=1e-12)[0] @ model

    solution, trust = np.zeros(6), np.ones(len(points))
    for step, width in enumerate(tolerance * np.array([3, 3, 2, 2, 1.5, 1.5, 1, 1, 1, 1])):
        trust = (1 + squared_errors(solution) / width**2) ** -2
        solution = solve(_MODELS[min(step, 2 if len(points) >= 6 else 0)], trust)
    mass = trust * strength
    count = mass.sum() ** 2 / (mass**2).sum()
    solutions = [solve(model, trust) for model in _MODELS if len(model) <= max(count, 2)]
    costs = np.array([mass @ squared_errors(each) for each in solutions]) + 1e-9
    chi_squares = costs / costs[-1] * max(2 * count - 2 * len(solutions), 1)
    change = solutions[np.argmin(chi_squares + _PARAMETER_PRICE * 2 * np.arange(len(costs)))].reshape(2, 3)
    change[:, 2] -= change[:, :2] @ middle
    return identity() + change
