"""Each detector's wall time on one pair, in yardsticks: OpenCV's Farneback flow on that pair, on one thread."""

from __future__ import annotations

import argparse
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import cv2

from changescope.engine import detect_changes
from changescope.engine.raster.inputs import open_source

METHODS = ["classic", "gradient", "detect", "siftflow", "reconstruction", "network", "keypoints"]
ALIGNED = ("detect", "network", "keypoints")  # registration is part of these methods


def yardstick(pair: list[Path]) -> float:
    greys = []
    for path in pair:
        with open_source(path) as source:
            greys.append(source.read(source.bounds)[0].mean(0).astype("u1"))
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    flow = partial(cv2.calcOpticalFlowFarneback, *greys, None, 0.5, 4, 15, 3, 5, 1.2, 0)
    seconds = min(timeit.repeat(flow, number=1, repeat=5))
    cv2.setNumThreads(threads)
    return seconds


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scene", type=Path, help="a folder with before.tif and after.tif, 8-bit")
    cli.add_argument("methods", nargs="*", default=METHODS)
    cli.add_argument("--opencv", action="store_true", help="as if ONNX Runtime were not installed")
    arguments = cli.parse_args()
    if arguments.opencv:
        sys.modules["onnxruntime"] = None
    pair = [arguments.scene / "before.tif", arguments.scene / "after.tif"]
    with tempfile.TemporaryDirectory() as work:
        for method in arguments.methods:
            paths = {"output": Path(work, "m.tif"), "score": Path(work, "s.tif")}
            run = partial(detect_changes, *pair, method=method, align=method in ALIGNED, **paths)
            seconds = min(timeit.repeat(run, number=1, repeat=2))
            print(f"{method}: {seconds:.2f} s, {seconds / yardstick(pair):.1f} yardsticks", flush=True)


if __name__ == "__main__":
    main()
