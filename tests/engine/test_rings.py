import numpy as np
import pytest
from scipy import ndimage

from changescope.engine import outlines as rings
from changescope.engine.raster import outlines as shapes
from changescope.engine.raster.vectors import outlines
from changescope.engine.window import Window


@pytest.mark.parametrize("seed", range(5))
def test_pixels_that_touch_at_a_corner_share_a_ring(seed):
    labels = ndimage.label(np.random.default_rng(seed).random((24, 24)) < 0.4 + 0.07 * seed, np.ones((3, 3)))[0]
    region = labels == np.bincount(labels[labels > 0]).argmax()
    pieces = [piece for _, piece in outlines(region.astype("i4"), Window(0, 0, 24, 24))]
    outer, *holes = (rings.area(ring) for ring in shapes.Outline.of(pieces)._traced)
    gaps = ndimage.label(~np.pad(region, 1))[0]  # the first is the outside
    assert sorted(-area for area in holes) == sorted(np.bincount(gaps.ravel())[2:])
    assert outer + sum(holes) == region.sum()
