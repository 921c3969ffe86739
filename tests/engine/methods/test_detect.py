"""The automatic detector: what it takes the images to be, and what it finds in each kind."""

import cv2
import numpy as np
import pytest
from support import UTM, Recorder, f1, features, ground, in_tiles, planted_pair, read, write

from changescope.engine import detect_changes
from changescope.engine.methods.detect import scorer
from changescope.engine.methods.detect.edges import GuidedFilter
from changescope.engine.methods.detect.evidence import network
from changescope.engine.methods.detect.regression import nearest
from changescope.engine.methods.detect.scorer import DetectScorer
from changescope.engine.methods.detect.shadows import moved_shadows
from changescope.engine.sample.town import generate_town

SHAPE = 240, 240
THIRD = np.indices(SHAPE)[0] < 80


def detect(folder, before, after, metres=10, **settings):
    """The changed pixels, and the log."""
    place = (UTM[0], metres, 0, UTM[3], 0, -metres) if metres else None
    pair, feedback = (write(folder / "a.tif", before, place), write(folder / "b.tif", after, place)), Recorder()
    paths = {"output": folder / "m.tif", "regions": folder / "r.gpkg"}
    detect_changes(*pair, **paths, settings=settings, align=False, feedback=feedback)
    return read(folder / "m.tif") == 1, " ".join(feedback.lines + feedback.warnings)


def speckled(image, seed, looks=4):
    return image * np.sqrt(np.random.default_rng(seed).gamma(looks, 1 / looks, image.shape))


@pytest.fixture(scope="module")
def town():
    return generate_town(size=512)


@pytest.mark.parametrize("metres", [0.125, 0.5, 10, None])
def test_other_ground_is_found_at_any_pixel_size(tmp_path, town, metres):
    before, truth = town.before[:, -240:, :240], planted_pair(SHAPE)[2]
    after = 20 + 0.8 * np.where(truth, town.before[:, :240, -240:], before)
    times = 4 if metres == 0.125 else 1
    before, after, truth = (image.repeat(times, -1).repeat(times, -2) for image in (before, after, truth))
    assert f1(detect(tmp_path, before, after, metres)[0], truth) > 0.75


def test_reduced_images_show_no_tile_seams(tmp_path, town, monkeypatch):
    pair = town.before[:, :200, :450].repeat(2, 1).repeat(2, 2), town.after[:, :200, :450].repeat(2, 1).repeat(2, 2)
    whole, log = detect(tmp_path, *pair, 0.25)
    in_tiles(monkeypatch, 256)
    assert "means of 2 x 2 pixels" in log
    assert whole.any()
    assert np.array_equal(detect(tmp_path, *pair, 0.25)[0], whole)


@pytest.mark.parametrize("metres", [0.5, 10, None])
def test_nothing_is_found_where_nothing_changed(tmp_path, metres):
    before, after, _ = planted_pair(SHAPE, np.s_[:0])
    assert not detect(tmp_path, before, after**0.8, metres)[0].any()
    assert not detect(tmp_path, before, before, metres)[0].any()
    assert not detect(tmp_path, before * 0 + 5, before * 0 + 9, metres)[0].any()


@pytest.mark.parametrize("metres", [0.5, 10])
@pytest.mark.parametrize("receding", [False, True])
def test_a_flood_over_a_third_is_found_though_the_dates_agree_poorly(tmp_path, metres, receding):
    before = ground(SHAPE)
    after = 0.6 * before + 0.4 * cv2.GaussianBlur(ground(SHAPE, seed=5).T, (0, 0), 2).T
    after[:, THIRD] = 70 + np.random.default_rng(0).normal(0, 1, (3, THIRD.sum()))
    found, log = detect(tmp_path, *(before, after)[:: -1 if receding else 1], metres)
    assert f1(found, THIRD) > 0.93
    assert "as in a flood" in log


@pytest.mark.parametrize("sea", [120, 200])
def test_land_beside_a_wide_calm_sea_is_no_change(tmp_path, sea):
    before = ground(SHAPE)
    after = before + 0.3 * (ground(SHAPE, seed=5) - 128)
    before[:, :sea], after[:, :sea] = 20, 35
    assert detect(tmp_path, before, after)[0].mean() < 0.002
    assert not detect(tmp_path, before, before)[0].any()
    before[:, 100:140, 100:140] = 20  # a lake's shore has detail beside smooth ground
    assert not detect(tmp_path, before, before, 30)[0].any()


