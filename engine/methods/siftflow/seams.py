"""Makes neighbouring tiles agree along their common border.

On changed ground many flows have nearly the same energy, and what a tile sees far away tips the balance: no margin
is wide enough. So each level is solved first around the tile's corners, then along its sides, each time from data
that the neighbours see too, and last inside those.
"""

from __future__ import annotations

import numpy as np

from ...window import Window
from .energy import Energy
from .propagation import minimise

# Both are even, in pixels of a level on either side of a border. Doubled, PINNED covers the next finer SHARED.
SHARED = 10  # what a corner or a side is solved from
PINNED = 6  # what it settles
PIN_COST = 4096  # above any distance between descriptors


def minimise_across_seams(
    data: np.ndarray, centres: np.ndarray, window: Window, core: Window, energy: Energy, rounds: int, step: int = 1
) -> np.ndarray:
    """`minimise` over `window`. Another tile lies wherever `window` goes beyond `core`.

    Both count nodes, which lie on every `step`-th pixel of their level.
    """
    rows = [row for row in (core.top, core.bottom) if window.top < row < window.bottom]
    columns = [column for column in (core.left, core.right) if window.left < column < window.right]
    corners = [Window(row, column, 0, 0) for row in rows for column in columns]
    sides = [Window(row, core.left, 0, core.columns) for row in rows]
    sides += [Window(core.top, column, core.rows, 0) for column in columns]
    flow, pinned = centres.copy(), np.zeros(window.shape, bool)

    def solved(part: Window) -> tuple[Window, np.ndarray]:
        seen, kept = part.grown(SHARED // step) & window, part.grown(PINNED // step) & window
        at = (..., *seen.within(window))
        found = minimise(_pinning(data[at], flow[at] - centres[at], pinned[at]), centres[at], energy, rounds)
        return kept, np.where(pinned[at], flow[at], found)[(..., *kept.within(seen))]

    for stage in (corners, sides, [window]):
        for kept, found in [solved(part) for part in stage]:  # a side must not see the pins of another
            flow[(..., *kept.within(window))], pinned[kept.within(window)] = found, True
    return flow


def _pinning(data: np.ndarray, labels: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """The data term, changed so that pinned pixels want only their label."""
    data, where = data.copy(), np.nonzero(pinned)
    u, v = labels[:, pinned] + len(data) // 2
    data[(..., *where)] = PIN_COST
    data[(v, u, *where)] = 0
    return data
