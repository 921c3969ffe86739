"""Each method's F1 or kappa, AUC and first ten regions on labelled pairs, as rows of a Markdown table."""

from __future__ import annotations

import argparse
from pathlib import Path

import cv2
import numpy as np
from scenes import EVENT_FAMILIES, FAMILIES, Outcome

from changescope.engine.methods.classic import METHODS as CLASSIC
from changescope.engine.statistics.accuracy import ConfusionMatrix

METHODS = ["detect", "network", "reconstruction", "siftflow", "keypoints", "gradient"]
METHODS += [f"classic:{name}" for name in CLASSIC]
REAL_SHARE = 0.25  # of a region's labelled pixels are changed, for it to count as real


def first_ten(marked: np.ndarray, score: np.ndarray, label: np.ndarray) -> tuple[int, int]:
    """How many of the ten strongest regions that touch labelled ground are real, and how many there are."""
    count, regions = cv2.connectedComponents(marked.view(np.uint8))
    peaks = np.full(count, -np.inf)
    np.maximum.at(peaks, regions[marked], score[marked])
    known, changed = (np.bincount(regions[marked & mask], minlength=count) for mask in (label != 255, label == 1))
    first = [index for index in np.argsort(-peaks) if known[index]][:10]
    return int((changed[first] >= REAL_SHARE * known[first]).sum()), len(first)


def measure(method: str, scenes: list[Path], figure: str) -> list[float]:
    name, _, variant = method.partition(":")
    settings = {"method" if name == "classic" else "look_for": variant} if variant else {}
    outcomes = [Outcome.of(scene, name, settings) for scene in scenes]
    counts, auc = sum((o.counts for o in outcomes), ConfusionMatrix()), np.nanmean([o.auc for o in outcomes])
    tens = np.sum([first_ten(o.marked, o.score, o.label) for o in outcomes], 0)
    return [100 * getattr(counts, figure), float(auc), *tens, 100 * getattr(counts.marking_everything(), figure)]


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("methods", nargs="*", default=METHODS, help=", ".join([*METHODS, "detect:LOOK_FOR"]))
    cli.add_argument("--families", nargs="+", default=FAMILIES, help="or the word 'events' for the second group")
    cli.add_argument("--figure", choices=["f1", "kappa"], default="f1")
    cli.add_argument("--every", type=int, default=1, help="take every Nth pair of each family")
    arguments = cli.parse_args()
    names = EVENT_FAMILIES if arguments.families == ["events"] else arguments.families
    print("| Method |", " | ".join(names), "| mean | mean AUC | first ten real |")
    families = [sorted((arguments.scenes / family).iterdir())[:: arguments.every] for family in names]
    for method in arguments.methods:
        rows = [measure(method, scenes, arguments.figure) for scenes in families]
        figures, areas, real, listed, everything = np.array(rows).T
        cells = [*(f"{value:.1f}" for value in (*figures, figures.mean())), f"{areas.mean():.3f}"]
        print(f"| `{method}` |", " | ".join(cells), f"| {real.sum():.0f} of {listed.sum():.0f} |", flush=True)
    print("| Mark everything |", " | ".join(f"{v:.1f}" for v in (*everything, everything.mean())), "| 0.500 | |")


if __name__ == "__main__":
    main()
