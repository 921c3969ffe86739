"""Clean outlines: valid, apart, squared off for buildings, and the same whatever the tiles."""

from itertools import combinations

import cv2
import numpy as np
import pytest
from support import UTM, features, write

from changescope.engine.errors import InputError
from changescope.engine.jobs import regions as regions_job
from changescope.engine.jobs.regions import regions_from_score
from changescope.engine.kinds import KINDS


def outlined(folder, mask, metres=0.5, kinds=None):
    place = UTM[0], metres, 0, UTM[3], 0, -metres
    score = write(folder / "s.tif", mask.astype("f4"), place)
    kinds = None if kinds is None else write(folder / "k.tif", kinds.astype("u1"), place)
    regions_from_score(score, threshold=0.5, regions=folder / "r.gpkg", kinds=kinds, clean_outlines=True)
    return features(folder / "r.gpkg")


def corners(row):
    return np.array(row["geometry"].GetGeometryRef(0).GetGeometryRef(0).GetPoints())[:-1]


def drawn(ring, degrees):
    turn = cv2.getRotationMatrix2D((0, 0), degrees, 1)[:, :2]
    points = np.round((np.array(ring) @ turn.T + 50) * 16).astype(np.int32)
    return cv2.fillPoly(np.zeros((100, 100), "u1"), [points], 1, shift=4)


@pytest.mark.parametrize("degrees", [0, 17, 45, 71])
@pytest.mark.parametrize(
    "ring",
    [[(-20, -12), (20, -12), (20, 12), (-20, 12)], [(-20, -20), (20, -20), (20, 0), (0, 0), (0, 20), (-20, 20)]],
)
def test_a_house_across_tile_borders_gets_its_own_corners(tmp_path, monkeypatch, ring, degrees):
    monkeypatch.setattr(regions_job, "TILE_SIDE", 48)
    mask = drawn(ring, degrees)
    (row,) = outlined(tmp_path, mask)
    walls = np.diff(corners(row), axis=0, append=corners(row)[:1])
    assert len(walls) == len(ring)
    assert np.abs((walls * np.roll(walls, 1, 0)).sum(1)).max() < 1e-4
    assert row["geometry"].GetArea() == pytest.approx(mask.sum() / 4, rel=0.03)
    assert row["area_m2"] == pytest.approx(row["geometry"].GetArea() / 0.9996**2, rel=1e-4)


@pytest.mark.parametrize("metres", [0.5, 10])
def test_a_pond_stays_round(tmp_path, metres):
    (row,) = outlined(tmp_path, cv2.circle(np.zeros((100, 100), "u1"), (50, 50), 30, 1, -1), metres)
    radii = np.hypot(*((corners(row) - (UTM[0], UTM[3])) / metres - (50.5, -50.5)).T)
    assert 8 < len(radii) < 40
    assert np.abs(radii - 30).max() < 1


@pytest.mark.parametrize("seed", range(6))
def test_outlines_are_valid_apart_and_independent_of_the_tiles(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    noise = cv2.GaussianBlur(random.normal(size=(70, 80)), (0, 0), 0.6 + 0.4 * seed)
    mask, kinds = noise > np.quantile(noise, 0.6), np.full(noise.shape, seed % 2)
    whole = outlined(tmp_path, mask, kinds=kinds)
    assert len(whole) == cv2.connectedComponents(mask.view("u1"))[0] - 1
    assert all(row["geometry"].IsValid() and row["geometry"].GetArea() > 0 for row in whole)
    assert max(a["geometry"].Intersection(b["geometry"]).GetArea() for a, b in combinations(whole, 2)) < 1e-6
    monkeypatch.setattr(regions_job, "TILE_SIDE", 23)
    (tmp_path / "tiled").mkdir()
    for ours, theirs in zip(outlined(tmp_path / "tiled", mask, kinds=kinds), whole):
        assert ours["geometry"].SymDifference(theirs["geometry"]).GetArea() < 1e-3


def test_a_region_takes_the_kind_of_most_of_its_pixels(tmp_path, monkeypatch):
    monkeypatch.setattr(regions_job, "TILE_SIDE", 16)
    mask, kinds = np.zeros((40, 60)), np.full((40, 60), KINDS.index("burn"))
    mask[2:12, 5:55] = mask[20:25, 5:20] = 1
    kinds[:15, 28:] = KINDS.index("water gained")
    assert [row["kind"] for row in outlined(tmp_path, mask, kinds=kinds)] == ["water gained", "burn"]


def test_another_raster_is_refused_as_kinds(tmp_path):
    score = write(tmp_path / "s.tif", np.eye(20, dtype="f4"))
    with pytest.raises(InputError, match="not the raster of kinds"):
        regions_from_score(score, kinds=score, regions=tmp_path / "r.gpkg")
