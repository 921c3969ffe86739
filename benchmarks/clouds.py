"""What the cloud mask hides of labelled change, what it finds of known clouds, and what it costs."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scenes import on_grid_of

from changescope.engine import Feedback, detect_changes
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.statistics.accuracy import ConfusionMatrix


def band_names(folder: Path) -> str:
    names = folder / "bands.txt"
    return names.read_text() if names.exists() else ""


def detected(scene: Path, *, clouds: bool) -> ConfusionMatrix:
    """A labelled change under a cloud counts as missed."""
    with tempfile.TemporaryDirectory() as work:
        output, images = Path(work, "m.tif"), (scene / "before.tif", scene / "after.tif")
        detect_changes(*images, output=output, band_names=band_names(scene), clouds=clouds)
        marked, label = (on_grid_of(path, scene / "label.tif") for path in (output, scene / "label.tif"))
    return ConfusionMatrix.count(marked[label <= 1] == 1, label[label <= 1] == 1)


def masked(before: Path, after: Path) -> tuple[np.ndarray, float]:
    """Where clouds or shadows are left out, and the CPU seconds that finding them took."""
    inputs = Inputs([before], after, band_names=band_names(before.parent), by_role=True)
    with open_scene(inputs, Feedback()) as opened:
        valid = opened.scene.reader.pixels(opened.scene.bounds)[-1][1]  # decodes the files, as any run must
        began = time.process_time()
        scene = opened.without_clouds(opened.scene.runner).scene
        seconds = time.process_time() - began
        return valid & ~scene.reader.pixels(scene.bounds)[-1][1], seconds


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path, help="FAMILY/NAME/{before,after,label}.tif")
    cli.add_argument("clouds", type=Path, help="DATE.tif, with DATE_scl.tif and DATE_shadow.tif")
    arguments = cli.parse_args()
    print(
        "| Family | Ground hidden | Labelled change hidden | F1 with the mask, and without | CPU seconds a megapixel |"
    )
    for family in sorted(arguments.scenes.iterdir()):
        totals = np.zeros(5)
        for scene in sorted(family.iterdir()):
            hidden, seconds = masked(scene / "before.tif", scene / "after.tif")
            changed = on_grid_of(scene / "label.tif", scene / "before.tif") == 1
            totals += hidden.sum(), hidden.size, hidden[changed].sum(), changed.sum(), seconds
        ground, change, cost = totals[0] / totals[1], totals[2] / totals[3], 1e6 * totals[4] / totals[1]
        scores = "The same"
        if ground:
            counts = ([detected(scene, clouds=clouds) for scene in family.iterdir()] for clouds in (True, False))
            scores = ", ".join(f"{100 * sum(each, ConfusionMatrix()).f1:.1f}" for each in counts)
        print(f"| {family.name} | {ground:.1%} | {change:.1%} | {scores} | {cost:.3f} |", flush=True)
    print("| Dates | Known cloud or shadow | Of which hidden | Ground hidden | CPU seconds a megapixel |")
    dates = sorted(arguments.clouds.glob("*[0-9].tif"))
    for pair in zip(dates, dates[1:]):
        hidden, seconds = masked(*pair)
        known = np.zeros_like(hidden)
        for path in pair:
            known |= np.isin(on_grid_of(path.with_stem(f"{path.stem}_scl"), path), (3, 8, 9))
            known |= on_grid_of(path.with_stem(f"{path.stem}_shadow"), path) > 0
        shares = f"{known.mean():.1%} | {hidden[known].mean():.1%} | {hidden.mean():.1%}"
        print(f"| {pair[0].stem}, {pair[1].stem} | {shares} | {1e6 * seconds / hidden.size:.2f} |", flush=True)


if __name__ == "__main__":
    main()
