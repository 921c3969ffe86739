"""Affine transforms as 2 x 3 matrices, and their robust fit to tie points. Points are rows of (x, y)."""

from __future__ import annotations

import numpy as np

from ..window import Window

# Each model's matrices are the identity plus a combination of these, flattened row by row.
SHIFT = np.eye(6)[[2, 5]]
SIMILARITY = np.vstack([SHIFT, [1, 0, 0, 0, 1, 0], [0, -1, 0, 1, 0, 0]])
AFFINE = np.eye(6)
_MODEL_PENALTY = 1.5  # how many more points a richer model must explain


def identity() -> np.ndarray:
    return np.eye(2, 3)


def apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Transform `points`, (..., 2) as x and y in pixels, by a 2 x 3 `matrix`."""
    return points @ matrix[:, :2].T + matrix[:, 2]


def compose(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The 2 x 3 transform that applies `first`, then `second`."""
    return second @ np.vstack([first, [0, 0, 1]])


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The 2 x 3 transform that undoes `matrix`."""
    return np.linalg.inv(np.vstack([matrix, [0, 0, 1]]))[:2]


def similarity(complex_scale: complex, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Multiply by `complex_scale` (scale times e^(i angle)) about `source`, and put that point on `target`."""
    linear = np.array([[complex_scale.real, -complex_scale.imag], [complex_scale.imag, complex_scale.real]])
    return np.column_stack([linear, target - linear @ source])


def scale_rotation(matrix: np.ndarray) -> complex:
    """Scale times e^(i angle) of the nearest similarity. Positive angles are clockwise on screen."""
    return complex(matrix[0, 0] + matrix[1, 1], matrix[1, 0] - matrix[0, 1]) / 2


def upscaling(factor: float) -> np.ndarray:
    """From pixels that are `factor` times as large to ordinary ones."""
    return np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2]], float)


def centre(window: Window) -> np.ndarray:
    """(x, y) of the window's middle, with pixel centres on whole numbers."""
    return np.array([window.left + (window.columns - 1) / 2, window.top + (window.rows - 1) / 2])


def corners(window: Window) -> np.ndarray:
    """(4, 2): x and y of the centres of the corner pixels."""
    return np.array([(x, y) for y in (window.top, window.bottom - 1) for x in (window.left, window.right - 1)], float)


def footprint(matrix: np.ndarray, window: Window) -> Window:
    """The smallest window that holds the image of `window`."""
    points = apply(matrix, corners(window))
    (left, top), (right, bottom) = np.floor(points.min(0)), np.ceil(points.max(0)) + 1
    return Window.between(int(top), int(left), int(bottom), int(right))


def fit(start: np.ndarray, points: np.ndarray, shifts: np.ndarray, weights: np.ndarray, tolerance: float) -> np.ndarray:
    """The transform that takes `points` where `start` takes `points + shifts`: a shift or a similarity if that will do.

    `weights` holds a 2 x 2 matrix per point, so that a match on a straight road counts only across the road.
    Errors well beyond `tolerance` have no say.
    """
    middle, back = points.mean(0), inverse(start)
    design = np.zeros((len(points), 2, 6))
    design[:, 0, :3] = design[:, 1, 3:] = np.column_stack([points - middle, np.ones(len(points))])
    design, wanted = back[:, :2] @ design, points + shifts - apply(back, points)
    strength = np.trace(weights, axis1=1, axis2=2)

    def squares(errors: np.ndarray) -> np.ndarray:
        return np.einsum("ni,nij,nj->n", errors, weights, errors) / strength * 2

    def solve(model: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = design @ model.T
        for width in tolerance * np.array([2, 2, 1.5, 1.5, 1, 1, 1, 1]):
            robust_weights = (1 + squares(errors) / width**2) ** -2  # Geman and McClure's
            weighted = (weights * robust_weights[:, None, None] @ columns).reshape(-1, len(model)).T
            solution = np.linalg.lstsq(weighted @ columns.reshape(-1, len(model)), weighted @ wanted.ravel(), 1e-12)[0]
            errors = wanted - columns @ solution
        return solution @ model, squares(errors)

    fits = [solve(model, shifts) for model in (SHIFT, SIMILARITY, AFFINE) if len(model) <= max(len(points), 2)]
    width = np.clip(3 * np.sqrt(np.median(fits[-1][1])), tolerance / 10, tolerance)
    explained = np.array([strength @ (1 / (1 + errors / width**2)) for _, errors in fits]) / strength.mean()
    change = fits[np.argmax(explained - _MODEL_PENALTY * np.arange(len(fits)))][0].reshape(2, 3)
    change[:, 2] -= change[:, :2] @ middle
    return identity() + change
