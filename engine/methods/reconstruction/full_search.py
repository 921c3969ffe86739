"""The search for neighbours among all of an image's patches: approximate, or exact."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from .cells import CELL_SIZE, Cells, grouped, least
from .neighbours import NeighbourSearch, draw_candidates, too_close
from .patches import Patches

VISITED_CELLS = 8
SPARE = 5  # patches shortlisted beyond those wanted
LARGEST_CELL = 8 * CELL_SIZE  # only flat ground crowds a cell more, and then any of its patches will do
IDENTICAL = 1e-4  # a squared distance that nothing need beat

Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]  # which patch asked, which answered, and their squared distance


class ApproximateSearch(NeighbourSearch):
    """Keys from the few nearest cells make a shortlist (an inverted file), and a round of PatchMatch improves it."""

    dimensions = 48  # of a key

    def __init__(self, patches: Patches, usable: np.ndarray, count: int, exclusion: float) -> None:
        super().__init__(patches, draw_candidates(usable, usable.size), count, exclusion)
        self._cells = Cells(patches, self._places, self.dimensions)
        self._numbers = np.where(usable, usable.cumsum(dtype=np.int32).reshape(usable.shape) - 1, -1)

    def _nearest(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells, length = self._cells, self._count + SPARE
        keys = cells.keys_at(centres)
        visits = cells.nearest(keys, VISITED_CELLS)
        thinned = [members[:: len(members) // LARGEST_CELL + 1] for members in cells.members]
        shortlist, misfit = np.full((len(keys), length), -1), np.full((len(keys), length), np.inf, np.float32)
        for members, asking in zip(thinned, grouped(visits[:, 0], len(thinned))):
            for run, distances, lacking in cells.distances(keys[asking], members) if len(asking) else ():
                some = asking[run]
                self._exclude(distances, centres[some], members)
                best, found = least(distances, length)
                shortlist[some], misfit[some] = np.where(found < np.inf, members[best], -1), found + lacking[:, None]

        # The nearest cell has set a bar, which few patches of the others pass.
        bar, others = misfit[:, -1].copy(), visits[:, 1:]
        better: list[Pairs] = []
        for members, visiting in zip(thinned, grouped(others.ravel(), len(thinned))):
            asking = visiting // max(others.shape[1], 1)
            better += self._within(keys, asking[bar[asking] > IDENTICAL], members, bar)
        return self._propagated(centres, *self._ranked(centres, self._merged(centres, shortlist, misfit, better)[0]))

    def _propagated(
        self, centres: np.ndarray, numbers: np.ndarray, distances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each patch tries the offsets that the four beside it have found, and one pixel about its own."""
        places = self._places.take(numbers, axis=0)
        beside = cKDTree(centres).query(centres, [*range(2, 6)])[1].clip(max=len(centres) - 1)
        borrowed = (places - centres[:, None]).take(beside, axis=0) + centres[:, None, None]
        nudged = places[:, None] + np.array([(0, 1), (1, 0), (0, -1), (-1, 0)], np.int32)[:, None]
        tried = np.concatenate([borrowed, nudged], axis=1).reshape(len(centres), -1, 2)
        offered = self._numbers.take(np.ravel_multi_index((tried[..., 0], tried[..., 1]), self._numbers.shape, "clip"))
        offered.sort(1)
        new = (offered >= 0) & (np.diff(offered, prepend=-1) > 0)
        asking, others = np.nonzero(new)[0], offered[new]
        return self._merged(centres, numbers, distances, [self._nearer(centres, numbers, distances, asking, others)])

    def _nearer(
        self, centres: np.ndarray, numbers: np.ndarray, distances: np.ndarray, asking: np.ndarray, others: np.ndarray
    ) -> Pairs:
        """The pairs of `asking` and `others` that would be new among the neighbours so far, by true distances."""
        found = self._distances(centres.take(asking, axis=0), others[:, None])[:, 0]
        nearer = found < distances[:, -1][asking]
        asking, others, found = asking[nearer], others[nearer], found[nearer]
        new = ((numbers[asking] != others[:, None]) | (distances[asking] == np.inf)).all(1)
        return asking[new], others[new], found[new]

    def _exclude(self, distances: np.ndarray, centres: np.ndarray, members: np.ndarray) -> None:
        """Members are in the order of the rows, so those that may be too close to a centre are one short run."""
        places = self._places.take(members, axis=0)
        first, last = np.searchsorted(places[:, 0], centres[:, 0] + [[-self._exclusion], [self._exclusion + 1]])
        rows = np.repeat(np.arange(len(centres)), last - first)
        columns = np.arange(len(rows)) + (last - np.cumsum(last - first))[rows]
        close = too_close(centres.take(rows, axis=0), places.take(columns, axis=0), self._exclusion)
        distances[rows[close], columns[close]] = np.inf

    def _within(self, keys: np.ndarray, asking: np.ndarray, members: np.ndarray, bar: np.ndarray) -> Iterator[Pairs]:
        """The pairs of a patch `asking` and a member whose keys are nearer than the patch's `bar`."""
        for run, distances, lacking in self._cells.distances(keys[asking], members) if len(asking) else ():
            passed = np.flatnonzero(distances < (bar[asking[run]] - lacking)[:, None])
            rows, columns = np.divmod(passed, len(members))
            yield asking[run][rows], members[columns], distances.ravel()[passed] + lacking[rows]

    def _merged(
        self, centres: np.ndarray, numbers: np.ndarray, distances: np.ndarray, pairs: list[Pairs]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row of `numbers` and `distances`, with its worst replaced by any of `pairs` that are nearer."""
        if not pairs:
            return numbers, distances
        asking, members, found = (np.concatenate(part) for part in zip(*pairs))
        far = ~too_close(centres.take(asking, axis=0), self._places.take(members, axis=0), self._exclusion)
        asking = np.concatenate([np.arange(len(numbers)).repeat(numbers.shape[1]), asking[far]])
        members, found = np.append(numbers, members[far]), np.append(distances, found[far])
        order = np.argsort(asking << 32 | np.abs(found).view(np.uint32))  # a positive float's bits sort as it does
        counts = np.bincount(asking)
        best = order[(np.cumsum(counts) - counts)[:, None] + np.arange(numbers.shape[1])]
        return members[best], found[best]


class ExactSearch(ApproximateSearch):
    """Keys are never farther apart than their patches, so the approximate result rules most patches out unseen."""

    dimensions = 64

    def _nearest(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers, distances = super()._nearest(centres)
        keys, bar, better = self._cells.keys_at(centres), distances[:, -1], []
        for cell, members in enumerate(self._cells.members):
            visiting = np.flatnonzero((self._cells.gaps(keys, cell) < bar) & (bar > IDENTICAL))
            for asking, others, _ in self._within(keys, visiting, members, bar):
                better.append(self._nearer(centres, numbers, distances, asking, others))
        return self._merged(centres, numbers, distances, better)
