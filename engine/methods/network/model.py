"""A trained network, run stage by stage."""

from __future__ import annotations

import itertools
import threading
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Callable

import numpy as np

from ...errors import ChangeScopeError, InputError
from ...lazy import cv2
from ...window import Window
from .card import ModelCard
from .runtimes import Runtime, runtime_for
from .stages import INPUTS, Stage, stages_of

BUNDLED = Path(__file__).with_name("bundled.onnx")
BUNDLED_OUTPUTS = ("structure", "buildings", "flood", "buildings_before", "buildings_after")
COMPACT = BUNDLED.with_name("compact.onnx")  # where a compact network starts. It has the first two outputs
MAX_BYTES = 1 << 30
PIECE_MARGINS, PIECE_SIDES = 10, (512, 1280)  # a piece's core is that many margins wide, within these pixels
_GRAIN = 32  # pixels: a multiple of every stride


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

    def logits(self, before: np.ndarray, after: np.ndarray, zoom: float = 1, part: Window | None = None) -> np.ndarray:
        """Log-odds of change, (outputs, rows, columns), from (bands, rows, columns) arrays on the 0 to 255 scale.

        The network sees the images enlarged by `zoom`, a power of two, which divides `margin` and `stride`.
        With `part`, only that window of the result is worked out and returned.
        """
        rows, columns = before.shape[1:]
        part, step = part or Window.covering(before.shape), max(round(self.stride / zoom), 1)
        rounded = _rounded_out(
            part.grown(step * (zoom < 1)) & Window(0, 0, rows, columns), step
        )  # enlarging reads around
        wanted = Window(*(round(number * zoom) for number in astuple(rounded)))
        planes = {name: self._input(date, step, zoom) for name, date in zip(INPUTS, (before, after))}
        whole = planes[INPUTS[0]].window
        try:
            stages = self._ready()
            for index, (stage, runtime) in enumerate(stages):
                later = [each for each, _ in stages[index + 1 :]]
                # A value is needed as far from the result as the stages from its first reader on can see.
                reaches = {name: 0 for name in stage.outputs}
                for at, reader in reversed(list(enumerate(later))):
                    reaches.update({n: sum(s.margin for s in later[at:]) for n in reader.inputs if n in reaches})
                windows = {name: wanted.grown(reach) & whole for name, reach in reaches.items()}
                planes.update(_run(stage, runtime, planes, windows, whole))
                kept = {name for each in later for name in each.inputs}.union(stage.outputs)
                planes = {name: planes[name] for name in kept & set(planes)}
        except (MemoryError, ChangeScopeError):
            raise
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise InputError(f"The model '{self.name}' cannot be run: free some memory, or update OpenCV.") from error
        (logits,) = planes.values()
        return _zoomed(logits.values, 1 / zoom)[(..., *part.within(rounded))]

    def _input(self, date: np.ndarray, step: int, zoom: float) -> _Planes:
        padding = [(0, 0), *((0, -length % step) for length in date.shape[1:])]
        date = np.pad(date, padding, "edge") if np.any(padding) else date
        if zoom == 1:  # piece by piece, which spares a copy
            return _Planes(date, Window.covering(date.shape), 1, self.card.normalisation)
        date = _zoomed(self.card.normalisation(date), zoom)
        return _Planes(date, Window.covering(date.shape), 1)

    def _ready(self) -> list[tuple[Stage, Runtime]]:
        with self._lock:
            if not self._stages:
                self._stages = [(stage, runtime_for(stage)) for stage in stages_of(self.data, self.margin)]
            return self._stages


@dataclass(frozen=True, eq=False)
class _Planes:
    """A stage's input or output over `window` of the image, at one value for each `scale` x `scale` pixels."""

    values: np.ndarray
    window: Window
    scale: int
    prepare: Callable[[np.ndarray], np.ndarray] = np.ascontiguousarray  # what a stage is given of them

    def __getitem__(self, part: Window) -> np.ndarray:
        rows, columns = (slice(cut.start // self.scale, cut.stop // self.scale) for cut in part.within(self.window))
        return self.values[:, rows, columns]


def _run(
    stage: Stage, runtime: Runtime, given: dict[str, _Planes], windows: dict[str, Window], whole: Window
) -> dict[str, _Planes]:
    """The stage's outputs, each over its window. The windows lie within one another."""
    wanted = max(windows.values(), key=lambda window: window.size)
    known, found = wanted.grown(stage.margin) & whole, dict[str, _Planes]()
    longest = min(max(PIECE_MARGINS * stage.margin, PIECE_SIDES[0]), PIECE_SIDES[1])
    down = _spans(wanted.top, wanted.bottom, known.top, known.bottom, stage.margin, longest)
    across = _spans(wanted.left, wanted.right, known.left, known.right, stage.margin, longest)
    for (top, bottom, first_row, rows), (left, right, first_column, columns) in itertools.product(down, across):
        core, piece = Window.between(top, left, bottom, right), Window(first_row, first_column, rows, columns)
        outputs = runtime.run([given[name].prepare(given[name][piece])[None] for name in stage.inputs])
        for name, (values,) in zip(stage.outputs, outputs):
            scale, own = rows // values.shape[1], windows[name]
            if name not in found:
                shape = len(values), own.rows // scale, own.columns // scale
                found[name] = _Planes(np.empty(shape, np.float32), own, scale)
            if (core & own).size:
                found[name][core & own][:] = _Planes(values, piece, scale)[core & own]
    return found


def _spans(start: int, end: int, first: int, last: int, margin: int, longest: int) -> list[tuple[int, int, int, int]]:
    """Cuts `start` to `end` into cores: each one's start and end, and the start and length of the piece around it.

    Pieces lie between `first` and `last`, and are equally long, since the runtimes plan anew for each size.
    """
    count = 1 if last - first <= longest + 2 * margin else -(-(end - start) // longest)
    step = -(-(end - start) // (count * _GRAIN)) * _GRAIN
    length = min(step + 2 * margin, last - first)
    return [
        (at, min(at + step, end), min(max(at - margin, first), last - length), length) for at in range(start, end, step)
    ]


def _rounded_out(window: Window, step: int) -> Window:
    ends = (-(-end // step) * step for end in (window.bottom, window.right))
    return Window.between(window.top // step * step, window.left // step * step, *ends)


def _zoomed(planes: np.ndarray, zoom: float) -> np.ndarray:
    if zoom == 1:
        return planes
    interpolation = cv2.INTER_LINEAR if zoom > 1 else cv2.INTER_AREA
    return np.stack([cv2.resize(plane, None, fx=zoom, fy=zoom, interpolation=interpolation) for plane in planes])
