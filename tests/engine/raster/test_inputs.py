"""The ways people save rasters, each with the same planted change."""

import numpy as np
import pytest
from osgeo import gdal, ogr
from support import UTM, Recorder, crs, f1, features, ground, planted_pair, read, write

from changescope.engine import ChangeScopeError, Raster, detect_changes
from changescope.engine.pipeline import learning
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.raster import inputs
from changescope.engine.raster.grid import Grid
from changescope.engine.raster.inputs import open_source
from changescope.engine.raster.source import Source
from changescope.engine.raster.view import View
from changescope.engine.window import Window

BEFORE, AFTER, TRUTH = planted_pair()
BEFORE, AFTER = BEFORE.astype("u1"), AFTER.astype("u1")
CORNER = np.indices(TRUTH.shape).sum(0) < 90
X, Y = UTM[0], UTM[3]


def compare(folder, after, before=None, **options):
    """The change raster on BEFORE's pixels."""
    before = before or write(folder / "a.tif", BEFORE)
    detect_changes(before, after, **{"output": folder / "m.tif", "method": "classic", "align": False, **options})
    if not gdal.Open(str(folder / "m.tif")).GetProjection():
        return read(folder / "m.tif")
    place = {"dstSRS": "EPSG:32633", "outputBounds": (X, Y - 200, X + 200, Y), "width": 200, "height": 200}
    return gdal.Warp("", str(folder / "m.tif"), format="MEM", **place).ReadAsArray()


def edited(path, change):
    dataset = gdal.Open(path, gdal.GA_Update)
    change(dataset)
    dataset.FlushCache()
    return path


def tag_alpha(dataset):
    dataset.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)


def mask_corner(dataset):
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteArray(255 * ~CORNER)


def control_points(dataset):
    corners = [(0, 0), (200, 0), (0, 200), (200, 200)]
    dataset.SetGCPs([gdal.GCP(X + c, Y - r, 0, c, r) for c, r in corners], crs(32633).ExportToWkt())


def warped(path, **options):
    gdal.Warp(str(path), write(path.with_name("plain.tif"), AFTER), resampleAlg="cubic", dstNodata=0, **options)
    return path


SAME_GROUND = {
    "16-bit": lambda p: write(p, AFTER.astype("u2") * 200),
    "float": lambda p: write(p, AFTER / 1e4 - 3),
    "complex": lambda p: write(p, (AFTER * np.exp(1j * BEFORE)).astype("c8")),
    "south up": lambda p: write(p, AFTER[:, ::-1], (X, 1, 0, Y - 200, 0, 1)),
    "rotated": lambda p: write(p, AFTER.transpose(0, 2, 1), (X, 0, 1, Y, -1, 0)),
    "control points": lambda p: edited(write(p, AFTER, None), control_points),
    "finer": lambda p: write(p, AFTER.repeat(3, 1).repeat(3, 2), (X, 1 / 3, 0, Y, 0, -1 / 3)),
    "larger": lambda p: write(p, np.pad(AFTER, ((0, 0), (7, 9), (5, 3)), "reflect"), (X - 5, 1, 0, Y + 7, 0, -1)),
    "wrong CRS, corrected": lambda p: Raster(write(p, AFTER, epsg=32634), crs="EPSG:32633"),
    "no CRS": lambda p: write(p, AFTER, epsg=None),
    "no georeferencing": lambda p: write(p, AFTER, None),
}


@pytest.mark.parametrize("form", SAME_GROUND)
def test_other_forms_give_the_same_result(tmp_path, form):
    plain = compare(tmp_path, write(tmp_path / "b.tif", AFTER))
    assert f1(plain == 1, TRUTH) > 0.85
    assert (compare(tmp_path, SAME_GROUND[form](tmp_path / "c.tif")) != plain).mean() < 0.001


@pytest.mark.parametrize("form", ["south up", "rotated", "control points", "no georeferencing"])
def test_an_odd_earlier_grid_gives_a_north_up_result(tmp_path, form):
    mask = compare(tmp_path, write(tmp_path / "b.tif", BEFORE), SAME_GROUND[form](tmp_path / "c.tif"))
    assert f1(mask == 1, TRUTH) > 0.85
    assert gdal.Open(str(tmp_path / "m.tif")).GetGeoTransform() == pytest.approx(UTM, abs=1e-4)


