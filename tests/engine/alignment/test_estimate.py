"""Planted transforms, recovered from arrays."""

import cv2
import numpy as np
import pytest
from geometry import ArraySource, miss, planted_transform, seen_through
from support import ground

from changescope.engine.alignment import affine, pyramid
from changescope.engine.alignment.correlation import correlation_surfaces, subpixel_peaks
from changescope.engine.alignment.estimate import estimate_alignment
from changescope.engine.alignment.features import two_nearest
from changescope.engine.window import Window

GROUND = ground((384, 384), 1)[0]


def register(before, after, georeferenced=True, **options):
    return estimate_alignment(ArraySource(before), ArraySource(after), georeferenced=georeferenced, **options)


def test_surfaces_are_the_sliding_sum():
    random = np.random.default_rng(0)
    block, area = (random.normal(size=(1, n, n, 2)).astype("f4").view("c8")[..., 0] for n in (6, 13))
    brute = np.array([[np.vdot(block, area[:, i : i + 6, j : j + 6]).real for j in range(8)] for i in range(8)])
    fast = correlation_surfaces(block, area)[0]
    np.testing.assert_allclose(fast / fast.std(), brute / brute.std(), atol=1e-4)


def test_peaks_find_the_maximum_of_a_tilted_paraboloid_and_reject_a_slope():
    y, x = np.mgrid[-5:6, -5:6] - np.array([-2.3, 1.4])[:, None, None]
    shifts, scores, _ = subpixel_peaks(np.stack([9 - x**2 - 2 * y**2 - x * y, x]))
    np.testing.assert_allclose(shifts[0], (1.4, -2.3))
    assert scores[0] > 8 and scores[1] == 0


def test_two_nearest_agree_with_brute_force():
    queries, candidates = np.random.default_rng(0).uniform(0, 100, (2, 30, 16)).astype("f4")
    distances = np.linalg.norm(queries[:, None] - candidates, axis=2)
    nearest, first, second = two_nearest(queries, candidates)
    assert (nearest == distances.argmin(1)).all()
    np.testing.assert_allclose([first, second], np.sort(distances)[:, :2].T, rtol=1e-4)


def test_a_lone_candidate_has_no_runner_up():
    nearest, first, second = two_nearest(np.array([[3, 4], [0, 1]], "f4"), np.zeros((1, 2), "f4"))
    assert (nearest.tolist(), first.tolist(), second.tolist()) == ([0, 0], [5, 1], [np.inf, np.inf])


def test_fit_ignores_outliers_and_takes_the_simplest_model():
    random = np.random.default_rng(0)
    points, weights = random.uniform(0, 500, (80, 2)), np.tile(np.eye(2), (80, 1, 1))
    noise = np.vstack([random.normal(0, 0.1, (50, 2)), random.uniform(-7, 7, (30, 2))])
    shifted = affine.fit(affine.identity(), points, noise + (1, -2), weights, 2)
    assert (shifted[:, :2] == np.eye(2)).all()
    np.testing.assert_allclose(shifted[:, 2], (1, -2), atol=0.1)
    sheared = np.array([[1.004, 0.004, -1], [0, 0.997, 1]])
    found = affine.fit(affine.identity(), points, affine.apply(sheared, points) - points + noise, weights, 2)
    assert miss(found, sheared, (500, 500)) < 0.25


@pytest.mark.parametrize("shift", [(0.4, -0.3), (7, -6), (-150.5, 120.25)])
def test_a_shift_is_found_to_a_tenth_of_a_pixel(shift):
    found = register(GROUND, seen_through(GROUND, planted_transform(GROUND.shape, shift=shift)))
    assert found.needed and found.residual < 0.2 and len(found.tie_points) >= 20
    np.testing.assert_allclose(found.shift, shift, atol=0.1)


def test_rotation_and_scale_are_reported_as_planted():
    found = register(GROUND, seen_through(GROUND, planted_transform(GROUND.shape, 2, 1.04, (15, 15))))
    assert found.rotation == pytest.approx(2, abs=0.02) and found.scale == pytest.approx(1.04, abs=5e-4)
    assert f"{len(found.tie_points)} tie points" in found.describe()


def test_a_stretch_along_one_axis_is_found():
    planted = np.array([[1.015, 0.006, -4], [0, 0.995, 3]])
    assert miss(register(GROUND, seen_through(GROUND, planted)).warp.matrix, planted, GROUND.shape) < 0.2


def folded(image):
    return np.abs(image - 128) * 2


def speckled(image):
    return image * np.random.default_rng(1).gamma(8, 1 / 8, image.shape)


def mostly_changed(image):
    return np.where(np.add.outer(np.arange(384), np.arange(384)) % 192 < 125, ground(image.shape, 1, 5)[0], image)


def striped(image):
    return np.where(np.arange(384)[:, None] % 32 < 5, np.nan, image)


def test_specks_of_nodata_cost_no_tie_points():
    specked = np.where(np.random.default_rng(0).random(GROUND.shape) < 0.1, np.nan, GROUND)
    assert len(register(specked, GROUND).tie_points) == len(register(GROUND, GROUND).tie_points)


