"""Small products under their vendors' names, each holding the same ground and the same cloud."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from imagery import ROLES, farmland, saved
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import UTM, Recorder, crs, write

from changescope.engine import Cancelled, ChangeScopeError, detect_changes
from changescope.engine.jobs.align import align_images
from changescope.engine.jobs.stack import stack_product
from changescope.engine.raster.inputs import open_source

SHAPE = 40, 40
LAND = farmland(SHAPE)
CLOUD = np.indices(SHAPE)[0] < 10
SENTINEL_BANDS = "B02", "B03", "B04", "B08", "B11", "B12"


def put(path, values, metres=10, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    return Path(saved(path, values, metres=metres, **options))


def safe(folder):
    root = folder / "S2A_MSIL2A_20200625T115411_N0500_R023_T29UNU_20230105T164454.SAFE"
    images = root / "GRANULE/L2A_T29UNU/IMG_DATA"
    for name, band in zip((*SENTINEL_BANDS, "B01", "AOT"), (*LAND, *LAND[:2])):
        values = (band * 10000 + 1000).astype("u2")
        picked = put(images / f"R10m/T29UNU_20200625T115411_{name}_10m.tif", values)
        put(images / f"R20m/T29UNU_20200625T115411_{name}_20m.tif", values[::2, ::2] * 0 + 5, 20)
    put(images / "R20m/T29UNU_20200625T115411_SCL_20m.tif", np.where(CLOUD, 9, 4).astype("u1")[::2, ::2], 20)
    put(root / "GRANULE/L2A_T29UNU/QI_DATA/MSK_DETFOO_B02.tif", CLOUD.astype("u1"))
    (root / "MTD_MSIL2A.xml").write_text(
        '<BOA_QUANTIFICATION_VALUE unit="none">10000</BOA_QUANTIFICATION_VALUE>'
        '<BOA_ADD_OFFSET_VALUES_LIST><BOA_ADD_OFFSET band_id="0">-1000</BOA_ADD_OFFSET>'
    )
    zipped = shutil.make_archive(str(folder / "download"), "zip", folder, root.name)
    return [root, root / "MTD_MSIL2A.xml", picked, zipped]


def cogs(folder):
    root = folder / "S2B_29RKH_20200625_0_L2A"
    for name, band in zip(("blue", "green", "red", "nir", "swir16", "swir22"), LAND):
        picked = put(root / f"{name}.tif", (band * 10000 + 1000).astype("u2"))
    put(root / "scl.tif", np.where(CLOUD, 3, 5).astype("u1"))
    return [root, picked]


def landsat(folder, scene="LC08_L2SP_008059_20200625_20200825_02_T1", numbers="234567"):
    for number, band in zip(numbers, LAND):
        picked = put(folder / f"l/{scene}_SR_B{number}.TIF", ((band + 0.2) / 2.75e-5).astype("u2"))
    put(folder / f"l/{scene}_QA_PIXEL.TIF", np.where(CLOUD, 22280, 21824).astype("u2"))
    (folder / f"l/{scene}_MTL.txt").write_text("")
    return [picked, folder / f"l/{scene}_MTL.txt", shutil.make_archive(str(folder / scene), "tar", folder / "l")]


def landsat_5(folder):
    return landsat(folder, "LT05_L2SP_008059_20200625_20200825_02_T1", "123457")


def landsat_level_1(folder):
    scene, lines = "LC09_L1TP_008059_20200625_20200825_02_T1", ["SUN_ELEVATION = 30.0"]
    for number, band in zip("234567", LAND):
        put(folder / f"{scene}_B{number}.TIF", ((band / 2 + 0.1) / 2e-5).astype("u2"))
        lines += [f"REFLECTANCE_MULT_BAND_{number} = 2.0000E-05", f"REFLECTANCE_ADD_BAND_{number} = -0.100000"]
    put(folder / f"{scene}_QA_PIXEL.TIF", np.where(CLOUD, 23888, 21824).astype("u2"))
    (folder / f"{scene}_MTL.txt").write_text("\n".join(lines))
    return [folder]


def hls(folder):
    for day, shade in ((177, 1), (180, 0.5)):  # two dates in one folder
        for number, band in zip("234567", LAND):
            put(folder / f"HLS.L30.T06WVS.2020{day}T211159.v2.0.B0{number}.tif", (band * shade * 10000).astype("i2"))
        put(
            folder / f"HLS.L30.T06WVS.2020{day}T211159.v2.0.Fmask.tif", np.where(CLOUD, 66, 64).astype("u1"), nodata=255
        )
    return [folder / f"HLS.L30.T06WVS.2020177T211159.v2.0.{name}.tif" for name in ("B04", "Fmask")]


def planet(folder):
    scene = folder / "PSScene/20200625_101010_12_2446_3B"
    image = put(Path(f"{scene}_AnalyticMS_SR_8b_clip.tif"), (LAND[[0, 0, 0, 1, 1, 2, 2, 3]] * 10000).astype("u2"))
    flags = np.zeros((8, *SHAPE), "u1")
    flags[0], flags[2, :3], flags[5, 3:8], flags[7, 8:10], flags[7, 30:] = ~CLOUD, 1, 1, 1, 2
    return [folder, image, put(Path(f"{scene}_udm2_clip.tif"), flags)]


@pytest.mark.parametrize("extension", ["vrt", "tif"])
@pytest.mark.parametrize("product", [safe, cogs, landsat, landsat_5, landsat_level_1, hls, planet])
def test_a_product_becomes_named_reflectance_with_its_clouds_as_nodata(tmp_path, product, extension):
    folder = tmp_path / "Müller & <Söhne>"
    folder.mkdir()
    for given in product(folder):
        stack_product(given, tmp_path / f"out.{extension}", feedback=Recorder())
        with open_source(tmp_path / f"out.{extension}") as source:
            (values, valid), about = source.read(source.bounds), source.description
        roles = ROLES[:4] if product is planet else ROLES
        assert product is planet or about.roles == ROLES
        assert all(about.band(role).unit_declared for role in roles)
        assert str(about.date) == "2020-06-25"
        assert np.array_equal(~valid, CLOUD)
        np.testing.assert_allclose(values[[*map(about.index, roles)]][:, valid], LAND[: len(roles), valid], atol=2e-4)


def test_sentinel_1_keeps_its_control_points(tmp_path):
    root = tmp_path / "S1A_IW_GRDH_1SDV_20200625T060623_20200625T060648_022816_027956_FFDB.SAFE"
    for name, number, value in (("vh", 2, 50), ("vv", 1, 200)):
        path = root / f"measurement/s1a-iw-grd-{name}-20200625t060623-20200625t060648-022816-027956-00{number}.tiff"
        dataset = gdal.Open(str(put(path, (LAND[3] * 1000 + value).astype("u2"), None)), gdal.GA_Update)
        points = [gdal.GCP(15 + c / 1e4, 45 - r / 1e4, 0, c, r) for c, r in ((0, 0), (40, 0), (0, 40), (40, 40))]
        dataset.SetGCPs(points, crs(4326).ExportToWkt())
        del dataset
    assert stack_product(root, tmp_path / "s.vrt").roles == ("vv", "vh")
    with open_source(tmp_path / "s.vrt") as source:
        x, y = source.georeferencing.to_map(np.array([19.5]), np.array([9.5]), "EPSG:4326")
    assert (x[0], y[0]) == pytest.approx((15.002, 44.999))


@pytest.mark.parametrize("names", [("band1", "band2", "band10"), ("a", "b", "c")])
def test_any_folder_is_stacked_in_order_with_a_warning(tmp_path, names):
    for name, band in zip(names, LAND):
        put(tmp_path / f"in/{name}.tif", band)
    feedback = Recorder()
    stack_product(tmp_path / "in", tmp_path / "s.vrt", feedback=feedback)
    assert np.array_equal(gdal.Open(str(tmp_path / "s.vrt")).ReadAsArray(), LAND[:3])
    assert "BAND_NAMES" in feedback.warnings[0]


def test_bad_input_gets_one_sentence_and_writes_nothing(tmp_path):
    band = hls(tmp_path / "hls")[0]
    whole = put(tmp_path / "one/ortho.tif", LAND)
    put(tmp_path / "apart/x_red.tif", LAND[2])
    write(tmp_path / "apart/x_nir.tif", LAND[3], (UTM[0] + 9000, *UTM[1:]))
    (tmp_path / "broken.zip").write_bytes(b"PK")
    for given, output, cause in [
        (band.parent, "s.vrt", "holds 2 products"),
        (whole, "s.vrt", "needs no stacking"),
        (tmp_path / "apart", "s.vrt", "do not cover the same ground"),
        (tmp_path / "broken.zip", "s.vrt", "missing, empty or damaged"),
        (tmp_path / "absent", "s.vrt", "missing, empty or damaged"),
        (band, "s.png", "end its name in .vrt or .tif"),
        (band, band, "input"),
    ]:
        with pytest.raises(ChangeScopeError, match=cause):
            stack_product(given, tmp_path / output)
    stopping = Recorder()
    stopping.cancelled = lambda: True
    with pytest.raises(Cancelled):
        stack_product(band, tmp_path / "s.tif", feedback=stopping)
    assert not list(tmp_path.glob("s.*"))


def test_a_detector_given_one_band_points_to_stack(tmp_path):
    band, feedback = landsat(tmp_path)[0], Recorder()
    detect_changes(band, band, method="classic", align=False, feedback=feedback)
    assert "(stack)" in feedback.warnings[0]


def test_a_detector_given_a_whole_product_points_to_stack(run, tmp_path):
    band, _, archive = landsat(tmp_path)
    (tmp_path / "notes.txt").write_text("Not a product")
    for given in (band.parent, archive):
        with pytest.raises(QgsProcessingException, match=r"is a product.*\(stack\)"):
            run("classic", BEFORE=band, AFTER=given, OUTPUT=tmp_path / "m.tif")
    with pytest.raises(QgsProcessingException, match="Could not load"):
        run("classic", BEFORE=band, AFTER=tmp_path / "notes.txt", OUTPUT=tmp_path / "m.tif")


def test_an_old_image_is_aligned_to_a_newer_one_without_a_warning(tmp_path):
    new, old = (saved(tmp_path / f"{year}.tif", farmland()) for year in (2020, 1965))
    align_images(new, old, output=tmp_path / "placed.tif", feedback=(feedback := Recorder()))
    assert not feedback.warnings


def test_the_algorithm_gives_a_vrt_by_default(run, tmp_path):
    made = run("stack", INPUT=safe(tmp_path)[0], OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    assert made.endswith(".vrt") and gdal.Open(made).RasterCount == 6
    assert "Sentinel-2, 2020-06-25: blue, green, red, nir, swir1, swir2 in reflectance" in run.log


def test_an_aligned_image_still_says_what_it_holds(tmp_path):
    path = saved(tmp_path / "a.tif", farmland()[::-1], ROLES[::-1], ACQUISITION_DATE="2020-06-25")
    align_images(path, path, output=tmp_path / "b.tif")
    with open_source(path) as original, open_source(tmp_path / "b.tif") as aligned:
        assert aligned.description == original.description
