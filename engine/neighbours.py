"""Finds which of many boxes meet."""

from __future__ import annotations

import numpy as np

CELL = 32  # pixels, at least
MOST_ENTRIES = 4_000_000


class BoxIndex:
    """Boxes are rows of left, top, right and bottom. Each is filed under the square cells that it reaches."""

    def __init__(self, boxes: np.ndarray) -> None:
        self._boxes, self._cell = boxes, CELL
        while self._ranges(boxes)[1].prod(1).sum() > MOST_ENTRIES + 4 * len(boxes):
            self._cell *= 2
        owners, cells = self._cells(boxes)
        order = np.argsort(cells)
        self._owners, self._filed = owners[order], cells[order]

    def meeting(self, chosen: np.ndarray) -> np.ndarray:
        """(count, 2), sorted: the index of each `chosen` box, with that of each other box that it meets."""
        owners, cells = self._cells(self._boxes[chosen])
        starts, stops = (np.searchsorted(self._filed, cells, side) for side in ("left", "right"))
        entries, steps = _counting(stops - starts)
        first, second = chosen[owners[entries]], self._owners[starts[entries] + steps]
        ours, theirs = self._boxes[first], self._boxes[second]
        meet = (first != second) & (ours[:, :2] <= theirs[:, 2:]).all(1) & (theirs[:, :2] <= ours[:, 2:]).all(1)
        count = max(len(self._boxes), 1)
        return np.column_stack(np.divmod(np.unique(first[meet].astype(np.int64) * count + second[meet]), count))

    def _ranges(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each box's first cell as column and row, and how many it reaches across and down."""
        cells = (boxes // self._cell).astype(np.int64)
        return cells[:, :2], cells[:, 2:] - cells[:, :2] + 1

    def _cells(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For every cell of every box: the box's index, and the cell's number."""
        first, sizes = self._ranges(boxes)
        owners, steps = _counting(sizes.prod(1))
        down, across = np.divmod(steps, sizes[owners, 0])
        return owners, (first[owners, 1] + down) * 2**32 + first[owners, 0] + across


def _counting(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its length says, and beside it the numbers from 0 up to that length."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners), dtype=np.int64) - (np.cumsum(lengths) - lengths)[owners]
