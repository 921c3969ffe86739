"""The automatic detector on events: it finds them however large they are, names them, and measures them."""

import cv2
import numpy as np
import pytest
from imagery import ROLES, farmland, noise, saved, spectrum, terrain
from osgeo import gdal
from support import UTM, Recorder, f1, features, read

from changescope.engine import detect_changes
from changescope.engine.errors import InputError
from changescope.engine.jobs.regions import regions_from_score
from changescope.engine.methods.detect.evidence import prediction
from changescope.engine.methods.detect.fusion import CAUSES, Fusion, row_name
from changescope.engine.sample.town import generate_town

SHAPE = 160, 160
ROWS, COLUMNS = np.indices(SHAPE)


def detect(folder, before, after, names=ROLES, metres=10, extent=None, **settings):
    """The changed pixels, the regions from the largest down, and the log."""
    pair = [saved(folder / name, image, names, metres) for name, image in (("a.tif", before), ("b.tif", after))]
    paths, log = {"output": folder / "m.tif", "regions": folder / "r.gpkg", "score": folder / "s.tif"}, Recorder()
    options = {"extras": {"kinds": folder / "k.tif"}, "settings": settings, "extent": extent, "align": False}
    detect_changes(*pair, **paths, **options, feedback=log)
    return read(folder / "m.tif") == 1, sorted(features(folder / "r.gpkg"), key=lambda row: -row["area_m2"]), log


def befallen(before, cover, where):
    grain = 1 + 0.02 * noise(SHAPE, 1, 7)
    return (np.where(where, spectrum(cover), 1.03 * before) * grain).astype("f4")


@pytest.mark.parametrize("share", [0.1, 0.5, 0.85])
@pytest.mark.parametrize(
    ("cover", "kind"), [("water", "water gained"), ("muddy water", "water gained"), ("burn", "burn")]
)
def test_an_event_of_any_size_is_found_and_named(tmp_path, cover, kind, share):
    before, truth = farmland(), share * SHAPE[0] > ROWS
    found, regions, log = detect(tmp_path, before, befallen(before, cover, truth))
    assert f1(found, truth) > 0.9 and found[~truth].mean() < 0.15
    assert (regions[0]["kind"], regions[0]["brightness"]) == (kind, "darker" if cover != "muddy water" else "similar")
    assert f"By kind: {kind}" in log.lines[-1]


def test_a_burn_has_its_dnbr_and_keeps_its_kind_at_another_threshold(tmp_path):
    before = farmland()
    regions = detect(tmp_path, before, befallen(before, "burn", ROWS < 50))[1]
    nbr = [(image[3] - image[5]) / (image[3] + image[5]) for image in (before[:, :50], spectrum("burn"))]
    assert regions[0]["dnbr"] == pytest.approx((nbr[0] - nbr[1]).mean(), abs=0.06)
    regions_from_score(tmp_path / "s.tif", threshold=1, kinds=tmp_path / "k.tif", regions=tmp_path / "again.gpkg")
    assert features(tmp_path / "again.gpkg")[0]["kind"] == "burn"


def test_receding_water_is_water_lost(tmp_path):
    after = farmland()
    found, regions, _ = detect(tmp_path, befallen(after, "water", ROWS < 60), after)
    assert f1(found, ROWS < 60) > 0.9 and regions[0]["kind"] == "water lost"


@pytest.mark.parametrize(("look_for", "cover"), [("water", "water"), ("burn", "burn")])
def test_only_what_is_looked_for_is_marked(tmp_path, look_for, cover):
    before = after = farmland()
    places = {"water": ROWS < 40, "burn": ROWS >= 120, "roof": (abs(ROWS - 80) < 10) & (COLUMNS < 50)}
    for name, where in places.items():
        after = np.where(where, spectrum(name), after)
    assert f1(detect(tmp_path, before, after, look_for=look_for)[0], places[cover]) > 0.9


def test_a_felled_wood_is_vegetation_lost(tmp_path):
    before, truth = 0.8 * spectrum("plants") * (1 + 0.05 * noise(SHAPE, 1, 0)), (ROWS < 120) & (COLUMNS < 130)
    for look_for in ("anything", "vegetation"):
        found, regions, _ = detect(tmp_path, before, befallen(before, "soil", truth), look_for=look_for)
        assert f1(found, truth) > 0.95 and regions[0]["kind"] == "vegetation lost"
        assert regions[0]["dndvi"] == pytest.approx(0.84 - 0.2, abs=0.08)


def test_missing_bands_are_named(tmp_path):
    colour = farmland()[:3]
    with pytest.raises(InputError, match="lack nir and swir2"):
        detect(tmp_path, colour, colour, ROLES[:3], look_for="burn")
    assert "lack nir" in detect(tmp_path, colour, colour, ROLES[:3], look_for="vegetation")[2].warnings[-1]


@pytest.mark.parametrize("share", [0.2, 0.75])
def test_a_radar_flood_of_any_size(tmp_path, share):
    truth, land = share * SHAPE[0] > ROWS, -9 + 1.5 * noise(SHAPE, 4, 0)
    speckle = 10 * np.log10(np.random.default_rng(0).gamma(5, 1 / 5, (2, *SHAPE)))
    before, after = (np.stack([land, np.where(truth, -22, land)]) + speckle).astype("f4")
    found, regions, _ = detect(tmp_path, before, after, "VV")
    assert f1(found, truth) > 0.93 and regions[0]["kind"] == "water gained"