def test_a_burn_over_a_third_is_found_though_its_pattern_stays(tmp_path):
    before, after, _ = planted_pair(SHAPE, np.s_[:0], bands=5)
    after[3:, THIRD] *= 0.5
    assert f1(detect(tmp_path, before, after, 20)[0], THIRD) > 0.93
    assert detect(tmp_path, before, after, 20, look_for="built")[0].mean() < 0.02


@pytest.mark.parametrize("form", [np.array, np.square, lambda a: 20 * np.log10(a / 400), lambda a: a.repeat(3, 0)])
@pytest.mark.parametrize("rows", [0, 8, 80])
def test_radar_is_recognised_in_any_unit_with_any_share_of_change(tmp_path, form, rows):
    before = ground(SHAPE, 1) + 40
    truth = np.indices(SHAPE)[0] < rows
    found, log = detect(tmp_path, form(speckled(before, 1)), form(speckled(np.where(truth, before / 4, before), 2)))
    assert "radar on both dates" in log
    assert f1(found, truth) > 0.85 if rows else not found.any()


def test_radar_is_still_radar_once_resampling_has_smoothed_it(tmp_path):
    flat = np.full(SHAPE, 100.0)
    pair = (cv2.blur(speckled(flat, seed), (2, 2)) for seed in (1, 2))
    assert "radar on both dates" in detect(tmp_path, *pair)[1]


def test_radar_against_colour_is_compared_by_prediction(tmp_path):
    before, after, truth = planted_pair(SHAPE)
    after[0, truth] += 120
    found, log = detect(tmp_path, speckled(280 - before.mean(0), 1), after)
    assert "different kinds of sensor (only one has speckle)" in log
    assert f1(found, truth) > 0.8


def test_many_bands(tmp_path):
    before, after, truth = planted_pair((120, 120), np.s_[30:70, 40:90], bands=60)
    assert f1(detect(tmp_path, before, after[:40], 30)[0], truth) > 0.85


def test_the_user_can_overrule_the_kind_of_imagery(tmp_path):
    log = detect(tmp_path, *planted_pair(SHAPE)[:2], imagery="radar", look_for="built")[1]
    assert "radar on both dates (as you set it)" in log
    assert "any change is reported" in log


def test_the_town_is_ranked_well_with_no_specks(tmp_path, town):
    found, log = detect(tmp_path, town.before, town.after, 0.5)
    assert "under 1 m" in log and "floodwater" not in log
    assert f1(found, town.truth) > 0.65
    assert found[town.tall].mean() < 0.1
    rows = features(tmp_path / "r.gpkg")
    assert min(row["area_m2"] for row in rows) > 14
    for row in rows[:3]:
        x, y = row["geometry"].PointOnSurface().GetPoint_2D()
        assert town.truth[int((UTM[3] - y) * 2), int((x - UTM[0]) * 2)]


def test_sensitivity_widens_the_result(tmp_path, town):
    crop = np.s_[:, :256, :256]
    low, high = (detect(tmp_path, town.before[crop], town.after[crop], 0.5, sensitivity=s)[0] for s in (30, 80))
    assert high[low].all()
    assert high.sum() > low.sum()


def test_a_narrow_darkening_may_be_a_shadow_and_a_wide_one_is_not():
    before = np.full((100, 200), 160, "f4")
    after = before.copy()
    after[20:30, 20:80] = after[20:80, 120:180] = 50
    shadows = moved_shadows(before, after, 25)
    assert shadows[20:30, 20:80].all()
    assert not shadows[:, 100:].any()


def test_smoothing_keeps_to_the_edges_of_either_image():
    step = 200 * (np.indices((60, 60))[1] >= 30).astype("f4")
    noisy = (step / 100 - 1 + np.random.default_rng(0).normal(0, 1, step.shape)).astype("f4")
    for guides in ((step, step * 0), (step * 0, step)):
        assert np.array_equal(GuidedFilter(guides, 6, 30)(noisy) > 0, step > 0)


