"""The three terms of eq. 4, as tables of whole numbers.

A flow is (2, rows, columns): u along x, then v along y. Each pixel tries the labels -radius to radius around
its own centre, in both layers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lazy import cv2
from ...window import Window
from .descriptors import LENGTH

BATCH = 4096  # descriptors compared at once: both sides stay in the cache while every label is tried


@dataclass(frozen=True)
class Energy:
    """The constants of eq. 4, for descriptors of norm 255."""

    alpha: float
    d: float
    eta: float
    t: int | None = None

    def data(
        self,
        first: np.ndarray,
        here: Window,
        second: np.ndarray,
        there: Window,
        centres: np.ndarray,
        radius: int,
        step: int = 1,
    ) -> np.ndarray:
        """min(|s1(p) - s2(p + w)|, t) as (v, u, rows, columns).

        `first` holds the descriptors of the nodes `here`, which lie on every `step`-th pixel. `second` holds those of
        the pixels `there`, whose edge repeats beyond it.
        """
        labels = np.arange(-radius, radius + 1)[:, None]
        rows, columns = np.indices(here.shape)
        columns = ((columns + here.left) * step + centres[0] - there.left).ravel()
        rows = ((rows + here.top) * step + centres[1] - there.top).ravel()
        first, second = first.reshape(-1, LENGTH), second.reshape(-1, LENGTH)
        cost = np.empty((len(labels), len(labels), here.size), np.int16)
        for start in range(0, here.size, BATCH):
            batch = slice(start, start + BATCH)
            across = (columns[batch] + labels).clip(0, there.columns - 1)
            down = (rows[batch] + labels).clip(0, there.rows - 1) * there.columns
            for v, u in np.ndindex(cost.shape[:2]):
                matched = second.take(down[v] + across[u], axis=0, mode="clip")
                cv2.absdiff(first[batch], matched, matched).sum(1, np.int16, out=cost[v, u, batch])
        if self.t is not None:
            np.minimum(cost, self.t, out=cost)
        return cost.reshape(*cost.shape[:2], *here.shape)

    def displacement(self, flow: np.ndarray) -> np.ndarray:
        """eta |u|, for either component. Rounded up, so that standing still always wins a tie."""
        return np.ceil(self.eta * np.abs(flow)).astype(np.int32)

    def smoothness(self, jump: np.ndarray) -> np.ndarray:
        """min(alpha |u(p) - u(q)|, d), for either component."""
        return np.rint(np.minimum(float(self.alpha) * np.abs(jump), self.d)).astype(np.int32)
