"""Draws before, after and the detected regions side by side.

picture.py BEFORE AFTER CHANGE_RASTER OUT.png   any pair, with a detector's change raster
picture.py                                      runs `detect` on the sample town, for docs/images/town.png
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from osgeo import gdal
from scipy.cluster.vq import kmeans2, vq

from changescope.engine import ChangeScopeError, Feedback, detect_changes
from changescope.engine.jobs.sample import write_sample
from changescope.engine.pipeline.frames import READ_SIDE, Frame
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.raster.masks import open_mask
from changescope.engine.report.pictures import outline, resized

README_PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "town.png"
GAP = 6


def draw(before: str, after: str, change: str, side: int) -> np.ndarray:
    """Three panels of `side` pixels. The images are placed and aligned as a detector does it."""
    with open_scene(Inputs([before], after), Feedback()) as opened:
        scene = opened.aligned()
        frame = Frame.whole(scene.bounds, 2 * side)
        earlier, later = (resized(frame.picture(view, scene.runner), side) for view in (scene.before, scene.after))
        changed, mask = np.zeros(frame.window.shape, bool), open_mask(change, scene.grid.crs)
        for tile in scene.bounds.tiles(READ_SIDE):
            frame.mark(changed, tile, mask.covers(scene.grid, tile))
        mask.close()
    lines = outline(changed, later.shape)
    inside = resized(changed.astype(np.float32), side)[..., None] > 0.5
    ground = np.where(inside, later, 0.65 * later.mean(2, keepdims=True))
    marked = (ground + (lines[..., :3] - ground) * (lines[..., 3:] / 255)).astype(np.uint8)
    gap = np.full((len(later), GAP, 3), 255, np.uint8)
    return np.hstack([titled(earlier, "Before"), gap, titled(later, "After"), gap, titled(marked, "Detected")])


def titled(panel: np.ndarray, title: str) -> np.ndarray:
    font = cv2.FONT_HERSHEY_DUPLEX
    (width, height), _ = cv2.getTextSize(title, font, 0.55, 1)
    cv2.rectangle(panel, (0, 0), (width + 16, height + 14), (255, 255, 255), cv2.FILLED)
    return cv2.putText(panel, title, (8, height + 6), font, 0.55, (29, 37, 48), 1, cv2.LINE_AA)


def save_small(picture: np.ndarray, path: Path) -> None:
    """A PNG with a palette, a third of the size."""
    pixels = picture.reshape(-1, 3).astype(np.float32)
    colours, _ = kmeans2(pixels[::37], 160, minit="++", seed=0)
    table = gdal.ColorTable()
    for index, colour in enumerate(colours):
        table.SetColorEntry(index, tuple(round(float(value)) for value in colour))
    canvas = gdal.GetDriverByName("MEM").Create("", picture.shape[1], picture.shape[0])
    canvas.GetRasterBand(1).SetColorTable(table)
    canvas.GetRasterBand(1).WriteArray(vq(pixels, colours)[0].reshape(picture.shape[:2]))
    path.parent.mkdir(parents=True, exist_ok=True)
    gdal.GetDriverByName("PNG").CreateCopy(str(path), canvas, options=["ZLEVEL=9"])


def main(arguments: list[str]) -> None:
    if len(arguments) == 4:
        before, after, change, out = arguments
        Path(out).write_bytes(cv2.imencode(".png", draw(before, after, change, 640)[..., ::-1])[1].tobytes())
    elif not arguments:
        with tempfile.TemporaryDirectory() as folder:
            before, after, change = (f"{folder}/{name}.tif" for name in ("before", "after", "change"))
            write_sample(before=before, after=after)
            detect_changes(before, after, output=change)
            save_small(draw(before, after, change, 410), README_PICTURE)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except ChangeScopeError as error:
        sys.exit(str(error))