@pytest.mark.parametrize("alter", [np.negative, folded, speckled, mostly_changed, striped])
def test_case_b_is_undone_whatever_the_later_image_looks_like(alter):
    planted = planted_transform(GROUND.shape, -2, 1.04, (15, 15))
    assert miss(register(GROUND, seen_through(alter(GROUND), planted)).warp.matrix, planted, GROUND.shape) < 0.7


def test_a_scene_of_64_pixels():
    small, planted = GROUND[:64, :64], planted_transform((64, 64), 2, 1.04, (3, 3))
    assert miss(register(small, seen_through(small, planted)).warp.matrix, planted, small.shape) < 0.5


@pytest.mark.parametrize("degrees, scale, shape", [(137, 0.6, (260, 300)), (-90, 2.2, (500, 420))])
def test_photographs_of_other_size_rotation_and_scale(degrees, scale, shape):
    planted = planted_transform(GROUND.shape, degrees, scale, (np.subtract(shape, 384) / 2)[::-1])
    found = register(GROUND, seen_through(GROUND, planted, shape), georeferenced=False)
    assert miss(found.warp.matrix, planted, GROUND.shape) < 0.5 * max(scale, 1)


def test_a_turned_photograph_whose_keypoints_are_not_alike():
    small, planted = GROUND[:200, :200], planted_transform((200, 200), 75, 1.2, (8, -5))
    found = register(small, seen_through(-small, planted), georeferenced=False)
    assert miss(found.warp.matrix, planted, small.shape) < 0.5


def test_a_placed_chip_far_from_where_it_belongs():
    found = estimate_alignment(
        ArraySource(GROUND[250:350, 230:330]), ArraySource(GROUND, top=-20, left=-30), georeferenced=True
    )
    np.testing.assert_allclose(found.shift, (200, 230), atol=0.1)


def test_a_later_chip_from_another_sensor_far_from_where_it_belongs():
    found = register(GROUND, -GROUND[250:350, 230:330])
    np.testing.assert_allclose(found.shift, (-230, -250), atol=0.1)


@pytest.mark.parametrize("local", [False, True])
def test_a_pair_that_lines_up_is_left_alone(local):
    found = register(GROUND, speckled(GROUND), local=local)
    assert not found.needed and found.warp.shifts is None and "already lines up" in found.describe()


def test_repeated_tiles_stay_where_they_are():
    mosaic = np.tile(GROUND[:32, :32], (12, 12))
    assert not register(mosaic, mosaic).needed


@pytest.mark.parametrize(
    "before, after",
    [
        (GROUND[:160, :160], GROUND[200:360, 200:360]),
        (GROUND[:160, :160], np.ones((160, 160))),
        (np.ones((40, 40)), np.ones((40, 40))),
        (GROUND[:160, :160], np.full((160, 160), np.nan)),
        (GROUND[:8, :8], GROUND[:8, :8]),
        (GROUND[:1], GROUND[:1]),
    ],
)
def test_no_match_is_made_up(before, after):
    assert register(before, after, georeferenced=False) is None


def test_the_local_correction_follows_relief():
    y, x = np.mgrid[:384, :384].astype("f4")
    dx, dy = 3 + 4 * np.sin(y / 70), 5 * np.exp(-((x - 200) ** 2 + (y - 170) ** 2) / 90**2)
    before = cv2.remap(GROUND, x + dx, y + dy, cv2.INTER_CUBIC, borderValue=np.nan)

    def error(found):
        moved_x, moved_y = found.warp(x, y)
        return np.hypot(moved_x - x - dx, moved_y - y - dy)[20:-20, 20:-20].mean()

    assert error(register(before, GROUND, local=True)) < 0.35 < 1.5 < error(register(before, GROUND))


def test_a_large_scene_is_read_whole_only_once_and_reduced(monkeypatch):
    monkeypatch.setattr(pyramid, "OVERVIEW_PIXELS", 150**2)
    before, planted = ground((1100, 1100), 1)[0], planted_transform((1100, 1100), 1.5, 0.98, (40.3, -25.6))
    layers = ArraySource(before), ArraySource(seen_through(before, planted))
    assert miss(estimate_alignment(*layers, georeferenced=True).warp.matrix, planted, before.shape) < 0.15
    for layer in layers:
        coarsest = max(factor for _, factor in layer.reads)
        assert sum(window.size for window, factor in layer.reads if factor == coarsest) <= 150**2
        assert max(window.size for window, _ in layer.reads) <= 256**2


def test_a_patch_is_the_same_from_memory_and_from_the_layer(monkeypatch):
    bounds, frame = Window(-13, -7, 384, 384), np.array([[2.0, 0, 40.5], [0, 2, 20.5]])
    layer = ArraySource(GROUND, top=-13, left=-7)
    held = pyramid.Pyramid(layer, bounds).patches(frame[None], 20)
    monkeypatch.setattr(pyramid, "OVERVIEW_PIXELS", 64**2)
    np.testing.assert_allclose(pyramid.Pyramid(layer, bounds).patches(frame[None], 20), held, atol=1e-3)
