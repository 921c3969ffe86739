"""A trained network, run stage by stage."""

from __future__ import annotations

import threading
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Union

import numpy as np

from ...errors import ChangeScopeError, InputError
from ...image import Image
from ...lazy import cv2
from ...window import Window
from .card import ModelCard
from .pieces import Block, Reader, run_stages
from .runtimes import Runtime, runtime_for
from .stages import INPUTS, Stage, stages_of

BUNDLED = Path(__file__).with_name("bundled.onnx")
BUNDLED_OUTPUTS = ("structure", "buildings", "flood", "buildings_before", "buildings_after")
COMPACT = BUNDLED.with_name("compact.onnx")  # it has the first two outputs
MAX_BYTES = 1 << 30

Date = Union[Image, np.ndarray]  # an array is (bands, rows, columns), as `ModelCard.inputs` gives it


class Model:
    """The bytes of an ONNX file and its card. It can be pickled, and shared between threads."""

    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name
        self.card = ModelCard.read(data, name)
        self._stages: list[tuple[Stage, Runtime]] = []
        self._lock = threading.Lock()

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

    @property
    def runtime(self) -> str:
        """The name of the library that runs it."""
        return self._ready()[0][1].name

    def logits(self, before: Date, after: Date, zoom: float = 1, part: Window | None = None) -> np.ndarray:
        """Log-odds of change, (outputs, rows, columns), from two images of one size.

        The network sees the images enlarged by `zoom`, a power of two, which divides `margin` and `stride`.
        With `part`, only that window of the result is worked out and returned.
        """
        bounds = Window.covering((before.valid if isinstance(before, Image) else before).shape)
        part, step = part or bounds, max(round(self.stride / zoom), 1)
        rim = step if zoom < 1 else 0  # enlarging the result reads around it
        rounded, padded = (part.grown(rim) & bounds).rounded_out(step, step), bounds.rounded_out(step, step)
        wanted, whole = (Window(*(round(number * zoom) for number in astuple(each))) for each in (rounded, padded))
        given: dict[str, Reader] = {
            name: partial(self._input, date, bounds) for name, date in zip(INPUTS, (before, after))
        }
        if zoom != 1:
            given = {name: Block(_zoomed(read(padded), zoom), whole) for name, read in given.items()}
        try:
            logits = run_stages(self._ready(), given, whole, wanted)
        except (MemoryError, ChangeScopeError):
            raise
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise InputError(f"The model '{self.name}' cannot be run: free some memory, or update OpenCV.") from error
        return _zoomed(logits, 1 / zoom)[(..., *part.within(rounded))]

    def _input(self, date: Date, bounds: Window, piece: Window) -> np.ndarray:
        """Made piece by piece, which spares a copy of the image. The last rows and columns repeat beyond `bounds`."""
        inside = piece & bounds
        cut = inside.within(bounds)
        values = self.card.normalisation(
            self.card.inputs(date.part(*cut)) if isinstance(date, Image) else date[(..., *cut)]
        )
        padding = (0, 0), (0, piece.rows - inside.rows), (0, piece.columns - inside.columns)
        return values if inside == piece else np.pad(values, padding, "edge")

    def _ready(self) -> list[tuple[Stage, Runtime]]:
        with self._lock:
            if not self._stages:
                has_threads = self.card.architecture == "sln"
                self._stages = [(stage, runtime_for(stage, has_threads)) for stage in stages_of(self.data, self.margin)]
            return self._stages


def _zoomed(planes: np.ndarray, zoom: float) -> np.ndarray:
    if zoom == 1:
        return planes
    interpolation = cv2.INTER_LINEAR if zoom > 1 else cv2.INTER_AREA
    return np.stack([cv2.resize(plane, None, fx=zoom, fy=zoom, interpolation=interpolation) for plane in planes])
