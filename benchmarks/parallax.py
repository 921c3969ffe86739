"""Liu et al.'s experiment: changes pasted into unregistered pairs, and ROC curves against pixel methods.

    python benchmarks/parallax.py [SCENES] [--plot roc.png]
    python benchmarks/parallax.py --towers

SCENES is the folder of labelled pairs. Without it, only the sample town is used. The plot needs Matplotlib.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from osgeo import gdal, ogr
from scenes import write

from changescope.engine import detect_changes
from changescope.engine.sample import generate_town
from changescope.engine.statistics.accuracy import ConfusionMatrix, Curves, Distribution

SIDE = 768
PATCHES, PATCH_SIDES = 4, (50, 110)
RUNS = {
    "keypoints": ("keypoints", {}),
    "keypoints, as published": ("keypoints", {"preset": "paper"}),
    "correlation": ("classic", {"method": "correlation", "smoothing": 0}),
    "difference": ("classic", {"method": "difference", "smoothing": 0}),
    "ratio": ("classic", {"method": "log_ratio", "smoothing": 0}),
}
TOWER_RUNS = {
    "`classic`": ("classic", {}),
    "`SKIP_OCCLUDED` off, `RESEMBLANCE` 0": ("keypoints", {"skip_occluded": False, "resemblance": 0}),
    "`SKIP_OCCLUDED` off": ("keypoints", {"skip_occluded": False}),
    "Default": ("keypoints", {}),
}
LEVELS = ("keypoints", "pixels")


@dataclass(frozen=True)
class Pair:
    before: np.ndarray
    after: np.ndarray
    known: np.ndarray  # ground that did not really change
    truth: np.ndarray | None = None


def towns(parallax: float, count: int) -> list[Pair]:
    made = (generate_town(size=SIDE, seed=seed, parallax=parallax, changes=False) for seed in range(count))
    return [Pair(town.before, town.after, ~town.truth) for town in made]


def real_pairs(scenes: Path, count: int) -> list[Pair]:
    """The `buildings` pairs with least labelled change. What they have, and 25 pixels around it, is left out."""

    def read(scene: Path, name: str) -> np.ndarray:
        return gdal.Open(str(scene / f"{name}.tif")).ReadAsArray(0, 0, SIDE, SIDE)

    def pair(scene: Path) -> Pair:
        changed = cv2.dilate((read(scene, "label") > 0).astype(np.uint8), np.ones((51, 51), np.uint8))
        return Pair(read(scene, "before"), read(scene, "after"), changed == 0)

    quietest = sorted(sorted((scenes / "buildings").iterdir()), key=lambda scene: (read(scene, "label") > 0).sum())
    return [pair(scene) for scene in quietest[:count]]


def pasted(pairs: list[Pair]) -> Iterator[Pair]:
    """Each pair with excerpts of the next pair's later image in its own, which is then turned and shifted."""
    random = np.random.default_rng(0)
    for pair, donor in zip(pairs, [*pairs[1:], pairs[0]]):
        after, truth = pair.after.astype(np.float32), np.zeros((SIDE, SIDE), bool)
        for _ in range(PATCHES):
            rows, columns = random.integers(*PATCH_SIDES, 2)
            top, left, y, x = random.integers(30, SIDE - PATCH_SIDES[1] - 30, 4)
            after[:, top : top + rows, left : left + columns] = donor.after[:, y : y + rows, x : x + columns]
            truth[top : top + rows, left : left + columns] = True
        matrix = cv2.getRotationMatrix2D((SIDE / 2, SIDE / 2), 1, 1) + [[0, 0, 9], [0, 0, -6]]
        after = np.stack([cv2.warpAffine(band, matrix, (SIDE, SIDE), borderValue=np.nan) for band in after])
        yield replace(pair, after=after, known=pair.known | truth, truth=truth)


