"""Planted clouds are left out, and planted changes that look like clouds or shadows are not."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from imagery import ROLES, farmland, noise, saved, spectrum
from osgeo import gdal
from support import Recorder, read

from changescope.engine import detect_changes
from changescope.engine.alignment.warp import Warp
from changescope.engine.pipeline import masking
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.raster.cloud_mask import CloudMask
from changescope.engine.raster.grid import Grid
from changescope.engine.window import Window

SHAPE = 256, 256
LAND = farmland(SHAPE)
ROWS, COLUMNS = np.indices(SHAPE)
NEAR = [np.hypot(ROWS - row, COLUMNS - column) for row, column in ((70, 60), (60, 180), (130, 120))]
OPACITY = ((20 - np.min(NEAR, axis=0) + 4 * noise(SHAPE, 4, 3)) / 10).clip(0, 1).astype("f4")
SHADE = np.roll(OPACITY, (-24, -14), (0, 1))
CLOUD, SHADOW = OPACITY > 0.3, (SHADE > 0.7) & (OPACITY == 0)
FAR = cv2.dilate((OPACITY + SHADE > 0).astype("u1"), np.ones((15, 15))) == 0
PLOT = (ROWS > 195) & (ROWS < 220) & (COLUMNS > 60) & (COLUMNS < 95)
BLOT = np.hypot(ROWS - 205, COLUMNS - 170) + 3 * noise(SHAPE, 5, 4) < 32
FORMS = {
    "reflectance": lambda light: ((light * 10000).astype("u2"), ROLES),
    "four unnamed bands": lambda light: ((light[:4] * 10000 + 1000).astype("u2"), ""),
    "colour": lambda light: ((light[2::-1] * 640).clip(1, 255).astype("u1"), ""),
    "photograph": lambda light: ((255 * light[2::-1] ** 0.6).astype("u1"), ""),
}


def clouded(land):
    skylight = np.array([0.6, 0.45, 0.4, 0.25, 0.2, 0.2], "f4")[:, None, None]
    return land * (1 - SHADE * (1 - skylight)) * (1 - OPACITY) + spectrum("cloud") * OPACITY


def covered(where, name):
    return np.where(where, spectrum(name) * (1 + 0.02 * noise(SHAPE, 1, 9)), LAND)


def pair(folder, before, after, form="reflectance", metres=20):
    later = after * (1 + 0.01 * noise(SHAPE, 1, 7))
    return [saved(folder / f"{n}.tif", *FORMS[form](light), metres) for n, light in (("a", before), ("b", later))]


def left_out(*paths, feedback=None, **options):
    with open_scene(Inputs(paths[:-1], paths[-1], by_role=True, **options), feedback or Recorder()) as opened:
        scene = opened.without_clouds(opened.scene.runner).scene
        return ~scene.read(scene.bounds).valid


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [1, -1])
def test_clouds_and_shadows_are_left_out_and_a_new_hall_and_a_burn_beside_them_are_not(tmp_path, form, order):
    changed = np.where(BLOT, covered(BLOT, "burn"), covered(PLOT, "roof"))
    hidden = left_out(*pair(tmp_path, *(LAND, clouded(changed))[::order], form))
    assert hidden[CLOUD].mean() > 0.99 and hidden[SHADOW].mean() > 0.9
    assert hidden[FAR].mean() < 0.01
    assert not hidden[PLOT | BLOT].any()


@pytest.mark.parametrize("form", ["reflectance", "four unnamed bands", "photograph"])
@pytest.mark.parametrize(
    ("where", "name"),
    [
        (PLOT, "roof"),
        (BLOT, "roof"),
        (BLOT, "sand"),
        (ROWS > 80, "muddy water"),
        (ROWS > 80, "burn"),
        (LAND[2] > 0.06, "snow"),
    ],
)
def test_changes_on_a_clear_day_stay(tmp_path, form, where, name):
    assert not left_out(*pair(tmp_path, LAND, covered(where, name), form)).any()


def test_snow_with_soft_edges_is_told_by_its_infrared(tmp_path):
    assert not left_out(*pair(tmp_path, LAND, LAND * (1 - OPACITY) + spectrum("snow") * OPACITY)).any()


def test_equal_images_are_compared_whole_however_cloudy(tmp_path):
    path = pair(tmp_path, clouded(LAND), LAND)[0]
    assert not left_out(path, path).any()
    overcast = saved(tmp_path / "c.tif", np.stack([LAND[3], np.ones(SHAPE, "f4")]), "NDVI cloud_mask")
    feedback = Recorder()
    assert not left_out(overcast, overcast, feedback=feedback).any()
    assert "hide all the ground" in feedback.warnings[0]


def test_a_quality_band_in_the_file_is_believed(tmp_path):
    flags = np.where(PLOT, 22280, 21824)[None]
    path = saved(tmp_path / "a.tif", np.vstack([LAND[:1] * 10000, flags]).astype("u2"), "SR_B2 QA_PIXEL", 30)
    assert np.array_equal(left_out(path, path), PLOT)


def test_a_series_loses_ground_only_to_the_latest_dates_clouds(tmp_path):
    clear, cloudy = pair(tmp_path, LAND, clouded(LAND))
    again = saved(tmp_path / "c.tif", *FORMS["reflectance"](LAND * 1.02), 20)
    assert not left_out(clear, cloudy, again, is_series=True).any()
    assert left_out(clear, again, cloudy, is_series=True)[CLOUD].all()


def test_small_blocks_on_finer_pixels_find_the_same_clouds(tmp_path, monkeypatch):
    paths = [
        saved(tmp_path / f"{name}.tif", (light.repeat(2, 1).repeat(2, 2) * 10000).astype("u2"), ROLES)
        for name, light in (("a", LAND), ("b", clouded(LAND)))
    ]
    whole = left_out(*paths)
    monkeypatch.setattr(masking, "BLOCK", 100)
    assert whole[::2, ::2][CLOUD].all()
    assert (left_out(*paths) != whole).mean() < 0.01


def test_clouds_move_with_their_image_when_it_is_aligned(tmp_path):
    before, after = pair(tmp_path, LAND, clouded(LAND))
    with open_scene(Inputs([before], after, by_role=True), Recorder()) as opened:
        view = opened.without_clouds(opened.scene.runner).scene.after
        moved = view.corrected(Warp(np.array([[1.0, 0, 9], [0, 1, 0]])))
        whole = view.grid.bounds
        assert np.array_equal(moved.read(whole).valid[:, :-9], view.read(whole).valid[:, 9:])


class Pickling(ThreadPoolExecutor):
    """Sends each job as Dask would."""

    def submit(self, function, item):
        return super().submit(pickle.loads(pickle.dumps(function)), item)


def test_the_run_reports_and_maps_them_and_can_compare_them(run, tmp_path):
    before, after = pair(tmp_path, LAND, clouded(covered(PLOT, "soil") * 1.0 + PLOT * 0.05))
    outputs = {"OUTPUT": tmp_path / "m.tif", "CLOUD_MAP": tmp_path / "c.tif", "REPORT": tmp_path / "r.html"}
    run("detect", BEFORE=before, AFTER=after, **outputs)
    mask, clouds = read(tmp_path / "m.tif"), read(tmp_path / "c.tif")
    assert np.array_equal(mask == 255, clouds > 0)
    assert (clouds[CLOUD] == 1).all() and (clouds[SHADOW] == 2).mean() > 0.6
    assert (mask[PLOT] == 1).mean() > 0.8
    assert f"hide {(clouds == 1).mean():.1%} of the scene" in run.log
    assert f"{100 * (clouds > 0).mean():.1f} %" in (tmp_path / "r.html").read_text(encoding="utf-8")
    colours = gdal.Info(str(tmp_path / "c.tif"), format="json")["bands"][0]["colorTable"]["entries"]
    assert [alpha for *_, alpha in colours[:3]] == [0, 255, 255]
    with Pickling(2) as executor:
        detect_changes(before, after, output=tmp_path / "far.tif", executor=executor)
    assert np.array_equal(read(tmp_path / "far.tif"), mask)
    run("detect", BEFORE=before, AFTER=after, OUTPUT=tmp_path / "all.tif", CLOUDS=1, ALIGN=0)
    assert (read(tmp_path / "all.tif")[CLOUD] == 1).mean() > 0.9


def test_uneven_light_between_clouds_is_marked_less_than_on_a_clear_day(tmp_path):
    after = covered(PLOT, "sand") * (1 + 0.1 * noise(SHAPE, 8, 2))
    for step in (0, 45, 170):
        after = np.roll(clouded(np.roll(after, step, 2)), -step, 2)
    paths, found, clouds = pair(tmp_path, LAND, after), tmp_path / "m.tif", tmp_path / "c.tif"
    detect_changes(*paths, output=found, cloud_map=clouds, align=False)
    cloudy = read(found) == 1
    detect_changes(*paths, output=found, clouds=False, exclude=clouds, align=False)
    assert cloudy[PLOT].mean() > 0.9
    assert cloudy[~PLOT].sum() < 0.7 * (read(found) == 1)[~PLOT].sum()


def test_the_compressed_mask_equals_a_plain_array():
    random, plain, mask = np.random.default_rng(0), np.zeros((900, 900), "u1"), CloudMask(Grid(700, 700))
    for _ in range(12):
        window = Window(*random.integers(-100, 500, 2).tolist(), *random.integers(1, 300, 2).tolist())
        classes, part = random.integers(0, 3, window.shape).astype("u1"), window.within(Window(-100, -100, 900, 900))
        mask.add(window, classes)
        plain[part] = np.where(plain[part] == 0, classes, plain[part])
    assert np.array_equal(mask.read(Window(-100, -100, 900, 900)), plain)
