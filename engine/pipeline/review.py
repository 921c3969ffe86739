"""Reads the `review` field of a detector's regions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..raster.grid import Grid
from ..raster.masks import Polygons, layer_file_name
from ..verdicts import UNKNOWN
from ..window import Window

REJECTED = 2  # a label beside 1 for changed and 0: unchanged, although a detector marked it


@dataclass(frozen=True, eq=False)
class Review:
    """A detector's regions after review. Ground outside them is unchanged: the detector saw nothing there."""

    real: Polygons
    false_alarms: Polygons
    everything: Polygons

    @classmethod
    def read(cls, given: str, everything: Polygons, crs: str, *, needs_real: bool = True) -> Review | None:
        """None if the layer is not a detector's regions, or if none has a verdict and none is needed."""
        if "review" not in everything.fields:
            return None
        real, false_alarms, unreviewed = (
            Polygons.read(given, crs, where=where)
            for where in ("review = 'real'", "review = 'false alarm'", "review = 'unreviewed'")
        )
        if needs_real and not real.shapes and (false_alarms.shapes or unreviewed.shapes):
            raise InputError(
                f"No region of '{layer_file_name(given)}' is reviewed as real: set 'review' to 'real' for some."
            )
        return cls(real, false_alarms, everything) if real.shapes or false_alarms.shapes else None

    def label(self, grid: Grid, window: Window) -> np.ndarray:
        """(rows, columns), uint8: 1 in real regions, REJECTED in false alarms, UNKNOWN in other regions, else 0."""
        verdicts = [layer.covers(grid, window) for layer in (self.real, self.false_alarms, self.everything)]
        return np.select(verdicts, [1, REJECTED, UNKNOWN]).astype(np.uint8)
