"""Pictures that travel inside a page. They are (rows, columns, channels), uint8, red first."""

from __future__ import annotations

import base64

import numpy as np

from ..image import Image
from ..lazy import cv2
from .legend import UNNAMED_COLOUR
from .page import Html, tag

NODATA_GREY = (200, 204, 208)
DASH = 6  # pixels
JPEG_QUALITY = 85


def picture_of(image: Image) -> np.ndarray:
    """uint8 (rows, columns, 3), with nodata in grey."""
    softened = 24 + 0.85 * image.rgb()  # leaves detail in shadows and on bright roofs
    picture = np.moveaxis(softened.clip(0, 255).astype(np.uint8), 0, -1).copy()
    picture[~image.valid] = NODATA_GREY
    return picture


def resized(picture: np.ndarray, side: int) -> np.ndarray:
    """With `side` pixels along its longer edge."""
    scale = side / max(picture.shape[:2])
    size = max(1, round(picture.shape[1] * scale)), max(1, round(picture.shape[0] * scale))
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC)


def outline(
    mask: np.ndarray, shape: tuple[int, ...], colour: str = UNNAMED_COLOUR, *, fill: int = 0, dashed: bool = False
) -> np.ndarray:
    """A transparent picture of `shape` with a line around `mask`, and the opacity `fill` inside it."""
    inside = (cv2.resize(mask.astype(np.float32), (shape[1], shape[0]), interpolation=cv2.INTER_AREA) > 0).view("u1")
    line, edge = (cv2.dilate(inside, np.ones((side, side), np.uint8)) for side in (5, 7))
    zones = inside + line + edge
    if dashed:  # a chequerboard breaks a line of any direction
        rows, columns = np.ogrid[: shape[0], : shape[1]]
        zones[(zones == 2) & ((rows // DASH + (columns + DASH // 2) // DASH) % 2 == 0)] = 1
    rgb = bytes.fromhex(colour[1:])
    # The dark edge keeps the line visible on bright ground.
    return np.array([(0, 0, 0, 0), (0, 0, 0, 140), (*rgb, 255), (*rgb, fill)], np.uint8)[zones]


def overlaid(picture: np.ndarray, transparent: np.ndarray) -> np.ndarray:
    opacity = transparent[..., 3:] / np.float32(255)
    return np.asarray((1 - opacity) * picture + opacity * transparent[..., :3] + 0.5, np.uint8)


def embedded(picture: np.ndarray, description: str, **attributes: object) -> Html:
    """An <img>: a JPEG of three channels, or a lossless PNG of four."""
    if picture.shape[2] == 3:
        kind, order, options = "jpeg", [2, 1, 0], [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY]
    else:
        kind, order, options = "png", [2, 1, 0, 3], [cv2.IMWRITE_PNG_COMPRESSION, 6]
    _, data = cv2.imencode(f".{kind}", picture[..., order], options)
    source = f"data:image/{kind};base64,{base64.b64encode(data.tobytes()).decode()}"
    return tag("img", src=source, alt=description, **attributes)
