"""The generated town: its truth is what changed, and each nuisance can be turned on alone."""

import numpy as np
import pytest
from scipy import ndimage
from support import features, read

from changescope.engine.errors import InputError
from changescope.engine.raster.grid_choice import native_grid
from changescope.engine.raster.inputs import open_source
from changescope.engine.raster.masks import Polygons
from changescope.engine.sample import camera, generate_town
from changescope.engine.sample.surface import CELL, Surface

CALM = {"parallax": 0, "season": False, "sensor": "same"}


def difference(town):
    return np.abs(town.before.astype(int) - town.after).max(0)


def test_a_seed_gives_one_town():
    first, again, other = (generate_town(size=128, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.before, again.before) and np.array_equal(first.after, again.after)
    assert np.abs(first.before.astype(int) - other.before).mean() > 10


@pytest.mark.parametrize("seed", range(6))
def test_the_smallest_town_has_changes(seed):
    town = generate_town(size=129, seed=seed)
    assert town.before.shape == town.after.shape == (3, 129, 129)
    assert 0.01 < town.truth.mean() < 0.3


def test_truth_is_where_a_calm_pair_differs():
    town = generate_town(size=320, **CALM)
    differs = difference(town) > 14
    assert differs[town.truth].mean() > 0.8
    # Cars and the shadows of changed houses are the rest: all narrow, or beside a change.
    elsewhere = differs & ~ndimage.binary_dilation(town.truth, iterations=10)
    assert not ndimage.binary_opening(elsewhere, np.ones((10, 10))).any()


def test_without_changes_a_calm_pair_differs_by_noise_alone():
    town = generate_town(size=192, changes=False, **CALM)
    assert not town.truth.any() and difference(town).max() < 14


def test_parallax_moves_the_towers_and_not_the_ground():
    town = generate_town(size=384, changes=False, **{**CALM, "parallax": 2})
    differs = difference(town) > 14
    assert town.tall.any() and differs[town.tall].mean() > 0.5
    assert np.median(difference(town)) < 5


def test_the_season_changes_the_image_and_not_the_truth():
    calm, autumn = generate_town(size=192, **CALM), generate_town(size=192, **{**CALM, "season": True})
    assert np.array_equal(calm.truth, autumn.truth) and np.array_equal(calm.before, autumn.before)
    assert np.median(difference(autumn)) > 10


def test_other_sensors():
    assert generate_town(size=128, sensor="panchromatic").after.shape == (1, 128, 128)
    town = generate_town(size=128, sensor="infrared")
    green = town.before[1] > town.before[0] + 15.0
    assert np.median(town.after[0][green] / town.after[1][green]) > 1.4  # plants are bright in the infrared


def test_a_tower_leans_and_casts_its_shadow_as_geometry_says():
    height = np.zeros((200, 200), np.float32)
    height[120:140, 60:80] = 10
    surface = Surface(np.full((200, 200, 4), 200, np.uint8), height, height > 0, height < 0)
    view = camera.photograph(surface, camera.Sun(180, 45), np.array([0.5, 0]))
    assert np.flatnonzero(view.height[130] > 9.9)[0] == pytest.approx(60 + 5 / CELL, abs=1)
    assert np.flatnonzero(view.colour[:, 70, 0] < 140)[0] == pytest.approx(120 - 10 / CELL, abs=2)


def test_an_impossible_size_is_refused():
    with pytest.raises(InputError, match="size"):
        generate_town(size=100_000)


def test_the_algorithm_writes_the_town_with_parcels_on_it(run, tmp_path):
    paths = {name: tmp_path / f"{name}.tif" for name in ("BEFORE", "AFTER", "TRUTH")}
    made = run("sample", SIZE=256, SEED=3, SENSOR=3, PARCELS=tmp_path / "parcels.gpkg", **paths)
    town = generate_town(size=256, seed=3, sensor="panchromatic")
    assert np.array_equal(read(made["BEFORE"]), town.before) and np.array_equal(read(made["AFTER"]), town.after[0])
    assert np.array_equal(read(made["TRUTH"]), town.truth)
    with open_source(made["TRUTH"]) as source:
        grid = native_grid(source)
    assert grid.pixel_size == pytest.approx(0.5, rel=1e-3)
    parcels = features(made["PARCELS"])
    assert [parcel["id"] for parcel in parcels] == list(range(1, len(parcels) + 1))
    assert all(parcel["geometry"].IsValid() for parcel in parcels)
    covered = Polygons.read(made["PARCELS"], grid.crs).covers(grid, grid.bounds)
    assert covered[town.truth].mean() > 0.95
    # Their areas add up to what they cover, so they neither overlap nor leave the scene.
    assert sum(parcel["geometry"].GetArea() for parcel in parcels) == pytest.approx(covered.sum() / 4, rel=0.005)


def test_truth_and_parcels_can_be_skipped(run, tmp_path):
    run("sample", SIZE=128, BEFORE=tmp_path / "a.tif", AFTER=tmp_path / "b.tif")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif"]
