"""An uncompressed copy of part of a raster: a file for each band, which holds its chunks one after another."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..window import Window

CHUNK = 256, 1024  # rows and columns
MASK = 0  # in place of a band's number: the mask that all bands share


@dataclass(frozen=True, eq=False)
class Unpacked:
    folder: Path
    window: Window  # of whole chunks, but at the raster's edge
    types: dict[int, np.dtype]  # by band number

    @property
    def size(self) -> int:
        """In bytes."""
        return self.window.size * sum(dtype.itemsize for dtype in self.types.values())

    def append(self, number: int, values: np.ndarray) -> None:
        """The band's next row of chunks."""
        self.folder.mkdir(exist_ok=True)
        with (self.folder / str(number)).open("ab") as file:
            for left in range(0, values.shape[1], CHUNK[1]):
                file.write(values[:, left : left + CHUNK[1]].tobytes())

    def read(self, number: int, chunk: Window) -> np.ndarray:
        earlier = (chunk.top - self.window.top) * self.window.columns + (chunk.left - self.window.left) * chunk.rows
        values = np.empty(chunk.shape, self.types[number])
        with (self.folder / str(number)).open("rb") as file:
            file.seek(earlier * values.itemsize)
            if file.readinto(values.view(np.uint8).data) != values.nbytes:
                raise OSError("a working file was cut short")
        return values
