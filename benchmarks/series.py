"""How well `series` ranks a faint planted drop in NDVI, with and without clouds in the history."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from osgeo import gdal
from scenes import write

from changescope.engine import detect_changes
from changescope.engine.statistics.accuracy import Curves, Distribution

DROP, SIDE, DEPTH = 0.08, 7, 12
# Which earlier dates make the history, how many, and the settings.
TRIALS = {
    "12 clear dates": ("clear", DEPTH, {}),
    "12 clear dates, as published": ("clear", DEPTH, {"preset": "paper"}),
    "12 clear dates, exact search": ("clear", DEPTH, {"search": "exact"}),
    "1 clear date": ("clear", 1, {}),
    "12 dates, clouds as nodata": ("masked", DEPTH, {}),
    "12 dates, clouds undeclared": ("cloudy", DEPTH, {}),
    "12 dates, clouds undeclared and not skipped": ("cloudy", DEPTH, {"skip_transients": False}),
}


def measure(dates: np.ndarray, kind: str, depth: int, settings: dict[str, object], work: Path) -> tuple[float, float]:
    """The mean AUC, and the processor's seconds a date."""
    ndvi, cloud = dates[:, 0], dates[:, 1] > 0
    clear = np.flatnonzero(~cloud.any((1, 2)))
    usable = clear if kind == "clear" else np.flatnonzero(~cloud.all((1, 2)))
    shown = np.where(cloud, np.nan, ndvi) if kind == "masked" else ndvi
    paths = {date: write(work / f"{date}.tif", shown[date]) for date in usable}
    random, areas, began = np.random.default_rng(0), [], time.process_time()
    for date in clear[DEPTH:]:
        truth = np.zeros(ndvi.shape[1:], bool)
        row, column = random.integers(10, 80, 2)
        truth[row : row + SIDE, column : column + SIDE] = True
        history = [paths[earlier] for earlier in usable[usable < date][-depth:]]
        after = write(work / "after.tif", ndvi[date] - DROP * truth)
        detect_changes(history, after, method="series", settings=settings, align=False, score=work / "score.tif")
        score = np.nan_to_num(gdal.Open(str(work / "score.tif")).ReadAsArray(), nan=-1e30)
        if curves := Curves.of(Distribution.of(score[truth]), Distribution.of(score[~truth])):
            areas.append(curves.auc)
    return float(np.mean(areas)), (time.process_time() - began) / len(areas)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("series", type=Path, help="rasters named by date: NDVI in band 1, a cloud mask in band 2")
    dates = np.stack([gdal.Open(str(path)).ReadAsArray() for path in sorted(cli.parse_args().series.glob("*.tif"))])
    print("| History | Mean AUC | CPU seconds a date |")
    for title, trial in TRIALS.items():
        with tempfile.TemporaryDirectory() as work:
            print("| {} | {:.3f} | {:.1f} |".format(title, *measure(dates, *trial, Path(work))), flush=True)


if __name__ == "__main__":
    main()