def read_keypoints(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and -log10 NFA. Without georeferencing, y is minus the row."""
    source = ogr.Open(str(path))
    x, y, nfa = np.array([(*f.GetGeometryRef().GetPoint_2D(), f["log10_nfa"]) for f in source.GetLayer(0)]).T
    return (-y).astype(int), x.astype(int), -nfa


def measure(pairs: list[Pair], work: Path) -> tuple[dict, dict]:
    """The ROC curve of each (run, level), and each run's confusion at its own threshold, pooled over the pairs."""
    changed, unchanged = defaultdict(Distribution), defaultdict(Distribution)
    confusions: dict[str, ConfusionMatrix] = defaultdict(ConfusionMatrix)
    for pair in pasted(pairs):
        images = write(work / "before.tif", pair.before), write(work / "after.tif", pair.after)
        results, points = {}, {}
        for run, (method, settings) in RUNS.items():
            paths = {"output": work / "mask.tif", "score": work / "score.tif"}
            extras = {"keypoints": work / "points.gpkg"} if method == "keypoints" else {}
            detect_changes(*images, **paths, method=method, settings=settings, extras=extras)
            results[run] = [gdal.Open(str(path)).ReadAsArray() for path in paths.values()]
            if extras:
                points[run] = read_keypoints(extras["keypoints"])
        judged = pair.known & np.logical_and.reduce([mask != 255 for mask, _ in results.values()])
        for run, (mask, score) in results.items():
            confusions[run] += ConfusionMatrix.count(mask[judged] == 1, pair.truth[judged])
            rows, columns, significance = points.get(run, points["keypoints"])
            at_keypoints = significance if run in points else score[rows, columns]
            for level, values, where in zip(LEVELS, (at_keypoints, score), ((rows, columns), ...)):
                changed[run, level] += Distribution.of(values[(judged & pair.truth)[where]])
                unchanged[run, level] += Distribution.of(values[(judged & ~pair.truth)[where]])
    return {key: Curves.of(changed[key], unchanged[key]) for key in changed}, confusions


def marked_towers(count: int, work: Path) -> None:
    """In towns where nothing was built, how much of the leaning towers is marked."""
    print("| Parallax | Season |", " | ".join(TOWER_RUNS), "| Default, towers wholly in view |\n" + "|---" * 7 + "|")
    for parallax, season in ((1, False), (1, True), (3, True)):
        marked: dict[str, list[np.ndarray]] = defaultdict(list)
        for seed in range(count):
            town = generate_town(size=SIDE, seed=seed, parallax=parallax, season=season, changes=False)
            images = write(work / "before.tif", town.before), write(work / "after.tif", town.after)
            masks = {}
            for run, (method, settings) in TOWER_RUNS.items():
                detect_changes(*images, output=work / "mask.tif", method=method, settings=settings)
                masks[run] = gdal.Open(str(work / "mask.tif")).ReadAsArray() == 1
                marked[run].append(masks[run][town.tall])
            _, towers = cv2.connectedComponents(town.tall.view(np.uint8))
            cut = np.isin(towers, [towers[0], towers[-1], towers[:, 0], towers[:, -1]])
            marked["whole"].append(masks["Default"][town.tall & ~cut])
        shares = " | ".join(f"{100 * np.concatenate(parts).mean():.0f} %" for parts in marked.values())
        print(f"| {parallax} | {'another' if season else 'the same'} | {shares} |", flush=True)


def plot(curves: dict[str, dict], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * len(curves), 6.4), layout="constrained")
    rates = np.linspace(0, 1, 60) ** 2
    for column, (title, of_set) in zip(figure.subplots(2, len(curves), squeeze=False).T, curves.items()):
        for axes, level in zip(column, LEVELS):
            for run in RUNS:
                roc = of_set[run, level]
                style = "--" if "published" in run else "-"
                axes.plot(rates, np.interp(rates, roc.false_alarm_rate, roc.recall), style, label=run)
            axes.set(title=f"{title}: {level}", xlabel="False alarms", ylabel="Detections", xlim=(0, 1), ylim=(0, 1))
    figure.axes[0].legend(loc="lower right", fontsize="small")
    figure.savefig(path)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cli.add_argument("scenes", type=Path, nargs="?")
    cli.add_argument("--pairs", type=int, default=3, choices=range(2, 26), metavar="N", help="pairs in each set")
    cli.add_argument("--plot", type=Path, help="draw the ROC curves into this file")
    cli.add_argument("--towers", action="store_true", help="measure false alarms on unchanged towers instead")
    args = cli.parse_args()
    if args.towers:
        with tempfile.TemporaryDirectory() as work:
            marked_towers(args.pairs, Path(work))
        return
    sets = {f"Town, parallax {parallax}": towns(parallax, args.pairs) for parallax in (1, 3)}
    if args.scenes:
        sets["Real pairs"] = real_pairs(args.scenes, args.pairs)

    print("| Pairs | Method | AUC on keypoints | AUC on pixels | Found at 5 % false alarms | F1 |\n" + "|---" * 6 + "|")
    curves = {}
    with tempfile.TemporaryDirectory() as work:
        for title, pairs in sets.items():
            curves[title], confusions = measure(pairs, Path(work))
            for run in RUNS:
                points, pixels = (curves[title][run, level] for level in LEVELS)
                found = np.interp(0.05, pixels.false_alarm_rate, pixels.recall)
                figures = f"{points.auc:.3f} | {pixels.auc:.3f} | {100 * found:.0f} % | {100 * confusions[run].f1:.1f}"
                print(f"| {title} | {run} | {figures} |", flush=True)
    if args.plot:
        plot(curves, args.plot)


if __name__ == "__main__":
    main()