NO_CORNER = {
    "declared": (lambda p: write(p, np.where(CORNER, -9999, AFTER.astype("i2")), nodata=-9999), {}),
    "undeclared": (lambda p: write(p, np.where(CORNER, -9999, AFTER.astype("i2"))), {"nodata": -9999}),
    "NaN": (lambda p: write(p, np.where(CORNER, np.nan, AFTER)), {}),
    "infinity": (lambda p: write(p, np.where(CORNER, np.inf, AFTER).astype("f4")), {}),
    "lowest float": (lambda p: write(p, np.where(CORNER, np.finfo("f4").min, AFTER).astype("f4")), {}),
    "black collar": (lambda p: write(p, AFTER * ~CORNER), {}),
    "white collar": (lambda p: write(p, np.where(CORNER, 255, AFTER).astype("u1")), {}),
    "mask": (lambda p: edited(write(p, AFTER), mask_corner), {}),
    "alpha": (lambda p: edited(write(p, np.vstack([AFTER, [255 * ~CORNER]]).astype("u1")), tag_alpha), {}),
}


@pytest.mark.parametrize("form", NO_CORNER)
def test_missing_ground_is_nodata_with_no_false_edge(tmp_path, form):
    make, options = NO_CORNER[form]
    feedback = Recorder()
    mask = compare(tmp_path, make(tmp_path / "b.tif"), feedback=feedback, **options)
    assert np.array_equal(mask == 255, CORNER)
    assert not (mask[np.indices(TRUTH.shape).sum(0) < 120] == 1).any()
    assert any("collar" in line for line in feedback.lines) == ("collar" in form)


def test_black_inside_the_image_is_not_collar(tmp_path):
    after = AFTER * ~CORNER
    after[:, 150:170, 150:170] = 0
    assert (compare(tmp_path, write(tmp_path / "b.tif", after))[152:168, 152:168] != 255).all()


def test_a_collar_smeared_by_jpeg_leaves_no_false_edge(tmp_path):
    path = write(tmp_path / "b.tif", AFTER * ~CORNER, options=["COMPRESS=JPEG", "JPEG_QUALITY=90"])
    mask = compare(tmp_path, path, settings={"method": "difference"})
    assert (mask[CORNER] == 255).all()
    assert not (mask[np.indices(TRUTH.shape).sum(0) < 120] == 1).any()


def test_near_infrared_tagged_as_alpha_is_imagery(tmp_path):
    with open_source(edited(write(tmp_path / "b.tif", np.vstack([AFTER, BEFORE[:1]])), tag_alpha)) as source:
        values, valid = source.read(source.bounds)
    assert valid.all()
    assert np.array_equal(values[3], BEFORE[0])


def test_a_palette_becomes_colour_and_scale_and_offset_apply(tmp_path):
    table = gdal.ColorTable()
    table.SetColorEntry(0, (10, 20, 30, 255))
    table.SetColorEntry(1, (200, 100, 0, 255))
    path = write(tmp_path / "p.tif", TRUTH.astype("u1"), options=["PHOTOMETRIC=PALETTE"])
    with open_source(edited(path, lambda d: d.GetRasterBand(1).SetColorTable(table))) as source:
        assert source.read(source.bounds)[0][:, [0, 100], 100].T.tolist() == [[10, 20, 30], [200, 100, 0]]
    path = edited(write(tmp_path / "s.tif", AFTER[0]), lambda d: d.GetRasterBand(1).SetScale(0.5))
    with open_source(edited(path, lambda d: d.GetRasterBand(1).SetOffset(-3))) as source:
        assert np.array_equal(source.read(source.bounds)[0][0], AFTER[0] * 0.5 - 3)


@pytest.mark.parametrize("target", ["EPSG:4326", "EPSG:32634"])
def test_another_crs_is_brought_to_the_earlier_one(tmp_path, target):
    assert f1(compare(tmp_path, warped(tmp_path / "b.tif", dstSRS=target)) == 1, TRUTH) > 0.75
    assert gdal.Open(str(tmp_path / "m.tif")).GetSpatialRef().GetAuthorityCode(None) == "32633"


