"""Draws each method's result on the sample town, for docs/methods: method_pictures.py [METHOD ...]"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import cv2
from picture import draw

from changescope.engine import detect_changes
from changescope.engine.jobs.sample import write_sample

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
METHODS = ("classic", "gradient", "keypoints", "siftflow", "reconstruction", "series")
SIDE, QUALITY = 280, 72  # the plugin's ZIP ships these
# The town has two dates, so a history shows it as it was, in both seasons and by other sensors.
HISTORY = ({"season": False, "sensor": "infrared"}, {"sensor": "panchromatic"}, {"sensor": "other"})


def history(folder: str) -> list[str]:
    paths = [f"{folder}/{index}.tif" for index in range(len(HISTORY))]
    for path, settings in zip(paths, HISTORY):
        write_sample(after=path, settings={**settings, "changes": False})
    return paths


def main(methods: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        before, after, change = (f"{folder}/{name}.tif" for name in ("before", "after", "change"))
        write_sample(before=before, after=after)
        for method in methods:
            earlier = [before, *history(folder)] if method == "series" else before
            detect_changes(earlier, after, method=method, output=change)
            picture = draw(before, after, change, SIDE, filled=True)[..., ::-1]
            _, data = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, QUALITY])
            (IMAGES / f"{method}.jpg").write_bytes(data.tobytes())


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
