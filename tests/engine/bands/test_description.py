"""Files with a known meaning, and what opening them understands."""

import cv2
import numpy as np
import pytest
from imagery import ROLES, farmland, noise, saved, spectrum, terrain
from osgeo import gdal
from support import UTM, Recorder, ground, write

from changescope.engine import ChangeScopeError
from changescope.engine.bands import Unit
from changescope.engine.methods.network.card import bands_read
from changescope.engine.pipeline.opening import Inputs, open_scene

LAND = farmland()
SHAPE = LAND.shape[1:]
COUNTS = (LAND * 10000).astype("u2")


def dates(before, after=None, feedback=None, **options):
    """Both dates as a method gets them."""
    inputs = Inputs([before], after or before, **{"by_role": True, **options})
    with open_scene(inputs, feedback or Recorder()) as opened:
        tile = opened.scene.read(opened.scene.bounds)
        assert opened.scene.descriptions == (tile.before.description, tile.after.description)
        return tile.before, tile.after


@pytest.mark.parametrize("names", ["", " ".join(ROLES)])
@pytest.mark.parametrize(
    "stored", [LAND, COUNTS, COUNTS + 1000, ((LAND + 0.2) / 2.75e-5).astype("u2"), COUNTS.astype("f4")]
)
def test_reflectance_is_recovered_at_any_scale(tmp_path, stored, names):
    image = dates(saved(tmp_path / "a.tif", stored, names))[0]
    assert image.description.roles == ROLES
    assert image.description.bands[0].role_declared == bool(names)
    np.testing.assert_allclose([image.reflectance(role) for role in ROLES], LAND, atol=2e-4)


def test_a_desert_is_not_taken_to_have_an_offset_unless_the_other_date_shows_it(tmp_path):
    desert = (0.6 * spectrum("sand") * (1 + 0.04 * noise(SHAPE, 2, 0)) * 10000).astype("u2")
    paths = [saved(tmp_path / f"{name}.tif", desert + offset, ROLES) for name, offset in (("a", 0), ("b", 1000))]
    for image in dates(*paths):
        np.testing.assert_allclose(image.reflectance("red"), desert[2] / 10000, atol=1e-5)


def test_names_win_over_colour_tags_and_bytes_are_only_display_values(tmp_path):
    path = write(tmp_path / "a.tif", (LAND[[4, 3, 1]] * 255).astype("u1"), options=["PHOTOMETRIC=RGB"])
    dataset = gdal.Open(path, gdal.GA_Update)
    for number, name in enumerate(["B11", "B08", "B03"], 1):
        dataset.GetRasterBand(number).SetDescription(name)
    del dataset
    image = dates(path)[0]
    assert image.description.roles == ("swir1", "nir", "green")
    assert image.reflectance("nir") is None and image.band("red") is None
    np.testing.assert_allclose(image.band("nir"), LAND[3], atol=1 / 255)


def test_wavelengths_name_the_most_central_bands(tmp_path):
    path = saved(tmp_path / "a.tif", COUNTS[[0, 1, 2, 2, 3]])
    dataset = gdal.Open(path, gdal.GA_Update)
    for number, wavelength in enumerate(["0.48", "0.56", "0.63", "0.662", "0.85"], 1):
        dataset.GetRasterBand(number).SetMetadataItem("wavelength", wavelength)
    del dataset
    assert dates(path)[0].description.roles == ("blue", "green", "unknown", "red", "nir")


def test_dates_are_compared_on_the_roles_that_they_share(tmp_path):
    flags = np.full((1, *SHAPE), 21824, "u2")
    landsat = saved(tmp_path / "a.tif", np.vstack([COUNTS[:4], flags]), "SR_B2 SR_B3 SR_B4 SR_B5 QA_PIXEL")
    sentinel, feedback = saved(tmp_path / "b.tif", COUNTS[::-1], "B12 B11 B8 B4 B3 B2"), Recorder()
    before, after = dates(landsat, sentinel, feedback)
    assert np.array_equal(before.values, after.values)
    np.testing.assert_array_equal(before.rgb(), before.scaled()[[1, 2, 3]])
    assert "QA_PIXEL (quality flags)" in " ".join(feedback.lines)
    chosen = dates(landsat, sentinel, bands_before=[5, 1], bands_after=[2])
    assert [image.description.roles for image in chosen] == [("quality", "blue"), ("swir1",)]


def test_unnamed_flags_and_empty_bands_are_left_out_of_both_dates(tmp_path):
    flags = (noise(SHAPE, 8, 0) > 1)[None].astype("u2")
    before = saved(tmp_path / "a.tif", np.vstack([COUNTS[:4], flags, flags * 0]))
    after = saved(tmp_path / "b.tif", np.vstack([COUNTS[:4], flags, COUNTS[4:5]]))
    assert all(np.array_equal(image.values, COUNTS[:4]) for image in dates(before, after))


def test_a_trained_model_gets_the_bands_as_stored(tmp_path):
    stored = np.vstack([COUNTS[2::-1], np.ones((1, *SHAPE), "u2")])
    image = dates(saved(tmp_path / "a.tif", stored, "red green blue QA"), by_role=False)[0]
    assert np.array_equal(image.values, stored)
    assert np.array_equal(bands_read(image, any_imagery=True), image.scaled()[[2, 1, 0]])


def test_the_users_names_overrule(tmp_path):
    four, one = saved(tmp_path / "a.tif", COUNTS[:4], ROLES[:4]), saved(tmp_path / "b.tif", COUNTS[0])
    assert dates(four, band_names="nir, red, skip, green")[0].description.roles == ("nir", "red", "green")
    assert dates(four, one, band_names="b g r n | pan")[1].description.roles == ("pan",)
    with pytest.raises(ChangeScopeError, match="2 band names were given, but 'a.tif' has 4"):
        dates(four, band_names="red nir")


