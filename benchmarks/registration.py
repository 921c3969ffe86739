"""Registration on labelled pairs, distorted as in Jin et al.'s cases A and B.

    python benchmarks/registration.py align SCENES
    python benchmarks/registration.py table SCENES [--every 3] [--model FILE]
    python benchmarks/registration.py matches SCENES [--every 3]

`align` measures the automatic alignment. `table` is the paper's Table I, on the `buildings` pairs.
`matches` counts the right matches in the first round from the paper's start, under case B.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
from osgeo import gdal
from scenes import FAMILIES, on_grid_of

from changescope.engine import ChangeScopeError, Feedback, detect_changes
from changescope.engine.alignment import affine
from changescope.engine.alignment.features import two_nearest
from changescope.engine.alignment.iterative_registration import (
    INLIER,
    SETTLED,
    Block,
    Keypoints,
    best_matches,
    blocks_of,
    ransac_affine,
    reliable_match,
)
from changescope.engine.jobs.align import align_images
from changescope.engine.methods.network.method import Network
from changescope.engine.pipeline.learning import GridScene
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.statistics.accuracy import ConfusionMatrix
from changescope.engine.window import Window

CASES = {"Registered": (0.0, 0), "Case A": (0.02, 1), "Case B": (0.04, 2)}  # scale and shift, degrees
RATIO = 0.75
BASELINES = {"SIFT + ratio test": 1, "SIFT + ratio test, repeated": Network.rounds}
RUNS = {
    "No alignment": {"align": False},
    "The loop, from the paper's start": {"start": "paper"},
    "`align` alone": {"rounds": 0},
    "The loop, from `align` (default)": {},
    "The paper's `PRESET`": {"preset": "paper"},
}


def distort(source: Path, case: str, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Write the distorted image. Gives the transform from old pixels to new, and which old ones stay in view."""
    amount, degrees = CASES[case]
    out = gdal.Translate(str(path), str(source), outputType=gdal.GDT_Float32, noData=float("nan"))
    size = out.RasterXSize, out.RasterYSize
    matrix = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, 1 + amount)
    matrix[:, 2] += amount * np.array(size)
    for band in map(out.GetRasterBand, range(1, out.RasterCount + 1)) if amount else ():
        band.WriteArray(cv2.warpAffine(band.ReadAsArray(), matrix, size, borderValue=np.nan))
    out.FlushCache()
    return matrix, cv2.warpAffine(np.ones(size[::-1], np.uint8), matrix, size, flags=cv2.WARP_INVERSE_MAP) > 0


def ratio_test_match(first: Keypoints, second: Keypoints) -> np.ndarray:
    """The paper's baseline in one block: the closest of the matches that pass Lowe's test, if any does."""
    if not len(first.points) or len(second.points) < 2:
        return np.empty((0, 4))
    nearest, distances, runners_up = two_nearest(first.descriptors, second.descriptors)
    passed = np.flatnonzero(distances < RATIO * runners_up)
    best = passed[np.argsort(distances[passed])[:1]]
    return np.column_stack([first.points[best], second.points[nearest[best]]])


def by_ratio_test(before: Path, after: Path, rounds: int, path: Path) -> Path:
    """`after` georeferenced anew by the loop's blocks, keypoints and RANSAC, but with no network."""
    matrix = affine.identity()
    with open_scene(Inputs([before], after), Feedback()) as opened:
        scene = opened.scene
        blocks = blocks_of(scene.bounds, Network.block_size)
        fixed = [Keypoints.in_block(scene.before, block) for block in blocks]
        for _ in range(rounds):
            moving = scene.moved(matrix).after
            ties = np.vstack([ratio_test_match(own, Keypoints.in_block(moving, at)) for own, at in zip(fixed, blocks)])
            found = ransac_affine(ties, blocks[0].size)
            if not found or distance(found[0], affine.identity(), scene.bounds) < SETTLED:
                break
            matrix = affine.compose(matrix, found[0])
    out = gdal.Translate(str(path), str(after), format="VRT")
    west, width, _, north, _, height = out.GetGeoTransform()
    to_map = np.array([[width, 0, west + width / 2], [0, height, north + height / 2]])
    placed = affine.compose(affine.compose(to_map, affine.inverse(matrix)), np.array([[1, 0, -0.5], [0, 1, -0.5]]))
    out.SetGeoTransform(placed[:, [2, 0, 1]].ravel())
    return path


def distance(first: np.ndarray, second: np.ndarray, window: Window) -> float:
    """The mean distance between two transforms over `window`."""
    points = np.array([affine.centre(tile) for tile in window.spread(1, 64)])
    return float(np.hypot(*(affine.apply(first, points) - affine.apply(second, points)).T).mean())


