"""Dual-layer min-sum belief propagation (Liu, Yuen and Torralba 2011).

The u and v of a pixel are two nodes, tied by the data term; each is tied to its four neighbours by the
smoothness term. Beliefs and messages are (layer, label, rows, columns), so that every step works on whole planes.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .energy import Energy

# From (layer, label, rows, columns) to (position along the sweep, label, layer, position across it).
DOWN, ACROSS = (2, 1, 0, 3), (3, 1, 0, 2)


def minimise(data: np.ndarray, centres: np.ndarray, energy: Energy, rounds: int) -> np.ndarray:
    """The flow of least energy near `centres`, given the data term as (v, u, rows, columns)."""
    radius = len(data) // 2
    reach = int(np.abs(centres).max()) + radius
    costs = energy.displacement(np.arange(-reach, reach + 1))
    kind = _narrowest_type(int(data.max()), int(costs.max()), radius, energy)
    prior = np.stack([costs.astype(kind)[centres + (reach + label)] for label in range(-radius, radius + 1)], axis=1)
    sweeps = [_Sweep(order, centres, radius, energy, kind) for order in (ACROSS, DOWN)]
    spatial = [np.zeros_like(prior), np.zeros_like(prior)]  # from left and right, from above and below
    for _ in range(rounds):
        for axis, sweep in enumerate(sweeps):
            belief = between_layers(data, prior + spatial[0] + spatial[1])
            belief += prior
            belief += spatial[1 - axis]
            spatial[axis] = sweep.messages(belief)
    belief = prior + spatial[0] + spatial[1]
    belief += between_layers(data, belief)
    return centres + (belief.argmin(1) - radius).astype(centres.dtype)


def between_layers(data: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """The messages to each layer from the other, whose `beliefs` leave out the messages in return."""
    messages = np.empty_like(beliefs)
    step = max(1, 400_000 // data[:, :, 0].size)  # rows that fit the cache
    for top in range(0, data.shape[2], step):
        rows = slice(top, top + step)
        (data[:, :, rows] + beliefs[1, :, None, rows]).min(0, out=messages[0, :, rows])
        (data[:, :, rows] + beliefs[0, None, :, rows]).min(1, out=messages[1, :, rows])
    messages -= messages.min(1, keepdims=True)
    return messages


class _Sweep:
    """Messages along every row, or every column, there and back."""

    def __init__(self, order: tuple[int, ...], centres: np.ndarray, radius: int, energy: Energy, kind: type) -> None:
        self._order = order
        steps = np.diff(np.ascontiguousarray(centres[:, None].transpose(order)[:, 0]), axis=0)
        reach = int(np.abs(steps).max(initial=0)) + 2 * radius
        costs: np.ndarray = energy.smoothness(np.arange(-reach, reach + 1)).astype(kind)
        table = np.stack([costs[steps + (reach + jump)] for jump in range(-2 * radius, 2 * radius + 1)], axis=1)
        # The way back rides along as two more layers: half as many calls, and threads wait less for the interpreter.
        table = np.concatenate([table, table[::-1, ::-1]], axis=2)
        table = table.reshape(*table.shape[:2], 4 * table.shape[3])
        # The cost depends on the labels' difference alone, so a view spells out (link, from, to, layer and across).
        self._links = np.moveaxis(sliding_window_view(table, 2 * radius + 1, axis=1), 3, 2)[:, ::-1]

    def messages(self, beliefs: np.ndarray) -> np.ndarray:
        """The sum of the messages to each node from both sides, given `beliefs` that leave those two out."""
        there = beliefs.transpose(self._order)
        both = np.empty((*there.shape[:2], 4, there.shape[3]), beliefs.dtype)
        both[:, :, :2] = there
        both[:, :, 2:] = both[::-1, :, :2]
        messages = _along(both.reshape(*both.shape[:2], -1), self._links).reshape(both.shape)
        return np.ascontiguousarray((messages[:, :, :2] + messages[::-1, :, 2:]).transpose(np.argsort(self._order)))


def _along(beliefs: np.ndarray, links: np.ndarray) -> np.ndarray:
    messages = np.zeros(beliefs.shape, beliefs.dtype)
    options = np.empty(links.shape[1:], beliefs.dtype)
    for belief, link, incoming, outgoing in zip(beliefs, links, messages, messages[1:]):
        best = np.minimum.reduce(np.add((belief + incoming)[:, None], link, out=options))
        np.subtract(best, best[0], out=outgoing)  # only differences between labels matter
    return messages


def _narrowest_type(data: int, displacement: int, radius: int, energy: Energy) -> type:
    """16 bits are twice as fast, where no sum can overflow them."""
    message = min(2 * radius * energy.alpha, energy.d) + 1
    return np.int16 if data + displacement + 3 * message + energy.d < np.iinfo(np.int16).max else np.int32
