"""How many windows `gradient` lists where nothing has changed. At ε = 1 there should be at most one a pair."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
from osgeo import ogr
from scenes import write

from changescope.engine import detect_changes
from changescope.engine.methods.ranked_windows import LISTED
from changescope.engine.sample import generate_town

SIDE = 256
RUNS = {"Default": {}, "`DISCOUNT_DEPENDENCE` off": {"discount_dependence": False}}


def noise(seed: int, blur: float = 0, shared: float = 0) -> np.ndarray:
    planes = np.random.default_rng(seed).normal(size=(3, SIDE, SIDE))
    *own, common = (cv2.GaussianBlur(plane, (0, 0), blur) for plane in planes) if blur else planes
    return (np.array(own) + shared * common)[:, None]


def town(seed: int) -> np.ndarray:
    made = generate_town(size=SIDE, seed=seed, changes=False)
    return np.stack([made.before, made.after])


PAIRS = {
    "White noise": noise,
    "Noise blurred by 1.5 pixels": lambda seed: noise(seed, blur=1.5),
    "One texture, with other noise on each date": lambda seed: noise(seed, shared=3),
    "The sample town in another season, with nothing built": town,
}


def listed(pair: np.ndarray, settings: dict[str, object]) -> int:
    with tempfile.TemporaryDirectory() as work:
        paths = [write(Path(work, name), bands) for name, bands in zip(("a.tif", "b.tif"), pair)]
        windows = Path(work, "w.gpkg")
        detect_changes(*paths, method="gradient", settings=settings, extras={"windows": windows}, align=False)
        source = ogr.Open(str(windows))
        return source.GetLayer(0).GetFeatureCount()


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--pairs", type=int, default=20)
    count = cli.parse_args().pairs
    print("| Pairs |", " | ".join(RUNS), "|")
    for title, make in PAIRS.items():
        counts = np.array([[listed(pair, settings) for settings in RUNS.values()] for pair in map(make, range(count))])
        cells = [f"{'over ' if run.max() == LISTED else ''}{run.mean():.1f}" for run in counts.T]
        print(f"| {title} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
