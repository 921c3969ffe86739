"""Filling nodata."""

import numpy as np

from changescope.engine.image import fill_nodata


def test_holes_take_the_nearest_valid_value():
    valid = np.zeros((5, 9), bool)
    valid[:, [2, 7]] = True
    assert (fill_nodata(np.indices((5, 9))[1:].astype("f4"), valid) == [2] * 5 + [7] * 4).all()