def test_results_cover_the_overlap_at_the_coarser_size(tmp_path):
    coarse = AFTER.reshape(3, 100, 2, 100, 2).mean((2, 4))[:, 10:, 20:]
    compare(tmp_path, write(tmp_path / "b.tif", coarse, (X + 40, 2, 0, Y - 20, 0, -2)))
    assert gdal.Open(str(tmp_path / "m.tif")).GetGeoTransform() == (X + 40, 2, 0, Y - 20, 0, -2)
    assert read(tmp_path / "m.tif").shape == (90, 80)


@pytest.mark.parametrize("factor", [2, 5])
def test_coarsening_averages_the_valid_pixels(tmp_path, factor):
    holes = np.random.default_rng(0).random(TRUTH.shape) < 0.02
    with open_source(write(tmp_path / "b.tif", np.where(holes, np.nan, AFTER))) as source:
        grid = Grid(200 // factor, 200 // factor, source.georeferencing.crs, X, Y, factor, factor)
        values, valid = View(source, grid).pixels(grid.bounds)
    expected = np.nanmean(np.where(holes, np.nan, AFTER).reshape(3, grid.rows, factor, -1, factor), (2, 4))
    assert valid.mean() > 0.99
    np.testing.assert_allclose(values[:, valid], expected[:, valid], rtol=1e-5)


def test_reprojection_agrees_with_gdal_and_is_the_same_in_any_window(tmp_path):
    path = warped(tmp_path / "b.tif", dstSRS="EPSG:32634")
    place = {"dstSRS": "EPSG:32633", "outputBounds": (X, Y - 200, X + 200, Y), "xRes": 1, "yRes": 1}
    expected = gdal.Warp("", str(path), format="MEM", resampleAlg="cubic", **place).ReadAsArray()
    with open_source(path) as source:
        view = View(source, Grid(200, 200, crs(32633).ExportToWkt(), X, Y))
        whole, part = view.pixels(view.grid.bounds)[0], view.pixels(Window(37, 51, 60, 70))[0]
    assert np.abs(whole - expected)[:, 5:-5, 5:-5].mean() < 1.5
    assert np.array_equal(part, whole[:, 37:97, 51:121])


def test_photographs_keep_the_earlier_pixels_and_polygons_lie_over_them(tmp_path):
    before, after = write(tmp_path / "a.tif", BEFORE, None), write(tmp_path / "b.tif", AFTER[:, :, :170], None)
    mask = compare(tmp_path, after, before, regions=tmp_path / "r.gpkg")
    assert mask.shape == (200, 200)
    assert (mask[:, 170:] == 255).all()
    assert features(tmp_path / "r.gpkg")[0]["geometry"].GetEnvelope() == pytest.approx((80, 140, -130, -70), abs=3)


@pytest.mark.parametrize("scan_is_earlier", [False, True])
def test_a_scan_is_placed_by_matching(tmp_path, scan_is_earlier):
    scan = write(tmp_path / "scan.tif", np.rot90(AFTER[:, 20:190, 10:160], axes=(1, 2)), None)
    pair = (write(tmp_path / "a.tif", BEFORE), scan)[:: 1 if scan_is_earlier else -1]
    assert f1(compare(tmp_path, *pair, align=True) == 1, TRUTH) > 0.8
    with pytest.raises(ChangeScopeError, match="'scan.tif' has no georeferencing"):
        compare(tmp_path, *pair)


def cloud_polygon(path):
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = dataset.CreateLayer("cloud", crs(4326), ogr.wkbPolygon)
    shape = ogr.CreateGeometryFromWkt(f"POLYGON(({X} {Y},{X + 100} {Y},{X + 100} {Y - 200},{X} {Y - 200},{X} {Y}))")
    shape.AssignSpatialReference(crs(32633))
    shape.TransformTo(crs(4326))
    feature = ogr.Feature(layer.GetLayerDefn())
    feature.SetGeometry(shape)
    layer.CreateFeature(feature)
    return path


def cloud_raster(path):
    return write(path.with_suffix(".tif"), np.array([[1, 0], [1, 0]], "u1"), (X, 100, 0, Y, 0, -100))


@pytest.mark.parametrize("cloud", [cloud_polygon, cloud_raster])
def test_excluded_ground_and_the_area_of_interest(tmp_path, cloud):
    options = {"exclude": cloud(tmp_path / "cloud.gpkg"), "extent": (X, Y - 150, X + 999, Y)}
    mask = compare(tmp_path, write(tmp_path / "b.tif", AFTER), **options)
    expected = np.ones(mask.shape, bool)
    expected[:150, 100:] = False
    assert np.array_equal(mask == 255, expected)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda p: write(p, AFTER, (X + 900, 1, 0, Y, 0, -1)), {}, "do not overlap"),
        (lambda p: write(p, AFTER, (-120, 1e-5, 0, -40, 0, -1e-5), 4326), {}, "do not overlap"),
        (lambda p: write(p, AFTER, (X + 197, 1, 0, Y, 0, -1)), {}, "only 3 x 200"),
        (lambda p: write(p, AFTER * 0, nodata=0), {}, "'b.tif' has no valid pixel"),
        (lambda p: write(p, AFTER), {"bands_after": [4]}, "'b.tif' has no band 4"),
        (lambda p: write(p, AFTER), {"extent": (0, 0, 9, 9)}, "area of interest"),
        (lambda p: write(p, AFTER), {"exclude": "absent.gpkg"}, "'absent.gpkg' cannot be read"),
        (lambda p: Raster(write(p, AFTER), crs="nonsense"), {}, "CRS 'nonsense'"),
        (lambda p: write(p, np.ones((inputs.MAX_BANDS + 1, 9, 9), "u1")), {}, "limit of 512"),
        (lambda p: p, {}, "'b.tif' cannot be read"),
    ],
)
def test_bad_input_gets_one_sentence(tmp_path, make, options, cause):
    with pytest.raises(ChangeScopeError, match=cause) as caught:
        compare(tmp_path, make(tmp_path / "b.tif"), **options)
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "m.tif").exists()


