"""A click outlines the thing under it."""

import cv2
import numpy as np
import pytest
from support import UTM, write

from changescope.engine.jobs.viewing import prepare_viewing


@pytest.mark.parametrize(("column", "row", "area"), [(100, 100, 40 * 40), (10, 100, 30 * 40), (50, 170, 49)])
def test_a_patch_is_outlined_even_at_the_edge_and_its_surroundings_never_are(tmp_path, column, row, area):
    before = np.random.default_rng(0).normal(100, 3, (3, 200, 200))
    after = before.copy()
    after[:, 80:120, 80:120] = after[:, 80:120, :30] = before[:, 20:50, 140:190] = 200
    paths = [write(tmp_path / name, image.astype("u1")) for name, image in (("a.tif", before), ("b.tif", after))]
    viewing = prepare_viewing(*paths, tmp_path)
    ring = viewing.outline_at(UTM[0] + column, UTM[3] - row, viewing.composites.name_for("other"))
    assert cv2.contourArea((ring - ring.mean(0)).astype("f4")) == pytest.approx(area, rel=0.15)
