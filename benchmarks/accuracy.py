"""Each method's F1, AUC and first ten regions on labelled pairs, as rows of a Markdown table."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
from scenes import FAMILIES, on_grid_of

from changescope.engine import detect_changes
from changescope.engine.methods.classic import METHODS as CLASSIC
from changescope.engine.statistics.accuracy import Confusion, Curves, Distribution

EVERYTHING = "everything"
METHODS = ["detect", "network", "reconstruction", "siftflow", "keypoints", "gradient"]
METHODS += [*(f"classic:{name}" for name in CLASSIC), EVERYTHING]
REAL_SHARE = 0.25  # of a region's labelled pixels are changed, for it to count as real


def first_ten(marked: np.ndarray, score: np.ndarray, label: np.ndarray) -> tuple[int, int]:
    """How many of the ten strongest regions that touch labelled ground are real, and how many there are."""
    count, regions = cv2.connectedComponents(marked.view(np.uint8))
    peaks = np.full(count, -np.inf)
    np.maximum.at(peaks, regions[marked], score[marked])
    known, changed = (np.bincount(regions[marked & mask], minlength=count) for mask in (label != 255, label == 1))
    first = [index for index in np.argsort(-peaks) if known[index]][:10]
    return int((changed[first] >= REAL_SHARE * known[first]).sum()), len(first)


def measure(method: str, scenes: list[Path], work: Path) -> tuple[float, float, int, int]:
    name, _, variant = method.partition(":")
    confusions, areas, tens = [], [], []
    for scene in scenes:
        label = np.nan_to_num(on_grid_of(scene / "label.tif", scene / "label.tif"), nan=255)
        marked, score = np.ones(label.shape, bool), np.zeros(label.shape)
        if name != EVERYTHING:
            paths = {"output": work / "m.tif", "score": work / "s.tif"}
            settings = {"method": variant} if variant else {}
            detect_changes(scene / "before.tif", scene / "after.tif", method=name, settings=settings, **paths)
            marked = on_grid_of(paths["output"], scene / "label.tif") == 1
            score = np.nan_to_num(on_grid_of(paths["score"], scene / "label.tif"), nan=-1e30)
        confusions.append(Confusion.count(marked[label != 255], label[label != 255] == 1))
        if curves := Curves.of(*(Distribution.of(score[label == kind][::5]) for kind in (1, 0))):
            areas.append(curves.auc)
        tens.append(first_ten(marked, score, label))
    return 100 * sum(confusions[1:], confusions[0]).f1, float(np.mean(areas)), *np.sum(tens, 0)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("methods", nargs="*", default=METHODS, help=", ".join(METHODS))
    cli.add_argument("--every", type=int, default=1, help="take every Nth pair of each family")
    arguments = cli.parse_args()
    print("| Method |", " | ".join(FAMILIES), "| mean F1 | mean AUC | first ten real |")
    for method in arguments.methods:
        with tempfile.TemporaryDirectory() as work:
            families = (sorted((arguments.scenes / family).iterdir())[:: arguments.every] for family in FAMILIES)
            f1, areas, real, listed = np.array([measure(method, scenes, Path(work)) for scenes in families]).T
        cells = [*(f"{value:.1f}" for value in (*f1, f1.mean())), f"{areas.mean():.3f}"]
        print(f"| `{method}` |", " | ".join(cells), f"| {real.sum():.0f} of {listed.sum():.0f} |", flush=True)


if __name__ == "__main__":
    main()
