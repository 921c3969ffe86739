"""A tile, with the planes that several kinds of evidence share worked out once."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Callable, TypeVar, cast

import numpy as np

from ...image import Image, Tile, masked_gaussian
from ...lazy import cv2
from ...pointwise import planes_by_rows
from ...window import Window
from .edges import EDGE_CONTRAST, EDGE_RADIUS, GuidedFilter

BLUR = 1.0  # pixels: evens out noise, sharpness and what is left of misalignment
DARKEST = 0.02  # added to the sum of two bands, or black ground would have any index
Dates = tuple[np.ndarray, np.ndarray]  # before and after
Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Pair(Tile):
    found: np.ndarray | None = None  # while learning: where other evidence has found change
    surroundings: Pair | None = None  # the tile that it was cut from
    margin: int = 0  # with which it was cut
    _planes: dict[object, Any] = field(default_factory=dict)
    _locks: dict[object, threading.Lock] = field(default_factory=dict)

    @classmethod
    def of(cls, tile: Tile) -> Pair:
        return cls(tile.before, tile.after, tile.valid, tile.window, tile.core)

    def around(self, core: Window, margin: int) -> Pair:
        """A part of this pair."""
        window = core.grown(margin) & self.window
        part = window.within(self.window)
        return Pair(
            self.before.part(*part),
            self.after.part(*part),
            self.valid[part],
            window,
            core,
            surroundings=self,
            margin=margin,
        )

    def pointwise(self, function: Callable[[Pair], Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """`function(self)`, but faster. It may read `greys`, `band` and what follows from them, pixel by pixel."""

        def of_rows(rows: slice) -> Mapping[str, np.ndarray]:
            window = self.window.strip(rows)
            dates = self.before.part(rows), self.after.part(rows)
            return function(_Rows(*dates, self.valid[rows], window, window, surroundings=self))

        return planes_by_rows(of_rows, self.valid.shape)

    @property
    def unchanged(self) -> np.ndarray:
        """The ground that relative evidence may learn from."""
        return self.valid if self.found is None else self.valid & ~self.found

    def kept(self, key: object, work: Callable[[], Kept]) -> Kept:
        """What `work` gives, worked out once for each `key`."""
        with self._locks.setdefault(key, threading.Lock()):
            if (kept := self._planes.get(key)) is None:
                kept = self._planes[key] = work()
        return kept

    def forget(self, *keys: object) -> None:
        """Free what is kept under these keys."""
        for key in keys:
            self._planes.pop(key, None)

    def greys(self) -> Dates:
        """On the 8-bit scale, slightly blurred."""
        return self._blurred("grey", Image.grey)

    def guided(self, plane: np.ndarray, radius: int = EDGE_RADIUS) -> np.ndarray:
        """`plane` smoothed within the edges of both dates. It reaches 2 `radius` pixels."""
        make = partial(GuidedFilter, self.greys(), radius, EDGE_CONTRAST)
        return (self.kept(GuidedFilter, make) if radius == EDGE_RADIUS else make())(plane)

    def slopes(self) -> Dates:
        """The mean size of the grey's gradient over 5 x 5 pixels, as Sobel's filter gives it."""

        def slope(grey: np.ndarray) -> np.ndarray:
            return cv2.blur(cv2.magnitude(cv2.Sobel(grey, -1, 1, 0), cv2.Sobel(grey, -1, 0, 1)), (5, 5))

        return self.kept("slopes", lambda: (slope(self.greys()[0]), slope(self.greys()[1])))

    def band(self, role: str) -> Dates:
        """In its unit, slightly blurred."""
        return self._blurred(role, lambda image: image.band(role))

    def index(self, first: str, second: str) -> Dates:
        """The normalised difference of two bands."""
        before, after = (
            (a - b) / (np.abs(a) + np.abs(b) + self._darkest(image, first))
            for a, b, image in zip(self.band(first), self.band(second), (self.before, self.after))
        )
        return before, after

    def fall(self, first: str, second: str) -> np.ndarray:
        """The earlier normalised difference less the later, as it is published: with nothing added against black."""
        before, after = (
            (a - b) / np.maximum(np.abs(a) + np.abs(b), 1e-9) for a, b in zip(self.band(first), self.band(second))
        )
        return before - after

    def dimming(self, role: str) -> np.ndarray:
        """How many times darker a band has grown. Without a unit, it is taken as a share of each date's white."""
        before, after = (
            np.abs(band) / np.float32(self._darkest(image, role)) + 1
            for band, image in zip(self.band(role), (self.before, self.after))
        )
        return before / after

    def _darkest(self, image: Image, role: str) -> float:
        band = image.description.band(role)
        white = float(image.stretch.high[image.description.index(role)])
        return DARKEST if band and (band.calibrated or band.scale != 1) else DARKEST * max(abs(white), 1e-9)

    def _blurred(self, name: str, plane: Callable[[Image], np.ndarray | None]) -> Dates:
        def blurred(image: Image) -> np.ndarray:
            return masked_gaussian(np.asarray(plane(image)), image.valid, BLUR)

        return self.kept(name, lambda: (blurred(self.before), blurred(self.after)))


class _Rows(Pair):
    """A few rows of `surroundings`, whose blurred planes it shares."""

    def _blurred(self, name: str, plane: Callable[[Image], np.ndarray | None]) -> Dates:
        whole = cast(Pair, self.surroundings)
        (before, after), part = whole._blurred(name, plane), self.window.within(whole.window)
        return before[part], after[part]
