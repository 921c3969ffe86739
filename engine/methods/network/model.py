"""A trained network, run by OpenCV."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...lazy import cv2
from ...window import Window
from .card import ModelCard

BUNDLED = Path(__file__).with_name("bundled.onnx")
BUNDLED_OUTPUTS = ("structure", "buildings", "flood", "buildings_before", "buildings_after")
COMPACT = BUNDLED.with_name("compact.onnx")  # where a compact network starts. It has the first two outputs
MAX_BYTES = 1 << 30
INPUTS = ("before", "after")
_MAX_SIDE = 1024  # larger arrays are run in pieces, which bounds OpenCV's buffers


class Model:
    """The bytes of an ONNX file and its card. It can be pickled, and shared between threads."""

    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name
        self.card = ModelCard.read(data, name)
        self._idle: list[Any] = []  # an OpenCV network serves one thread at a time

    @classmethod
    def load(cls, path: str | Path) -> Model:
        path = Path(path)
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"The model '{path.name}' is over the limit of 1 GiB: choose a file made by 'train'.")
            return cls(path.read_bytes(), path.name)
        except OSError as error:
            raise InputError(f"The model '{path}' cannot be read ({error.strerror}): check the path.") from error

    @classmethod
    def bundled(cls) -> Model:
        """Reads red, green and blue. Its first three outputs are changes, whichever date is first: see the card."""
        return cls.load(BUNDLED)

    def __reduce__(self) -> tuple[type[Model], tuple[bytes, str]]:
        return type(self), (self.data, self.name)

    @property
    def margin(self) -> int:
        """No pixel further than this from a tile affects it."""
        return self.card.margin

    @property
    def stride(self) -> int:
        """Tiles whose origins are multiples of this give the same results as the whole image."""
        return self.card.stride

    def logits(self, before: np.ndarray, after: np.ndarray, zoom: float = 1) -> np.ndarray:
        """Log-odds of change, (outputs, rows, columns), from (bands, rows, columns) arrays on the 0 to 255 scale.

        The network sees the images enlarged by `zoom`, a power of two, which divides `margin` and `stride`.
        """
        rows, columns = before.shape[1:]
        step = max(round(self.stride / zoom), 1)
        padding = (0, 0), (0, -rows % step), (0, -columns % step)
        dates = [self.card.normalisation(date) for date in (before, after)]
        if rows % step or columns % step:
            dates = [np.pad(date, padding, "edge") for date in dates]
        dates = [_zoomed(date, zoom) for date in dates]
        whole = Window.covering(dates[0].shape)
        logits = np.empty((len(self.card.outputs), *whole.shape), np.float32)
        for core in whole.tiles(_MAX_SIDE) if max(whole.shape) > _MAX_SIDE + 2 * self.margin else [whole]:
            window = core.grown(self.margin) & whole
            piece = self._forward([date[(..., *window.within(whole))] for date in dates])
            logits[(..., *core.within(whole))] = piece[(..., *core.within(window))]
        return _zoomed(logits, 1 / zoom)[:, :rows, :columns]

    def _forward(self, dates: list[np.ndarray]) -> np.ndarray:
        try:
            network = self._borrow()
            for name, date in zip(INPUTS, dates):
                network.setInput(np.ascontiguousarray(date[None]), name)
            logits = network.forward()[0]
        except cv2.error as error:
            raise InputError(
                f"OpenCV cannot run the model '{self.name}': free some memory, or update OpenCV."
            ) from error
        self._idle.append(network)
        return logits

    def _borrow(self) -> Any:
        try:
            return self._idle.pop()
        except IndexError:
            return cv2.dnn.readNetFromONNX(np.frombuffer(self.data, np.uint8))


def _zoomed(planes: np.ndarray, zoom: float) -> np.ndarray:
    if zoom == 1:
        return planes
    interpolation = cv2.INTER_LINEAR if zoom > 1 else cv2.INTER_AREA
    return np.stack([cv2.resize(plane, None, fx=zoom, fy=zoom, interpolation=interpolation) for plane in planes])
