"""The transform from the fixed image's pixels to the moving image's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass(frozen=True, eq=False)
class Warp:
    """An affine transform plus an optional smooth shift. Points are (x, y), with pixel centres on whole numbers."""

    matrix: np.ndarray  # 2 x 3
    shifts: np.ndarray | None = None  # (2, rows, columns): x and y shifts at every `spacing` pixels from (0, 0)
    spacing: float = 1.0

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (a, b, c), (d, e, f) = self.matrix
        moved_x, moved_y = a * x + b * y + c, d * x + e * y + f
        if self.shifts is None:
            return moved_x, moved_y
        nodes = np.stack(np.broadcast_arrays(y, x)) / self.spacing
        dx, dy = (ndimage.map_coordinates(plane, nodes, np.float64, order=1, mode="nearest") for plane in self.shifts)
        return moved_x + dx, moved_y + dy
