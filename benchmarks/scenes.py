"""Reads labelled pairs: SCENES/FAMILY/NAME/{before,after,label}.tif, with 1 changed, 0 unchanged, 255 unknown."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from osgeo import gdal_array

from changescope.engine import detect_changes
from changescope.engine.raster.grid_choice import native_grid
from changescope.engine.raster.inputs import open_source
from changescope.engine.raster.view import View
from changescope.engine.statistics.accuracy import ConfusionMatrix, Curves, Distribution

FAMILIES = ("buildings", "aerial", "sentinel2", "landcover", "multisensor", "radar")
EVENT_FAMILIES = ("flood", "flood_radar", "damage", "seasons", "industry")


def write(path: Path, bands: np.ndarray) -> Path:
    """A made-up image, with no georeferencing. The file is closed, and so whole, on return."""
    gdal_array.SaveArray(bands.astype(np.float32), str(path))
    return path


def on_grid_of(path: Path, reference: Path) -> np.ndarray:
    """The first band of `path` on the pixels of `reference`, with NaN for nodata."""
    with open_source(path, imagery=False) as source, open_source(reference, imagery=False) as other:
        grid = native_grid(other)
        values, valid = View(source, grid).pixels(grid.bounds)
    return np.where(valid, values[0], np.nan)


@dataclass(frozen=True)
class Outcome:
    """A method's result on the pixels of a pair's label."""

    label: np.ndarray
    marked: np.ndarray
    score: np.ndarray

    @classmethod
    def of(cls, scene: Path, method: str, settings: Mapping[str, object]) -> Outcome:
        with tempfile.TemporaryDirectory() as work:
            paths = {"output": Path(work, "m.tif"), "score": Path(work, "s.tif")}
            names = (scene / "bands.txt").read_text().split() if (scene / "bands.txt").exists() else ""
            pair = scene / "before.tif", scene / "after.tif"
            detect_changes(*pair, method=method, settings=settings, band_names=names, **paths)
            label, marked, score = (on_grid_of(p, scene / "label.tif") for p in (scene / "label.tif", *paths.values()))
        return cls(np.nan_to_num(label, nan=255), marked == 1, np.nan_to_num(score, nan=-1e30))

    @property
    def counts(self) -> ConfusionMatrix:
        return ConfusionMatrix.count(self.marked[self.label <= 1], self.label[self.label <= 1] == 1)

    @property
    def auc(self) -> float:
        """NaN if the label has one class only."""
        curves = Curves.of(*(Distribution.of(self.score[self.label == kind][::5]) for kind in (1, 0)))
        return curves.auc if curves else np.nan
