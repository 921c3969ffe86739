"""One method under several settings, on labelled pairs: the F1 of the changed class, that of both classes, and AUC."""

from __future__ import annotations

import argparse
import ast
from pathlib import Path

import numpy as np
from scenes import FAMILIES, Outcome

from changescope.engine.statistics.accuracy import ConfusionMatrix


def two_class_f1(counts: ConfusionMatrix) -> float:
    """The mean of the changed and the unchanged class's F1."""
    return (counts.f1 + ConfusionMatrix(counts.unchanged, counts.missed, counts.false_alarms, counts.found).f1) / 2


def measure(method: str, settings: dict[str, object], scenes: list[Path]) -> list[float]:
    outcomes = [Outcome.of(scene, method, settings) for scene in scenes]
    counts, auc = sum((o.counts for o in outcomes), ConfusionMatrix()), float(np.nanmean([o.auc for o in outcomes]))
    return [100 * counts.f1, 100 * two_class_f1(counts), auc, 100 * counts.marking_everything().f1]


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("method")
    cli.add_argument("variants", nargs="+", help="'default', or settings such as smoothing=0,neighbours=9")
    cli.add_argument("--families", nargs="+", default=FAMILIES)
    cli.add_argument("--every", type=int, default=1, help="take every Nth pair of each family")
    cli.add_argument("--skip", type=int, default=0, help="leave out the first N pairs of each family")
    arguments = cli.parse_args()
    chosen = slice(arguments.skip, None, arguments.every)
    families = [sorted((arguments.scenes / family).iterdir())[chosen] for family in arguments.families]
    print("| Settings | F1 | F1 of both classes | AUC | F1 of marking everything |")
    for variant in arguments.variants:
        pairs = [] if variant == "default" else [pair.split("=") for pair in variant.split(",")]
        settings = {name: ast.literal_eval(value) for name, value in pairs}
        figures = np.mean([measure(arguments.method, settings, scenes) for scenes in families], 0)
        print("| {} | {:.1f} | {:.1f} | {:.3f} | {:.1f} |".format(variant, *figures), flush=True)


if __name__ == "__main__":
    main()
