"""Runs a network's stages one after another, each piece by piece."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Callable

import numpy as np

from ...memory import empty_apart, give_back
from ...threads import helped
from ...window import Window
from .runtimes import Runtime
from .stages import Stage

LARGE_PIXELS = 1_600_000  # from here on, what a stage has freed is worth handing back
_GRAIN = 32  # pixels: a multiple of every stride

Reader = Callable[[Window], np.ndarray]  # (channels, rows, columns) over a window of the image


@dataclass(frozen=True, eq=False)
class Block:
    """Values over `window` of the image, one for each `scale` x `scale` pixels."""

    values: np.ndarray
    window: Window

    @property
    def scale(self) -> int:
        return self.window.rows // self.values.shape[1]

    def __call__(self, part: Window) -> np.ndarray:
        rows, columns = (slice(cut.start // self.scale, cut.stop // self.scale) for cut in part.within(self.window))
        return self.values[:, rows, columns]


@dataclass(eq=False)
class _Output:
    """Of a stage. It is held in small blocks, so that each is freed as soon as it is done with."""

    blocks: list[Block] = field(default_factory=list)

    def __call__(self, part: Window) -> np.ndarray:
        blocks = [block for block in self.blocks if (block.window & part).size]
        (channels, *_), scale = blocks[0].values.shape, blocks[0].scale
        joined = Block(empty_apart((channels, part.rows // scale, part.columns // scale)), part)
        for block in blocks:
            joined(block.window & part)[:] = block(block.window & part)
        return joined.values

    def free_above(self, row: int) -> None:
        self.blocks = [block for block in self.blocks if block.window.bottom > row]


def run_stages(
    stages: Sequence[tuple[Stage, Runtime]], given: dict[str, Reader], whole: Window, wanted: Window
) -> np.ndarray:
    """The model's output over `wanted`, from the inputs `given` over `whole`. Windows lie on the model's stride."""
    for index, (stage, runtime) in enumerate(stages):
        windows = {name: wanted.grown(reach) & whole for name, reach in zip(stage.outputs, stage.reaches)}
        inputs, later = [given[name] for name in stage.inputs], [each.inputs for each, _ in stages[index + 1 :]]
        spent = [given.pop(name) for name in set(stage.inputs).difference(*later)]
        given.update(
            _run(stage, runtime, inputs, [each for each in spent if isinstance(each, _Output)], windows, whole)
        )
        del inputs, spent
        if whole.size > LARGE_PIXELS:
            give_back()
    return given[stages[-1][0].outputs[0]](wanted)


def _run(
    stage: Stage,
    runtime: Runtime,
    inputs: list[Reader],
    spent: list[_Output],
    windows: dict[str, Window],
    whole: Window,
) -> dict[str, _Output]:
    """The stage's outputs, each over its window. The windows lie within one another. `spent` inputs are used up."""
    wanted = max(windows.values(), key=lambda window: window.size)
    known, found = wanted.grown(stage.margin) & whole, {name: _Output() for name in stage.outputs}
    down = _spans(wanted.top, wanted.bottom, known.top, known.bottom, stage.margin, stage.piece_side)
    across = _spans(wanted.left, wanted.right, known.left, known.right, stage.margin, stage.piece_side)
    unread = {
        Window.between(top, left, bottom, right): Window(first_row, first_column, rows, columns)
        for top, bottom, first_row, rows in down
        for left, right, first_column, columns in across
    }

    def run_piece(core: Window) -> None:
        values = [np.ascontiguousarray(read(unread[core]))[None] for read in inputs]
        piece = unread.pop(core)
        first_needed = min((other.top for other in unread.copy().values()), default=whole.bottom)
        for output in spent:
            output.free_above(first_needed)
        for name, (made,) in zip(stage.outputs, runtime.run(values, not unread)):
            if (kept := core & windows[name]).size:
                found[name].blocks.append(Block(Block(made, piece)(kept).copy(), kept))

    list(map(run_piece, list(unread)) if runtime.has_threads else helped(run_piece, list(unread)))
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