def test_the_sample_is_bounded_and_finds_a_small_valid_patch(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "SAMPLE_PIXELS", 20_000)
    image = np.full((1, 900, 900), np.nan, "f4")
    image[:, 5:25, 860:890] = ground((20, 30), 1)
    for values, valid_pixels in ((image, 600), (np.nan_to_num(image), 810_000)):
        path = write(tmp_path / "a.tif", values)
        with open_scene(Inputs([path], path), Recorder()) as opened:
            assert opened.scene.valid_pixels == valid_pixels
            assert 0 < sum(tile.valid.size for tile in opened.scene.sample()) <= 20_000


def test_a_small_area_of_interest_is_aligned_without_reading_the_whole_mosaic(tmp_path, monkeypatch):
    wide = ground((200, 6000), 1)
    before = write(tmp_path / "a.tif", wide, options=["TILED=YES"])
    after = write(tmp_path / "b.tif", wide, (X + 6, 1, 0, Y, 0, -1), options=["TILED=YES"])
    decoded, load = [], Source._load
    monkeypatch.setattr(Source, "_load", lambda self, window: decoded.append(window.right) or load(self, window))
    assert detect_changes(before, after, method="classic", extent=(X, Y - 200, X + 300, Y)).region_count == 0
    assert max(decoded) < 2000


@pytest.mark.parametrize("layout", [["COMPRESS=DEFLATE"], ["COMPRESS=JPEG", "TILED=YES"]])
def test_each_block_is_decoded_once(tmp_path, monkeypatch, layout):
    path = write(tmp_path / "b.tif", np.tile(AFTER, (1, 4, 8)), options=layout)
    decoded, load = [], Source._load
    monkeypatch.setattr(Source, "_load", lambda self, window: decoded.append(window.size) or load(self, window))
    detect_changes(path, path, method="classic", align=False)
    assert sum(decoded) == 2 * 800 * 1600


def test_opening_leaves_room_for_a_row_of_blocks_and_restores_the_cache(tmp_path, monkeypatch):
    path, limit, seen = str(tmp_path / "wide.tif"), gdal.GetCacheMax(), []
    options = ["TILED=YES", "BLOCKXSIZE=512", "BLOCKYSIZE=512", "SPARSE_OK=TRUE"]
    gdal.GetDriverByName("GTiff").Create(path, 10_000, 64, 2, gdal.GDT_Float32, options).FlushCache()
    monkeypatch.setattr(inputs, "find_fill", lambda *_: seen.append(gdal.GetCacheMax()) or ())
    inputs.open_source(path, imagery=False).close()
    assert 20 * 512**2 * 8 < seen[0] < limit == gdal.GetCacheMax()
