"""`series`: a faint change at the end of a history with seasons, gaps, clouds and other grids."""

import numpy as np
import pytest
from support import UTM, Recorder, ground, image_of, read, write

from changescope.engine import detect_changes
from changescope.engine.image import Tile
from changescope.engine.methods.reconstruction import Series
from changescope.engine.methods.reconstruction.guide import MAX_CHANNELS, Guide
from changescope.engine.methods.reconstruction.learning import tiling
from changescope.engine.window import Window

SPOT, CLOUD = np.s_[40:48, 50:58], np.s_[30:58, 40:68]


def seasons(count, size=96):
    """Three kinds of cover, mixed anew on each date. The last date has a change in SPOT."""
    random = np.random.default_rng(0)
    covers = np.concatenate([ground((size, size), 1, seed) for seed in range(3)])
    dates = np.tensordot(random.uniform(0.1, 0.6, (count, 3)), covers, 1) + random.normal(0, 1.5, (count, size, size))
    dates[-1][SPOT] -= 28
    return dates.astype("f4")


def series_tile(dates):
    *history, after = (image_of(date) for date in dates)
    window = Window.covering(after.valid.shape)
    return Tile(history[-1], after, after.valid, window, window, tuple(history))


@pytest.fixture
def scored(tmp_path):
    def call(dates, **settings):
        *history, after = (write(tmp_path / f"{index}.tif", date) for index, date in enumerate(dates))
        call.said = Recorder()
        options = {"settings": settings, "align": False, "feedback": call.said}
        detect_changes(history, after, method="series", score=tmp_path / "s.tif", **options)
        return read(tmp_path / "s.tif")

    return call


def finds_only_the_spot(score):
    elsewhere = score.copy()
    elsewhere[36:52, 46:62] = -9
    return (score[SPOT] > 0).mean() > 0.6 and (elsewhere > 0).mean() < 0.002


def test_a_history_reveals_what_one_date_cannot(scored):
    dates = seasons(9)
    whole, single = scored(dates), scored(dates[-2:])
    assert finds_only_the_spot(whole)
    assert np.isfinite(single).all() and whole[SPOT].mean() > single[SPOT].mean() + 3


def test_one_earlier_date_finds_a_clear_change(scored):
    before = seasons(2)[0]
    after = 300 - before
    after[SPOT] += 15
    assert finds_only_the_spot(scored([before, after]))


def test_the_papers_settings_find_a_stark_change(scored):
    dates = seasons(20, 64)
    dates[-1][SPOT] -= 100
    assert finds_only_the_spot(scored(dates, preset="paper") - 30)


def test_gaps_void_only_the_pixels_that_no_date_covers(scored):
    dates, random = seasons(13), np.random.default_rng(1)
    for date in dates[:-1]:
        row, column = random.integers(0, 60, 2)
        date[row : row + 45, column : column + 45] = np.nan
    dates[3], dates[-2][CLOUD], dates[:-1, :5, :5] = np.nan, np.nan, np.nan
    score = scored(dates)
    assert (np.isnan(score) == np.isnan(dates[:-1]).all(0)).all()
    assert finds_only_the_spot(score)


def test_an_undeclared_cloud_in_the_history_does_not_blind_it(scored):
    dates = seasons(9)
    dates[4][CLOUD] = 250 + ground((28, 28), 1)[0]
    score = scored(dates)
    assert finds_only_the_spot(score)
    assert score[SPOT].mean() > scored(dates, skip_transients=False)[SPOT].mean() + 2


def test_what_appeared_during_the_history_is_not_new(scored):
    dates = seasons(9)
    dates[-2:, 70:80, 10:20] += 120
    assert finds_only_the_spot(scored(dates))


def test_a_copy_of_the_image_under_test_is_left_out(scored):
    dates = seasons(6)
    plain = scored(dates)
    np.testing.assert_array_equal(scored([*dates[:2], dates[-1], *dates[2:]]), plain)
    assert "copy of the image under test" in scored.said.warnings[0]
    assert (scored([dates[-1], dates[-1]]) <= 0).all()
    assert "add an earlier image" in scored.said.warnings[0]


def test_the_guide_keeps_distances_and_predicts_gaps():
    dates = seasons(7, 60)
    tile = series_tile(dates)
    whole, _ = Guide.learn([tile], range(6)).image(tile)
    stack = np.dstack([image.scaled()[0] for image in tile.history])
    np.testing.assert_allclose(*(np.linalg.norm(np.diff(u, axis=0), axis=2) for u in (whole, stack)), atol=0.01)

    dates[2, 20:30, 20:30] = np.nan
    tile = series_tile(dates)
    guide = Guide.learn([tile], range(6))
    predicted = (guide.image(tile)[0] @ guide.axes.T + guide.mean)[20:30, 20:30, 2]
    assert np.abs(predicted - stack[20:30, 20:30, 2]).mean() < 8


def test_a_hundred_dates_shrink_to_a_few_channels(scored):
    dates = seasons(101, 64)
    assert finds_only_the_spot(scored(dates))
    tile = series_tile(dates)
    assert Guide.learn([tile], range(100)).image(tile)[0].shape == (64, 64, MAX_CHANNELS)


@pytest.mark.parametrize("bands", [1, 3, 4, 13])
def test_a_tile_of_a_hundred_dates_stays_under_half_a_gigabyte(bands):
    tile = series_tile([np.random.default_rng(0).random((bands, 4, 4))] * 101)
    side, margin = tiling(tile, [-1], Series().settings)
    assert (side + 2 * margin) ** 2 * 101 * (4 * bands + 1) < 500e6


def test_the_algorithm_takes_dates_on_other_grids_with_other_bands(run, tmp_path):
    dates = seasons(7)
    history = [write(tmp_path / f"{index}.tif", date) for index, date in enumerate(dates[:3])]
    finer = np.kron(dates[3], np.ones((2, 2), "f4"))
    history.append(write(tmp_path / "fine.tif", finer, (UTM[0], 0.5, 0, UTM[3], 0, -0.5)))
    history.append(write(tmp_path / "part.tif", dates[4:6, 20:, 30:], (UTM[0] + 30, 1, 0, UTM[3] - 20, 0, -1)))
    outputs = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "SCORE", "RECONSTRUCTED")}
    run("series", HISTORY=history, AFTER=write(tmp_path / "after.tif", dates[-1]), ALIGN=0, **outputs)
    assert finds_only_the_spot(read(outputs["SCORE"]))
    assert 14 < (read(outputs["RECONSTRUCTED"]) - dates[-1])[SPOT].mean() < 35
