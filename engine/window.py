"""Rectangles of pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Window:
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded. It may lie outside an image."""

    top: int
    left: int
    rows: int
    columns: int

    @classmethod
    def covering(cls, shape: tuple[int, ...]) -> Window:
        return cls(0, 0, shape[-2], shape[-1])

    @classmethod
    def between(cls, top: int, left: int, bottom: int, right: int) -> Window:
        return cls(top, left, max(bottom - top, 0), max(right - left, 0))

    @property
    def bottom(self) -> int:
        return self.top + self.rows

    @property
    def right(self) -> int:
        return self.left + self.columns

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int) -> Window:
        return Window(self.top - margin, self.left - margin, self.rows + 2 * margin, self.columns + 2 * margin)

    def rounded_out(self, rows: int, columns: int) -> Window:
        """Grown to the nearest multiples of `rows` and `columns`."""
        ends = -(-self.bottom // rows) * rows, -(-self.right // columns) * columns
        return Window.between(self.top // rows * rows, self.left // columns * columns, *ends)

    def strip(self, rows: slice) -> Window:
        """Those rows of an array that holds this window."""
        return Window(self.top + rows.start, self.left, rows.stop - rows.start, self.columns)

    def __and__(self, other: Window) -> Window:
        top, left = max(self.top, other.top), max(self.left, other.left)
        return Window.between(top, left, min(self.bottom, other.bottom), min(self.right, other.right))

    def within(self, outer: Window) -> tuple[slice, slice]:
        """The slices that cut this window out of an array that holds `outer`."""
        top, left = self.top - outer.top, self.left - outer.left
        return slice(top, top + self.rows), slice(left, left + self.columns)

    def seen_from(self, outer: Window) -> Window:
        """This window in an array that holds `outer`."""
        return Window(self.top - outer.top, self.left - outer.left, self.rows, self.columns)

    def tiles(self, side: int) -> list[Window]:
        """Squares of `side` pixels that cover this window once, row by row."""
        return [
            Window(top, left, side, side) & self
            for top in range(self.top, self.bottom, side)
            for left in range(self.left, self.right, side)
        ]

    def spread(self, side: int, count: int) -> list[Window]:
        """At most `count` squares of `side` pixels that do not overlap, spread evenly, row by row."""
        rows, columns = min(side, self.rows), min(side, self.columns)
        down = max(1, min(round(math.sqrt(count * self.rows / self.columns)), self.rows // rows, count))
        across = max(1, min(count // down, self.columns // columns))
        return [
            Window(
                self.top + (2 * i + 1) * self.rows // (2 * down) - rows // 2,
                self.left + (2 * j + 1) * self.columns // (2 * across) - columns // 2,
                rows,
                columns,
            )
            for i in range(down)
            for j in range(across)
        ]
