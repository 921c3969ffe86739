"""Draws before, after and the detected regions side by side.

picture.py BEFORE AFTER CHANGE_RASTER OUT.png
"""

from __future__ import annotations

import sys
from pathlib import Path

import cv2
import numpy as np

from changescope.engine import ChangeScopeError, Feedback
from changescope.engine.pipeline.frames import READ_SIDE, Frame
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.raster.masks import open_mask
from changescope.engine.report.pictures import outline, resized

GAP = 6
TINT = np.array([255, 220, 0])


def draw(before: str, after: str, change: str, side: int, *, filled: bool = False) -> np.ndarray:
    """Three panels of `side` pixels. The images are placed and aligned as a detector does it.

    `filled` tints the regions, where outlines round many small ones would cover the picture.
    """
    with open_scene(Inputs([before], after), Feedback()) as opened:
        scene = opened.aligned()
        frame = Frame.whole(scene.bounds, 2 * side)
        earlier, later = (resized(frame.picture(view, scene.runner), side) for view in (scene.before, scene.after))
        changed, mask = np.zeros(frame.window.shape, bool), open_mask(change, scene.grid.crs)
        for tile in scene.bounds.tiles(READ_SIDE):
            frame.mark(changed, tile, mask.covers(scene.grid, tile))
        mask.close()
    lines = outline(changed, later.shape)
    share = resized(changed.astype(np.float32), side)[..., None]
    ground = np.where(share > 0.5, later, 0.65 * later.mean(2, keepdims=True))
    colour, opacity = (TINT, 0.6 * share) if filled else (lines[..., :3], lines[..., 3:] / 255)
    marked = (ground + (colour - ground) * opacity).astype(np.uint8)
    gap = np.full((len(later), GAP, 3), 255, np.uint8)
    return np.hstack([titled(earlier, "Before"), gap, titled(later, "After"), gap, titled(marked, "Detected")])


def titled(panel: np.ndarray, title: str) -> np.ndarray:
    font = cv2.FONT_HERSHEY_DUPLEX
    (width, height), _ = cv2.getTextSize(title, font, 0.55, 1)
    cv2.rectangle(panel, (0, 0), (width + 16, height + 14), (255, 255, 255), cv2.FILLED)
    return cv2.putText(panel, title, (8, height + 6), font, 0.55, (29, 37, 48), 1, cv2.LINE_AA)


def main(arguments: list[str]) -> None:
    if len(arguments) == 4:
        before, after, change, out = arguments
        Path(out).write_bytes(cv2.imencode(".png", draw(before, after, change, 640)[..., ::-1])[1].tobytes())
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except ChangeScopeError as error:
        sys.exit(str(error))
