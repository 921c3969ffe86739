"""Splits a dataset into ground to learn from and ground to validate on, and draws batches from the first."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..pipeline.review import REJECTED
from ..window import Window
from .examples import UNKNOWN, Example, blurred, jitter_radiometry, random_crop, unpacked
from .planted import plant

CROP, BATCH = 128, 12
CELL_SIDES = (192, 96, 48, 24)  # the largest that leaves enough cells to choose from
HELD_OUT = 10  # one cell in this many
CONTEXT = 32  # pixels of imagery around a validation cell
MAX_VALIDATION_VALUES = 9_000_000
# How often a crop is centred on each kind of label. Change is rare, and would seldom be seen by chance.
SAMPLING_WEIGHTS = {0: 0.45, 1: 0.55, REJECTED: 0.25}
PIXELS_PER_ANCHOR = 64


@dataclass(frozen=True)
class _Cell:
    piece: int
    window: Window
    changed: bool


class CropSampler:
    """It takes over `pieces`, and blanks their labels on the validation cells.

    With `planted`, the labels only say where the ground is valid, and changes are pasted into each crop.
    """

    def __init__(self, pieces: list[Example], planted: bool) -> None:
        self._pieces, self._planted, self._rng = pieces, planted, np.random.default_rng(0)
        cells = self._held_out_cells()
        self.validation = [self._cut(cell) for cell in cells]
        for cell in cells:
            label = pieces[cell.piece].label
            label[cell.window.within(Window.covering(label.shape[:2]))] = UNKNOWN
        self._anchors = {value: found for value in SAMPLING_WEIGHTS if len(found := self._places_of(value))}
        if planted:
            repeats = max(1, 24 // max(len(cells), 1))
            self.validation = [self._with_planted(example) for example in self.validation * repeats]

    @property
    def corrects(self) -> bool:
        """Whether the labels are a detector's own regions, some of them rejected."""
        return REJECTED in self._anchors

    def batch(self) -> list[Example]:
        crops = [self._crop(CROP) for _ in range(BATCH)]
        return [self._augmented(self._with_planted(crop) if self._planted else crop) for crop in crops]

    def _held_out_cells(self) -> list[_Cell]:
        """A share of the changed cells and of the others. None if no change would be left to learn from."""
        for side in CELL_SIDES:
            cells = [
                _Cell(index, window, bool((label == 1).any()))
                for index, piece in enumerate(self._pieces)
                for whole in [Window.covering(piece.label.shape[:2])]
                for window in whole.tiles(side)
                if ((label := piece.label[window.within(whole)]) != UNKNOWN).any()
            ]
            vital = [cell for cell in cells if cell.changed or self._planted]
            if len(vital) >= HELD_OUT:
                break
        if len(vital) < 4:
            return []
        values = (side + 2 * CONTEXT) ** 2 * self._pieces[0].before.shape[2]
        share = min(1 / HELD_OUT, MAX_VALIDATION_VALUES / values / len(cells))
        others = [] if self._planted else [cell for cell in cells if not cell.changed]
        counts = max(round(share * len(vital)), 1 if len(vital) < HELD_OUT else 2), round(share * len(others))
        return [
            group[index]
            for group, count in zip((vital, others), counts)
            for index in self._rng.permutation(len(group))[:count]
        ]

    def _cut(self, cell: _Cell) -> Example:
        """The cell and its context, padded to a size that any architecture takes."""
        piece = self._pieces[cell.piece]
        whole = Window.covering(piece.label.shape[:2])
        window = cell.window.grown(CONTEXT) & whole
        padding = (0, -window.rows % 32), (0, -window.columns % 32), (0, 0)
        before, after = (np.pad(date[window.within(whole)], padding, "edge") for date in (piece.before, piece.after))
        label = np.full((*before.shape[:2], 1), UNKNOWN, np.uint8)
        label[cell.window.within(window)] = piece.label[cell.window.within(whole)]
        return _plain(unpacked(Example(before, after, label)))

    def _places_of(self, value: int) -> np.ndarray:
        """Piece, x and y of a random share of the pixels with this label."""
        places = []
        for index, piece in enumerate(self._pieces):
            if len(found := np.flatnonzero(piece.label == value)):
                chosen = self._rng.choice(found, len(found) // PIXELS_PER_ANCHOR + 1)
                rows, columns = np.divmod(chosen, piece.label.shape[1])
                places.append(np.column_stack([np.full(len(rows), index), columns, rows]).astype(np.int32))
        return np.concatenate(places) if places else np.zeros((0, 3), np.int32)

    def _crop(self, side: int) -> Example:
        rng = self._rng
        weights = np.array([SAMPLING_WEIGHTS[value] for value in self._anchors])
        anchors = self._anchors[rng.choice(list(self._anchors), p=weights / weights.sum())]
        index, *place = anchors[rng.integers(len(anchors))]
        centre = place + rng.integers(-side // 3, side // 3, 2)
        zoom = np.exp(rng.uniform(-0.2, 0.2)) if rng.random() < 0.7 else 1.0
        return _plain(unpacked(random_crop(self._pieces[index], centre, side, rng, zoom=zoom, slip=0.7)))

    def _with_planted(self, example: Example) -> Example:
        rows, columns = example.label.shape[:2]

        def elsewhere() -> list[np.ndarray]:
            other = self._crop(max(rows, columns))
            return [other.before[:rows, :columns], other.after[:rows, :columns]]

        dates = [example.before.copy(), example.after.copy()]
        count = self._rng.poisson(2.5 * rows * columns / CROP**2)
        changed = plant(dates, elsewhere, self._rng, count=count, sizes=(8, 80))
        return Example(dates[0], dates[1], np.where(example.label == UNKNOWN, example.label, changed[..., None]))

    def _augmented(self, example: Example) -> Example:
        """Each date under other light, and at times out of focus."""
        rng = self._rng
        before, after = (
            jitter_radiometry(blurred(date, rng.uniform(0.4, 1)) if rng.random() < 0.15 else date, rng, 0.8)
            for date in (example.before, example.after)
        )
        return Example(before, after, example.label)


def _plain(example: Example) -> Example:
    return replace(example, label=example.label * (example.label != REJECTED))
