"""Arrays as pixel sources, and planted transforms between them."""

import cmath

import cv2
import numpy as np

from changescope.engine.alignment import affine
from changescope.engine.image import Image, Stretch, fill_nodata
from changescope.engine.window import Window


class ArraySource:
    """One band as an `image.PixelSource`, which notes what was read."""

    def __init__(self, values, top=0, left=0):
        self.values, self.bounds, self.reads = values.astype("f4"), Window(top, left, *values.shape), []
        self.stretch = Stretch.learn(np.append(values[np.isfinite(values)], 1)[None])

    def read(self, window, factor=1):
        self.reads.append((window, factor))
        fine = Window(*(factor * n for n in (window.top, window.left, *window.shape)))
        values, part = np.full(fine.shape, np.nan, "f4"), fine & self.bounds
        if part.size:
            values[part.within(fine)] = self.values[part.within(self.bounds)]
        values = values.reshape(window.rows, factor, window.columns, factor).mean((1, 3))
        valid = np.isfinite(values)
        return Image(fill_nodata(values[None], valid), valid, self.stretch)


def planted_transform(shape, degrees=0, scale=1, shift=(0, 0)):
    """From the earlier image's pixels to the later one's: turned about the centre, then shifted."""
    centre = affine.centre(Window.covering(shape))
    return affine.similarity(cmath.rect(scale, np.radians(degrees)), centre, centre + shift)


def seen_through(image, matrix, shape=None):
    """The image in which the ground of pixel p lies at matrix @ (p, 1)."""
    size = (shape or image.shape)[::-1]
    return cv2.warpAffine(image.astype("f4"), matrix, size, flags=cv2.INTER_LANCZOS4, borderValue=np.nan)


def miss(found, planted, shape):
    """The largest distance between two transforms at the image's corners."""
    corners = affine.corners(Window.covering(shape))
    return np.hypot(*(affine.apply(found, corners) - affine.apply(planted, corners)).T).max()
