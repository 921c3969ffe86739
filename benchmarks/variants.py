"""One method under several settings, on labelled pairs: F1, AUC and processor time, as rows of a Markdown table."""

from __future__ import annotations

import argparse
import ast
import time
from pathlib import Path

import numpy as np
from osgeo import gdal
from scenes import FAMILIES, Outcome

from changescope.engine.statistics.accuracy import ConfusionMatrix


def two_class_f1(counts: ConfusionMatrix) -> float:
    """The mean of the changed and the unchanged class's F1."""
    return (counts.f1 + ConfusionMatrix(counts.unchanged, counts.missed, counts.false_alarms, counts.found).f1) / 2


def measure(method: str, settings: dict[str, object], scenes: list[Path]) -> list[float]:
    outcomes = [Outcome.of(scene, method, settings) for scene in scenes]
    counts, auc = sum((o.counts for o in outcomes), ConfusionMatrix()), float(np.nanmean([o.auc for o in outcomes]))
    return [100 * counts.f1, 100 * two_class_f1(counts), auc, 100 * counts.marking_everything().f1]


def parsed(variant: str) -> dict[str, object]:
    def value(text: str) -> object:
        return text if text.islower() and text.isidentifier() else ast.literal_eval(text)

    pairs = [] if variant == "default" else [pair.split("=") for pair in variant.split(",")]
    return {name: value(text) for name, text in pairs}


def megapixels(scene: Path) -> float:
    image = gdal.Open(str(scene / "before.tif"))
    return image.RasterXSize * image.RasterYSize / 1e6


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("method")
    cli.add_argument("variants", nargs="+", help="'default', or settings such as preset=paper or smoothing=0,epsilon=1")
    cli.add_argument("--families", nargs="+", default=FAMILIES)
    cli.add_argument("--pairs", type=int, default=1000, help="take at most N pairs of each family, evenly spread")
    cli.add_argument("--skip", type=int, default=0, help="leave out the first N pairs of each family")
    cli.add_argument("--largest", type=float, default=np.inf, help="leave out pairs of more megapixels")
    arguments = cli.parse_args()
    families = []
    for name in arguments.families:
        scenes = sorted((arguments.scenes / name).iterdir())[arguments.skip :]
        scenes = [scene for scene in scenes if megapixels(scene) <= arguments.largest]
        families.append(scenes[:: max(len(scenes) // arguments.pairs, 1)][: arguments.pairs])
    total = sum(megapixels(scene) for scenes in families for scene in scenes)
    titles = [f"{name} ({len(scenes)})" for name, scenes in zip(arguments.families, families)]
    print("| Settings |", " | ".join(titles), "| Mean F1 | F1 of both classes | AUC | CPU seconds a megapixel |")
    for variant in arguments.variants:
        began = time.process_time()
        f1, both, auc, everything = np.array([measure(arguments.method, parsed(variant), s) for s in families]).T
        cells = " | ".join(f"{value:.1f}" for value in (*f1, f1.mean(), both.mean()))
        print(f"| {variant} | {cells} | {auc.mean():.3f} | {(time.process_time() - began) / total:.1f} |", flush=True)
    print("| Marking everything |", " | ".join(f"{v:.1f}" for v in (*everything, everything.mean())), "| | 0.500 | |")


if __name__ == "__main__":
    main()
