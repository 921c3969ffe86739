"""Images that are longer than OpenCV can warp."""

import numpy as np
import pytest
from support import ground, read, write

from changescope.engine.alignment import affine, pyramid
from changescope.engine.jobs.align import align_images
from changescope.engine.lazy import cv2


def test_a_strip_of_40000_pixels_is_aligned(tmp_path):
    scene = ground((68, 40_004), 1)[0]
    before, after = write(tmp_path / "a.tif", scene[2:66, 3:40_003]), write(tmp_path / "b.tif", scene[:64, :40_000])
    found = align_images(before, after, output=tmp_path / "aligned.tif")
    assert found.shift == pytest.approx((3, 2), abs=0.1)
    assert np.abs(read(tmp_path / "aligned.tif") - read(before))[4:-4, 8:-8].mean() < 1.5


@pytest.mark.parametrize("seed", range(8))
def test_warping_in_parts_equals_warping_whole(monkeypatch, seed):
    random, plane = np.random.default_rng(seed), ground((90, 300), 1)[0]
    turn = random.uniform(0.6, 1.5) * np.exp(1j * random.uniform(-3, 3))
    shape = tuple(int(side) for side in random.integers(10, 200, 2))
    matrix = affine.similarity(turn, np.array(shape[::-1]) / 2, random.uniform(0, (300, 90)))
    flags = cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
    whole = pyramid._warped(plane, matrix, shape, flags)
    monkeypatch.setattr(pyramid, "_WARP_LIMIT", 40)
    parts = pyramid._warped(plane, matrix, shape, flags)
    assert np.isfinite(whole).any() and (np.isnan(whole) != np.isnan(parts)).mean() < 0.002
    assert np.nanmean(np.abs(whole - parts)) < 0.05  # OpenCV rounds positions to 1/32 of a pixel