def table(pairs: list[Path], model: str | None, names: list[str], work: Path) -> None:
    """What is kept is counted against the first row's registered pairs, as in the paper."""
    counts = {name: [ConfusionMatrix()] * len(CASES) for name in names}
    for pair in pairs:
        label = gdal.Open(str(pair / "label.tif")).ReadAsArray()
        for column, case in enumerate(CASES):
            known = distort(pair / "after.tif", case, work / "moved.tif")[1] & (label != 255)
            for name in names:
                after, settings = work / "moved.tif", {"model": model, **RUNS.get(name, {"align": False})}
                if name in BASELINES:
                    after = by_ratio_test(pair / "before.tif", after, BASELINES[name], work / "placed.vrt")
                align, output = settings.pop("align", True), work / "change.tif"
                detect_changes(
                    pair / "before.tif", after, output=output, method="network", settings=settings, align=align
                )
                found, truth = on_grid_of(output, pair / "label.tif")[known] == 1, label[known] == 1
                counts[name][column] += ConfusionMatrix.count(found, truth)
    print(f"| {len(pairs)} pairs, F1 / F2 | " + " | ".join(CASES) + " | F1 kept in B |\n" + "|---" * 5 + "|")
    for name, row in counts.items():
        cells = " | ".join(f"{100 * cell.f1:.1f} / {100 * cell.f2:.1f}" for cell in row)
        print(f"| {name} | {cells} | {100 * row[2].f1 / counts[names[0]][0].f1:.0f} % |")


def matches(pairs: list[Path], work: Path) -> None:
    print("| Pair | Blocks with a right match among the K | The closest is right | The network's choice is right |")
    for pair in pairs:
        planted = distort(pair / "after.tif", "Case B", work / "moved.tif")[0]
        plain = attempt(pair / "before.tif", pair / "after.tif")
        truth = affine.compose(planted, affine.identity() if plain is None else plain)
        with open_scene(Inputs([pair / "before.tif"], work / "moved.tif"), Feedback()) as opened:
            print(f"| {pair.name} |", " | ".join(map(str, right_matches(opened.scene, truth))), "|", flush=True)


def right_matches(scene: GridScene, truth: np.ndarray) -> np.ndarray:
    scorer, counts = Network().scorer(scene), np.zeros(3, int)

    def is_right(ties: np.ndarray) -> np.ndarray:
        return np.hypot(*(affine.apply(truth, ties[:, :2]) - ties[:, 2:]).T) < INLIER

    for window in blocks_of(scene.bounds, Network.block_size):
        block = Block(window, window, scene.before.read(window), Keypoints.in_block(scene.before, window))
        right = is_right(best_matches(block.keypoints, Keypoints.in_block(scene.after, window), Network.matches))
        if right.any():
            current = block.change(scene.after, scorer.changed)
            chosen = reliable_match(block, current, scene.after, scorer.changed, Network.matches, False)
            counts += 1, right[0], chosen is not None and is_right(chosen[None])[0]
    return counts


def attempt(before: Path, after: Path) -> np.ndarray | None:
    try:
        return align_images(before, after).warp.matrix
    except ChangeScopeError:
        return None


def alignment(scenes: Path, every: int, work: Path) -> None:
    """The truth is unknown, as the pairs are a few pixels off as published. So case B is held against that result."""
    print("| Family | Pairs | Within 1.5 px | Median error | Median offset | CPU seconds | False matches |")
    print("|---" * 7 + "|")
    for family in FAMILIES:
        pairs, rows = sorted((scenes / family).iterdir())[::every], []
        for pair, other in zip(pairs, pairs[1:] + pairs[:1]):
            planted, seen = distort(pair / "after.tif", "Case B", work / "moved.tif")
            began = time.process_time()
            plain, moved = (attempt(pair / "before.tif", path) for path in (pair / "after.tif", work / "moved.tif"))
            seconds, window, error, offset = (time.process_time() - began) / 2, Window.covering(seen.shape), 99, 99
            if plain is not None and moved is not None:
                error = distance(affine.compose(planted, plain), moved, window)
                offset = distance(plain, affine.identity(), window)
            stranger = gdal.Translate(
                str(work / "other.tif"), str(other / "after.tif"), creationOptions=["COMPRESS=NONE"]
            )
            stranger.WriteArray(np.flip(stranger.ReadAsArray(), -1).copy())  # mirrored, as some pairs are neighbours
            stranger.SetGeoTransform((own := gdal.Open(str(pair / "before.tif"))).GetGeoTransform())
            stranger.SetProjection(own.GetProjection())
            stranger.FlushCache()
            rows.append((error, offset, seconds, attempt(pair / "before.tif", work / "other.tif") is not None))
        errors, offsets, seconds, false = np.transpose(rows)
        print(
            f"| {family} | {len(pairs)} | {(errors <= 1.5).sum()} | {np.median(errors):.2f} px "
            f"| {np.median(offsets):.1f} px | {np.median(seconds):.2f} | {false.sum():.0f} |"
        )


def main() -> None:
    names = ["No alignment", *BASELINES, *list(RUNS)[1:]]
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cli.add_argument("experiment", choices=["align", "table", "matches"])
    cli.add_argument("scenes", type=Path)
    cli.add_argument("--every", type=int, default=1, help="take every Nth pair")
    cli.add_argument("--model", help="a trained model, in place of the bundled one")
    cli.add_argument("--rows", type=int, nargs="+", default=range(len(names)), help="of the table, from 0")
    given = cli.parse_args()
    with tempfile.TemporaryDirectory() as work:
        pairs = sorted((given.scenes / "buildings").iterdir())[:: given.every]
        if given.experiment == "align":
            alignment(given.scenes, given.every, Path(work))
        elif given.experiment == "matches":
            matches(pairs, Path(work))
        else:
            table(pairs, given.model, [names[row] for row in sorted({0, *given.rows})], Path(work))


if __name__ == "__main__":
    main()