def test_the_nearest_centre_equals_brute_force():
    random = np.random.default_rng(0)
    centres, pixels = random.normal(size=(7, 3)), random.normal(size=(3, 10_000))
    assert np.array_equal(nearest(centres, pixels), np.linalg.norm(pixels.T[:, None] - centres, axis=2).argmin(1))


@pytest.mark.parametrize("water", [(185, 165, 130), (35, 45, 55)])
def test_a_flood_in_a_photograph_is_found_whatever_its_colour(tmp_path, town, water):
    low = np.add(*np.indices(town.truth.shape)) + 40 * np.sin(np.arange(512) / 30) < 450
    standing = cv2.blur(town.before.mean(0), (5, 5)) < np.quantile(town.before.mean(0), 0.2)
    after = np.where(low & ~standing, np.reshape(water, (3, 1, 1)), town.before)
    after = after + np.random.default_rng(0).normal(0, 1.5, after.shape)
    found, log = detect(tmp_path, town.before, after, 0.5)
    assert "colour of the floodwater" in log and "by its colour alone" in log
    assert found[low & ~standing].mean() > 0.85
    assert not found[
        cv2.distanceTransform((~low).view("u1"), cv2.DIST_C, 3) > 55
    ].any()  # nearer houses count as flooded
    assert max(features(tmp_path / "r.gpkg"), key=lambda row: row["area_m2"])["kind"] == "water gained"


def test_a_lost_roof_ends_at_the_gap_to_its_neighbour_and_a_faint_one_counts():
    roof = np.full((60, 160), -9, np.float32)
    roof[20:40, 10:53], roof[20:40, 30:33], roof[20:40, 110:130] = 6, -2, -2
    assert (network._stood(roof)[30, [20, 31, 40, 80, 120]] > -4).tolist() == [True, False, True, False, True]


def test_a_shadow_that_has_grown_or_that_the_edge_cuts_is_still_a_shadow():
    before, after = np.full((2, 200, 200), 150, np.float32)
    before[100:160, 20:100] = after[70:160, 20:100] = after[:25, 120:] = 30
    assert moved_shadows(before, after, 33)[[85, 10], [60, 190]].all()


@pytest.mark.parametrize("metres", [0.5, 10])
def test_strips_and_tiles_give_the_scores_of_the_whole(tmp_path, monkeypatch, metres):
    before, after, _ = planted_pair((600, 200), np.s_[220:290, 80:140])
    place = UTM[0], metres, 0, UTM[3], 0, -metres
    pair = write(tmp_path / "a.tif", before, place), write(tmp_path / "b.tif", after, place)
    detect_changes(*pair, score=tmp_path / "whole.tif", align=False)
    in_tiles(monkeypatch, 256)
    monkeypatch.setattr(scorer, "STRIP", 96)
    detect_changes(*pair, score=tmp_path / "tiled.tif", align=False)
    np.testing.assert_allclose(read(tmp_path / "tiled.tif"), read(tmp_path / "whole.tif"), atol=0.01)


@pytest.mark.parametrize("rest", ["nodata", "the same"])
@pytest.mark.parametrize("metres", [0.25, 10])
def test_ground_that_cannot_matter_is_not_weighed(tmp_path, monkeypatch, metres, rest):
    before, after, _ = planted_pair((200, 700), np.s_[70:130, 560:620])
    after[..., :470] = np.nan if rest == "nodata" else before[..., :470]
    place = UTM[0], metres, 0, UTM[3], 0, -metres
    pair = write(tmp_path / "a.tif", before, place), write(tmp_path / "b.tif", after, place)
    in_tiles(monkeypatch, 1024)
    weighed, findings = [], DetectScorer.findings
    monkeypatch.setattr(DetectScorer, "findings", lambda own, part: weighed.append(part.core) or findings(own, part))
    detect_changes(*pair, score=tmp_path / "part.tif", align=False)
    monkeypatch.setattr(scorer, "_box", lambda _, whole: whole.core)
    detect_changes(*pair, score=tmp_path / "whole.tif", align=False)
    assert weighed[0].size < 0.4 * weighed[1].size
    np.testing.assert_allclose(read(tmp_path / "part.tif"), read(tmp_path / "whole.tif"), atol=0.01)
