"""Runs a network's stages one after another, each piece by piece."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...window import Window
from .runtimes import Runtime
from .stages import Stage

PIECE_MARGINS, PIECE_SIDES = 10, (512, 1280)  # a piece's core is that many margins wide, within these pixels
_GRAIN = 32  # pixels: a multiple of every stride


@dataclass(frozen=True, eq=False)
class Planes:
    """A stage's input or output over `window` of the image, at one value for each `scale` x `scale` pixels."""

    values: np.ndarray
    window: Window
    scale: int
    prepare: Callable[[np.ndarray], np.ndarray] = np.ascontiguousarray  # what a stage is given of them

    def __getitem__(self, part: Window) -> np.ndarray:
        rows, columns = (slice(cut.start // self.scale, cut.stop // self.scale) for cut in part.within(self.window))
        return self.values[:, rows, columns]


def run_stages(stages: Sequence[tuple[Stage, Runtime]], planes: dict[str, Planes], wanted: Window) -> np.ndarray:
    """The model's output over `wanted`, from its inputs' `planes`, which are used up. Windows lie on its stride."""
    whole = next(iter(planes.values())).window
    for index, (stage, runtime) in enumerate(stages):
        windows = {name: wanted.grown(reach) & whole for name, reach in zip(stage.outputs, stage.reaches)}
        planes.update(_run(stage, runtime, planes, windows, whole))
        for name in set(stage.inputs).difference(*(later.inputs for later, _ in stages[index + 1 :])):
            del planes[name]
    return planes[stages[-1][0].outputs[0]].values


def _run(
    stage: Stage, runtime: Runtime, given: dict[str, Planes], windows: dict[str, Window], whole: Window
) -> dict[str, Planes]:
    """The stage's outputs, each over its window. The windows lie within one another."""
    wanted = max(windows.values(), key=lambda window: window.size)
    known, found = wanted.grown(stage.margin) & whole, dict[str, Planes]()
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
                found[name] = Planes(np.empty(shape, np.float32), own, scale)
            if (core & own).size:
                found[name][core & own][:] = Planes(values, piece, scale)[core & own]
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
