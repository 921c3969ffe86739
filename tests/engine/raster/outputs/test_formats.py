"""Each format is written rightly, or refused before the work."""

import numpy as np
import pytest
from destinations import add_layer, deliver, score_raster, snapshot
from osgeo import gdal, ogr, osr
from support import Recorder, crs, features, read

from changescope.engine import ChangeScopeError
from changescope.engine.pipeline.outputs import staged_raster
from changescope.engine.raster import crs as systems
from changescope.engine.raster.grid import Grid
from changescope.engine.raster.outputs.formats import RASTER_FORMATS, VECTOR_FORMATS, format_of
from changescope.engine.raster.writers import RasterWriter
from changescope.engine.staging import Staging

GRID = Grid(30, 40, systems.wkt(crs(32633)), 500_000.0, 5_000_000.0, 0.5, 0.5)
KINDS = [(np.uint8, 1, 255), (np.float32, 1, np.nan), (np.float32, 2, np.nan), (np.uint8, 3, 0), (np.uint16, 4, 0)]


def in_degrees(reference, x, y):
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return osr.CoordinateTransformation(reference, crs(4326)).TransformPoint(x, y)[:2]


def write_raster(path, values, nodata, grid=GRID):
    with Staging(Recorder()) as staging:
        staged = staged_raster(staging, path, values.dtype.type, len(values))
        with RasterWriter(staged, grid, values.dtype, bands=len(values), nodata=nodata) as writer:
            writer.write(grid.bounds, values)


@pytest.mark.parametrize("extension", [each for each in RASTER_FORMATS if format_of(f"m.{each}", RASTER_FORMATS)])
def test_a_raster_keeps_its_values_nodata_and_place(tmp_path, extension):
    written = 0
    for dtype, bands, nodata in KINDS:
        values = np.random.default_rng(0).uniform(1, 250, (bands, *GRID.bounds.shape)).astype(dtype)
        values[:, :5] = nodata
        try:
            write_raster(tmp_path / f"m.{extension}", values, nodata)  # over the one before
        except ChangeScopeError as error:
            assert "cannot hold this raster" in str(error) and not RASTER_FORMATS[extension].offered
            continue
        dataset = gdal.Open(str(tmp_path / f"m.{extension}"))
        np.testing.assert_array_equal(dataset.ReadAsArray().reshape(values.shape), values)
        np.testing.assert_array_equal(dataset.GetRasterBand(1).GetNoDataValue(), nodata)
        assert dataset.GetGeoTransform() == pytest.approx(GRID.geotransform, abs=1e-6)
        assert in_degrees(dataset.GetSpatialRef(), 6e5, 5e6) == pytest.approx(in_degrees(crs(32633), 6e5, 5e6))
        dataset, written = None, written + 1
    assert written and all(path.name.split(".")[0] == "m" for path in tmp_path.iterdir())


def test_a_format_that_fails_at_the_end_leaves_a_geotiff(tmp_path):
    oblong = Grid(30, 40, GRID.crs, GRID.west, GRID.north, 0.5, 0.7)
    with pytest.raises(ChangeScopeError, match="'m.sdat' cannot be written.*finished results are in"):
        write_raster(tmp_path / "m.sdat", np.ones((1, 30, 40), "u1"), 255, oblong)
    assert set(snapshot(tmp_path / "changescope-results")) == {"m.sdat.tif"}
    assert read(tmp_path / "changescope-results" / "m.sdat.tif").all()


def outlines_in_degrees(path):
    source = ogr.Open(str(path))
    shapes = [feature.GetGeometryRef().Clone() for feature in source.GetLayer(0)]
    for shape in shapes:
        shape.AssignSpatialReference(source.GetLayer(0).GetSpatialRef())
        assert shape.TransformTo(crs(4326)) == 0
    return shapes


def assert_same_outlines(path, reference):
    ours, theirs = outlines_in_degrees(path), outlines_in_degrees(reference)
    assert len(ours) == len(theirs) > 0
    assert all(a.SymDifference(b).GetArea() < 0.01 * b.GetArea() for a, b in zip(ours, theirs))


@pytest.mark.parametrize("extension", [each for each in VECTOR_FORMATS if format_of(f"r.{each}", VECTOR_FORMATS)])
def test_a_layer_keeps_its_shapes_fields_order_and_place(tmp_path, extension):
    score, path = score_raster(tmp_path), tmp_path / "out" / f"r é.{extension}"
    deliver(score, 4, regions=tmp_path / "reference.gpkg")
    for count in (4,) if extension == "gdb" else (0, 2, 4):  # a folder is never replaced
        assert not deliver(score, count, regions=path)
        if VECTOR_FORMATS[extension].offered:
            assert len(features(path)) == count
    assert_same_outlines(path, tmp_path / "reference.gpkg")
    for ours, theirs in zip(features(path), features(tmp_path / "reference.gpkg")):
        assert [ours[name] for name in ("rank", "score", "review")] == [theirs["rank"], theirs["score"], "unreviewed"]
        assert ours["area_m2"] == pytest.approx(theirs["area_m2"])
        assert ours["log10_nfa"] is None or not VECTOR_FORMATS[extension].offered
    assert all(file.name.startswith("r é.") for file in path.parent.iterdir())


