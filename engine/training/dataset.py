"""Reads pairs into memory, within a fixed budget, favouring the ground where something changed."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..feedback import Feedback, stop_if_cancelled
from ..image import Image
from ..methods.network.card import MAX_BANDS, bands_read
from ..methods.protocol import SLIGHT_SHIFT
from ..pipeline.learning import GridScene
from ..pipeline.opening import Inputs, open_scene
from ..pipeline.review import REJECTED
from ..window import Window
from .examples import UNKNOWN, Example, packed
from .folders import TrainingPair
from .labels import Labels

MAX_BYTES = 1 << 30
PIECE_SIDE = 1024  # halved for many bands
MIN_PIECES = 16
CHANGED_SHARE = 0.75  # of the pieces of a scene that does not fit


@dataclass(frozen=True)
class ReadOptions:
    """How pairs are opened. The fields mean what they do for `detect_changes`."""

    bands_before: Sequence[int] | None = None
    bands_after: Sequence[int] | None = None
    nodata: float | None = None
    align: bool = True


@dataclass
class Dataset:
    """`pieces` hold packed images. With `any_imagery`, each date was reduced to red, green and blue."""

    pieces: list[Example] = field(default_factory=list)
    bands: int = 0
    any_imagery: bool = False
    rgb_bands: tuple[int, ...] = ()
    pixel_sizes: list[float] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    pair_count: int = 0

    @property
    def pixel_size(self) -> float | None:
        return float(np.median(self.pixel_sizes)) if self.pixel_sizes else None

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(2 * piece.before.nbytes + piece.label.nbytes for piece in self.pieces)

    def count(self, value: int) -> int:
        return sum(int(np.count_nonzero(piece.label == value)) for piece in self.pieces)


class _WarningsOnly(Feedback):
    """What is worth a line for one pair would flood the log for a thousand."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback

    def info(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        self._feedback.warn(message)

    def cancelled(self) -> bool:
        return self._feedback.cancelled()


def read_dataset(pairs: Sequence[TrainingPair], reading: ReadOptions, deadline: float, feedback: Feedback) -> Dataset:
    """Pairs are taken in random order until memory is full or `time.monotonic` passes `deadline`."""
    dataset, rng, used = Dataset(), np.random.default_rng(0), 0
    for done, index in enumerate(rng.permutation(len(pairs))):
        stop_if_cancelled(feedback)
        if used > 0.95 * MAX_BYTES or (done >= MIN_PIECES and time.monotonic() > deadline):
            feedback.warn(f"Memory and time allow {done:,} of the {len(pairs):,} pairs, which were chosen at random.")
            break
        room = (MAX_BYTES - used) // min(len(pairs) - done, MIN_PIECES)
        pieces = _read_pair(
            pairs[index], reading, dataset, room, feedback if len(pairs) == 1 else _WarningsOnly(feedback)
        )
        dataset.pieces += pieces
        dataset.pair_count += 1
        used += Dataset(pieces).size
    return dataset


def _read_pair(
    pair: TrainingPair, reading: ReadOptions, dataset: Dataset, room: int, feedback: Feedback
) -> list[Example]:
    inputs = Inputs([pair.before], pair.after, reading.bands_before, reading.bands_after, nodata=reading.nodata)
    with ExitStack() as layers, open_scene(inputs, feedback) as opened:
        _agree_on_bands(dataset, opened.scene)
        scene = opened.scene.with_earlier_moved(opened.aligned(), SLIGHT_SHIFT) if reading.align else opened.trusted()
        labels = Labels(pair, scene, layers)
        if labels.review:
            feedback.info("Reviewed regions: real ones are change, unreviewed ones are left out, and the rest is not.")
        elif pair.labels and not pair.area:
            feedback.info("There is no labelled area, so ground without a label of change is taken as unchanged.")
        dataset.files += [*opened.files, *labels.files]
        dataset.pixel_sizes += [scene.pixel_size] if scene.pixel_size else []
        side, pixel_bytes = PIECE_SIDE, 4 * dataset.bands + 1
        while MIN_PIECES * side**2 * pixel_bytes > MAX_BYTES:
            side //= 2
        windows = _chosen_windows(scene, labels, side, max(room // (side**2 * pixel_bytes), 1))
        reader = scene.stretched

        def stored(image: Image) -> np.ndarray:
            return packed(bands_read(image, dataset.any_imagery))

        def piece(window: Window) -> Example:
            tile, label = reader.read(window), labels.read(window)
            label[~tile.valid] = UNKNOWN
            return Example(stored(tile.before), stored(tile.after), label[..., None])

        return [found for found in scene.map(piece, windows) if (found.label != UNKNOWN).any()]


def _agree_on_bands(dataset: Dataset, scene: GridScene) -> None:
    before, after = scene.reader.sources[:2]
    any_imagery = before.band_count != after.band_count
    bands = 3 if any_imagery else before.band_count
    if not dataset.bands:
        if bands > MAX_BANDS:
            raise InputError(f"{before.label} has {bands} bands, over a model's limit of {MAX_BANDS}: choose fewer.")
        if any_imagery:
            scene.feedback.warn("The dates differ in their bands, so the model reads each as colour or as grey.")
        dataset.bands, dataset.any_imagery = bands, any_imagery
        dataset.rgb_bands = (0, 1, 2) if bands == 3 else before.rgb_bands
    elif not dataset.any_imagery and (any_imagery or bands != dataset.bands):
        odd = before if before.band_count != dataset.bands else after
        raise InputError(
            f"'{odd.path}' has {odd.band_count} band(s) where other images have {dataset.bands}: "
            "choose the same bands of all, or remove the pair."
        )


def _chosen_windows(scene: GridScene, labels: Labels, side: int, count: int) -> list[Window]:
    windows = scene.bounds.tiles(side)
    if len(windows) <= count or scene.bounds.size <= count * side**2:
        return windows

    def kind(window: Window) -> int:
        label = labels.read(window)
        return 1 if ((label == 1) | (label == REJECTED)).any() else int(label.min())

    order = [windows[index] for index in np.random.default_rng(0).permutation(len(windows))]
    kinds = scene.map(kind, order)
    changed, unchanged = ([window for window, found in zip(order, kinds) if found == wanted] for wanted in (1, 0))
    chosen = changed[: max(round(CHANGED_SHARE * count), count - len(unchanged))]
    chosen += unchanged[: count - len(chosen)]
    if len(chosen) < len(changed) + len(unchanged):
        scene.feedback.info(
            f"Memory allows {len(chosen):,} of {len(changed) + len(unchanged):,} pieces of {side} pixels: "
            "those with labelled change come first."
        )
    return sorted(chosen, key=lambda window: (window.top, window.left))
