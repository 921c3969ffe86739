"""What the cloud mask hides of labelled change, what it finds of known clouds, and what it costs."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
from scenes import on_grid_of

from changescope.engine import Feedback
from changescope.engine.pipeline.opening import Inputs, open_scene


def masked(before: Path, after: Path) -> tuple[np.ndarray, float]:
    """Where clouds or shadows are left out, and the CPU seconds that finding them took."""
    names = before.with_name("bands.txt")
    inputs = Inputs([before], after, band_names=names.read_text() if names.exists() else "", by_role=True)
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
    print("| Family | Ground hidden | Labelled change hidden | CPU seconds a megapixel |")
    for family in sorted(arguments.scenes.iterdir()):
        totals = np.zeros(5)
        for scene in sorted(family.iterdir()):
            hidden, seconds = masked(scene / "before.tif", scene / "after.tif")
            changed = on_grid_of(scene / "label.tif", scene / "before.tif") == 1
            totals += hidden.sum(), hidden.size, hidden[changed].sum(), changed.sum(), seconds
        ground, change, cost = totals[0] / totals[1], totals[2] / totals[3], 1e6 * totals[4] / totals[1]
        print(f"| {family.name} | {ground:.1%} | {change:.1%} | {cost:.3f} |", flush=True)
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