def test_heights_give_metres_and_volume(tmp_path):
    hills, change = terrain(), np.zeros(SHAPE)
    change[20:50, 30:70], change[100:120, 90:120] = 4, -3
    errors = np.random.default_rng(0).normal(0, 0.05, (2, *SHAPE))
    before, after = (np.stack([hills, hills + 0.3 + change]) + errors).astype("f4")
    found, regions, _ = detect(tmp_path, before, after, "height", 1)
    assert f1(found, change != 0) > 0.9
    assert [row["kind"] for row in regions[:2]] == ["height gained", "height lost"]
    assert [row["height_m"] for row in regions[:2]] == pytest.approx([4, -3], abs=0.1)
    assert [row["volume_m3"] for row in regions[:2]] == pytest.approx([4800, -1800], rel=0.12)
    assert regions[0]["brightness"] is None


def test_class_maps_give_the_class_before_and_after(tmp_path):
    before = (10 * (1 + (ROWS // 40 + COLUMNS // 40) % 4)).astype("u1")
    after = before.copy()
    after[5:35, 5:35], after[45:60, 50:70] = 40, 20
    found, regions, _ = detect(tmp_path, before, after, "class")
    assert np.array_equal(found, before != after)
    assert [(row["from_class"], row["to_class"]) for row in regions] == [(10, 40), (30, 20)]


@pytest.mark.parametrize("metres", [10, 30])
def test_a_new_road_one_pixel_wide_survives(tmp_path, metres):
    before, road = farmland(), cv2.line(np.zeros(SHAPE, "u1"), (5, 20), (155, 110), 1) > 0
    found = detect(tmp_path, before, befallen(before, "sand", road), metres=metres)[0]
    assert found[road].mean() > 0.85
    assert not found[cv2.dilate(road.view("u1"), np.ones((9, 9))) == 0].any()


def test_uneven_light_on_bright_fields_is_allowed_for(tmp_path, monkeypatch):
    bright = (ROWS // 16 + COLUMNS // 16 * 3) % 11 == 0
    before = np.where(bright, spectrum("sand"), farmland())[:4]
    light = 1 + 0.05 * noise(SHAPE, 12, 4)
    pair = before, before * light * (1 + 0.01 * noise(SHAPE, 1, 3))
    marked = detect(tmp_path, *pair, ROLES[:4], 30)[0][bright].mean()
    monkeypatch.setattr(prediction, "BRIGHT", 1e6)
    assert marked < 0.5 * detect(tmp_path, *pair, ROLES[:4], 30)[0][bright].mean()


def test_an_area_of_interest_learns_from_the_ground_around_it(tmp_path):
    before, truth = farmland()[:3], (abs(ROWS - 80) < 30) & (abs(COLUMNS - 80) < 30)
    after = np.where(truth, before * np.array([1.5, 0.7, 0.5], "f4")[:, None, None], before)
    extent = UTM[0] + 480, UTM[3] - 1130, UTM[0] + 1130, UTM[3] - 470
    found = detect(tmp_path, before, after * (1 + 0.01 * noise(SHAPE, 1, 3)), "", extent=extent)[0]
    assert gdal.Open(str(tmp_path / "m.tif")).GetGeoTransform()[::3] == (extent[0], extent[3])
    assert f1(found, truth[47:113, 48:113]) > 0.93


def test_it_warns_when_it_cannot_tell_which_half_changed(tmp_path):
    before = farmland()[:3]
    after = np.where(ROWS < 78, 0.2 - before, 1.6 * before + 0.02) * (1 + 0.01 * noise(SHAPE, 1, 3))
    assert "uncertain which part changed" in " ".join(detect(tmp_path, before, after, "")[2].warnings)


@pytest.mark.parametrize("seed", range(4))
def test_equal_images_never_differ(tmp_path, seed):
    random = np.random.default_rng(seed)
    image = random.choice(60000, 4).astype("u2")[np.digitize(noise(SHAPE, 2, seed), [0.4, 1.2, 2])]
    assert not detect(tmp_path, image, image, "", (0.5, 10, 100, None)[seed], sensitivity=100)[0].any()


@pytest.mark.parametrize("metres", [0.7, 1.0, 1.4, 4.0, 8.0, 12.0, 20.0])
def test_the_result_does_not_jump_with_the_pixel_size(tmp_path, metres):
    town = generate_town(size=192, seed=2)
    finer, coarser = (detect(tmp_path, town.before, town.after, "", metres * f)[0] for f in (0.998, 1.002))
    assert (finer != coarser).mean() < 0.004


def test_a_new_building_is_told_from_a_demolished_one(tmp_path):
    town = generate_town(size=384, seed=2)
    areas = []
    for pair in ((town.before, town.after), (town.after, town.before)):
        regions = detect(tmp_path, *pair, "", 0.5, look_for="built")[1]
        areas.append(
            [sum(r["area_m2"] for r in regions if r["kind"] == f"building {way}") for way in ("gained", "lost")]
        )
    assert areas[0][0] > max(areas[0][1], 200)
    assert areas[1][::-1] == pytest.approx(areas[0], rel=0.01)


def test_the_fitted_numbers_fit_the_causes():
    numbers = Fusion.load().numbers
    expected = {c.name: {row_name(row): 1 + len(c.planes) for row in c.rows} for c in CAUSES if c.is_fitted}
    assert {name: {row: len(values) for row, values in rows.items()} for name, rows in numbers.items()} == expected
