"""Filling nodata."""

import numpy as np
import pytest

from changescope.engine.image import clip_in_place, fill_nodata


def test_holes_take_the_nearest_valid_value():
    valid = np.zeros((5, 9), bool)
    valid[:, [2, 7]] = True
    assert (fill_nodata(np.indices((5, 9))[1:].astype("f4"), valid) == [2] * 5 + [7] * 4).all()


@pytest.mark.parametrize("shape", [(1, 1), (4, 1), (1, 4), (5, 1), (3, 1, 2), (3, 20, 30)])
def test_clipping_in_place_equals_numpys(shape):
    values = np.random.default_rng(0).normal(0, 3, shape).astype("f4")
    for given in (values.copy(), values.astype("f8"), np.asfortranarray(values)):
        assert np.array_equal(clip_in_place(given, -1, 2), values.clip(-1, 2))
        assert np.array_equal(given, values.clip(-1, 2))