@pytest.mark.parametrize("extension", [each for each, found in VECTOR_FORMATS.items() if found.offered])
def test_a_crs_without_a_code_and_no_crs_at_all(tmp_path, extension):
    score, path = score_raster(tmp_path), tmp_path / f"r.{extension}"
    gdal.Open(score, gdal.GA_Update).SetProjection("+proj=laea +lat_0=12 +lon_0=7 +y_0=5000000 +datum=WGS84")
    deliver(score, 2, regions=tmp_path / "reference.gpkg")
    deliver(score, 2, regions=path)
    assert_same_outlines(path, tmp_path / "reference.gpkg")

    score, feedback = score_raster(tmp_path / "plain", transform=None), Recorder()
    if VECTOR_FORMATS[extension].degrees_only:
        with pytest.raises(ChangeScopeError, match="needs a CRS"):
            deliver(score, 1, feedback, regions=path)
        assert not feedback.shares
    else:
        deliver(score, 1, regions=path)
        assert [row["geometry"].GetArea() for row in features(path)] == [60]


def test_an_extension_in_capitals(tmp_path):
    deliver(score_raster(tmp_path), 2, output=tmp_path / "M.IMG", regions=tmp_path / "R.SHP")
    assert len(features(tmp_path / "R.SHP")) == 2 and (read(tmp_path / "M.IMG") == 1).sum() == 124


def test_every_other_extension_that_gdal_knows_is_refused_at_once(tmp_path):
    score, feedback = score_raster(tmp_path), Recorder()
    drivers = map(gdal.GetDriver, range(gdal.GetDriverCount()))
    known = {
        each.split(".")[-1] for driver in drivers for each in (driver.GetMetadataItem("DMD_EXTENSIONS") or "").split()
    }
    assert {"dxf", "mbtiles", "jpg", "xlsx"} <= known - {*RASTER_FORMATS, *VECTOR_FORMATS}
    for output, formats in (("output", RASTER_FORMATS), ("regions", VECTOR_FORMATS)):
        for extension in {each.lower() for each in known} - set(formats):
            with pytest.raises(ChangeScopeError, match="cannot hold"):
                deliver(score, 1, feedback, **{output: tmp_path / f"x.{extension}"})
    assert not feedback.shares and set(snapshot(tmp_path)) == {"score.tif"}


@pytest.mark.parametrize(
    ("output", "name", "driver", "names"),
    [
        ("output", "project.gpkg", "GPKG", ["parcels", "roads"]),
        ("output", "project.gpkg", "GPKG", ["project"]),
        ("regions", "project.sqlite", "SQLite", ["project", "roads"]),
        ("regions", "project.kml", "LIBKML", ["parcels", "roads"]),
        ("regions", "project.gml", "GML", ["parcels", "roads"]),
    ],
)
def test_a_file_of_other_layers_is_refused_at_once(tmp_path, output, name, driver, names):
    for each in names:
        add_layer(tmp_path / "layers.gpkg", each)
    gdal.VectorTranslate(str(tmp_path / name), str(tmp_path / "layers.gpkg"), format=driver)
    score, feedback = score_raster(tmp_path), Recorder()
    before = snapshot(tmp_path)
    with pytest.raises(ChangeScopeError, match=f"'{name}' holds other layers"):
        deliver(score, 1, feedback, **{output: tmp_path / name})
    assert not feedback.shares and snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["m.nc", "m.tif", "m.gpkg"])
def test_a_file_of_other_rasters_is_refused_at_once(tmp_path, name):
    score, path = score_raster(tmp_path), str(tmp_path / name)
    options = {"outputType": gdal.GDT_Byte, "noData": "none"}
    gdal.Translate(path, score, bandList=[1, 1] if name == "m.nc" else [1], **options)  # a variable for each band
    if name != "m.nc":
        gdal.Translate(path, score, creationOptions=["APPEND_SUBDATASET=YES", "RASTER_TABLE=photo"], **options)
    with pytest.raises(ChangeScopeError, match="holds other layers"):
        deliver(score, 1, output=path)


def test_a_report_does_not_overwrite_a_geopackage(tmp_path):
    add_layer(tmp_path / "project.gpkg", "parcels")
    with pytest.raises(ChangeScopeError, match="holds layers"), Staging(Recorder()) as staging:
        staging.path(tmp_path / "project.gpkg")


def test_a_companion_of_an_input_is_not_overwritten(tmp_path):
    gdal.Translate(str(tmp_path / "s.bil"), score_raster(tmp_path), format="EHdr")
    with pytest.raises(ChangeScopeError, match="overwrite an input"):
        deliver(tmp_path / "s.bil", 1, regions=tmp_path / "s.shp")  # both have s.prj