AMPLITUDE = np.sqrt(LAND[4] ** 2 * np.random.default_rng(0).gamma(4, 1 / 4, SHAPE)).astype("f4")


@pytest.mark.parametrize("name", ["", "VV"])
@pytest.mark.parametrize(
    ("stored", "unit", "gain"),
    [
        (AMPLITUDE**2, Unit.POWER, 1),
        ((AMPLITUDE * 2000).round().astype("u2"), Unit.AMPLITUDE, 2000),
        (20 * np.log10(AMPLITUDE), Unit.DECIBELS, 1),
        ((2000 * np.log10(AMPLITUDE)).astype("i2"), Unit.DECIBELS, 1),
    ],
)
def test_radar_gives_amplitude_in_any_unit(tmp_path, stored, unit, gain, name):
    other = stored[::-1, ::-1]
    image = dates(saved(tmp_path / "a.tif", stored, name), saved(tmp_path / "b.tif", other, name))[0]
    (band,) = image.description.bands
    assert (image.description.kind, band.unit, band.calibrated) == ("radar", unit, gain == 1)
    np.testing.assert_allclose(image.amplitude()[0], gain * AMPLITUDE, rtol=0.01)


def test_a_bright_town_in_radar_power_is_no_surface_model(tmp_path):
    power = AMPLITUDE**2 * np.where(np.indices(SHAPE)[0] < 12, 100, 1).astype("f4")
    pair = saved(tmp_path / "a.tif", power), saved(tmp_path / "b.tif", power[:, ::-1])
    assert dates(*pair)[0].description.bands[0].unit is Unit.POWER


def test_despeckled_bytes_are_radar_and_a_grey_photograph_is_not(tmp_path):
    filtered = cv2.medianBlur(((20 * np.log10(AMPLITUDE) + 25) * 10).clip(1, 255).astype("u1"), 3)
    assert dates(saved(tmp_path / "a.tif", filtered))[0].description.kind == "radar"
    photograph = ground(SHAPE, 1).astype("u1")
    for grey in (photograph, photograph.repeat(2, 1).repeat(2, 2), photograph // 8 * 8):
        assert dates(saved(tmp_path / "b.tif", grey))[0].description.kind == "unknown"


def test_rough_ground_that_both_dates_share_is_not_speckle(tmp_path):
    rough = (AMPLITUDE * 2000).astype("u2")
    pair = saved(tmp_path / "a.tif", rough), saved(tmp_path / "b.tif", np.roll(rough, 3, axis=1))
    assert [image.description.kind for image in dates(*pair)] == ["unknown"] * 2


def test_heights_and_indices_are_told_from_their_pixels(tmp_path):
    town = 20 + 0.05 * noise(SHAPE, 0.5, 0) + 8 * (LAND[2] > 0.1)
    ndvi = (LAND[3] - LAND[2]) / (LAND[3] + LAND[2])
    kinds = [(terrain(), "height"), (terrain().astype("i2"), "height"), (town, "height"), (ndvi, "index")]
    for values, kind in [*kinds, (LAND[3], "unknown"), (COUNTS[3], "unknown")]:
        assert dates(saved(tmp_path / "a.tif", values))[0].description.kind == kind
    feet = dates(saved(tmp_path / "a.tif", terrain(), ["Elevation (ft)"]))[0]
    np.testing.assert_allclose(feet.band("height"), terrain() * 0.3048, rtol=1e-5)
    scaled = dates(saved(tmp_path / "ndvi.tif", (ndvi * 10000).astype("i2")))[0]
    np.testing.assert_allclose(scaled.band("ndvi"), ndvi, atol=2e-4)


@pytest.mark.parametrize("paletted", [False, True])
def test_classes_keep_their_codes_when_resampled(tmp_path, paletted):
    classes = np.array([10, 40, 80], "u1")[np.digitize(noise(SHAPE, 6, 0), (-0.5, 0.5))]
    path = write(tmp_path / "a.tif", classes, options=["PHOTOMETRIC=PALETTE"] * paletted)
    dataset = gdal.Open(path, gdal.GA_Update)
    if paletted:
        table = gdal.ColorTable()
        table.CreateColorRamp(0, (0, 200, 0, 255), 100, (100, 0, 0, 255))
        dataset.GetRasterBand(1).SetColorTable(table)
        dataset.GetRasterBand(1).SetCategoryNames([""] * 10 + ["forest"])
    del dataset
    coarser = write(tmp_path / "b.tif", classes[::3, ::3], (UTM[0] + 0.4, 2.7, 0, UTM[3], 0, -2.7))
    image = dates(path, coarser)[0]
    assert image.description.kind == "classes"
    assert set(np.unique(image.values)) == {10, 40, 80}
    if paletted:
        assert image.description.class_names == ((10, "forest"),)
        assert image.rgb()[:, image.values[0] == 40][:, 0].tolist() == [40, 120, 0]


def test_a_history_is_sorted_and_a_reversed_pair_is_named(tmp_path):
    first, second, third = (saved(tmp_path / f"{day}.tif", COUNTS[0]) for day in (20190101, 20200101, 20210101))
    feedback = Recorder()
    with open_scene(Inputs([second, first], third, is_series=True), feedback) as opened:
        assert [date.date.year for date in opened.scene.descriptions] == [2019, 2020, 2021]
    assert not feedback.warnings
    dates(third, first, feedback)
    assert "'20210101.tif' is given as earlier" in feedback.warnings[0]
