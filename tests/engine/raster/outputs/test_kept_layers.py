"""Running again never overwrites a layer that somebody has worked on."""

import pytest
from destinations import add_layer, deliver, edit, give_verdict, layers, score_raster, verdicts
from osgeo import ogr
from support import features


def move_a_corner(layer, feature):
    shape = ogr.ForceToMultiPolygon(feature.GetGeometryRef().Clone())
    ring = shape.GetGeometryRef(0).GetGeometryRef(0)
    ring.SetPoint_2D(1, ring.GetX(1) + 0.01, ring.GetY(1))
    feature.SetGeometry(shape)
    layer.SetFeature(feature)


def draw_a_region(layer, feature):
    drawn = ogr.Feature(layer.GetLayerDefn())
    drawn.SetGeometry(ogr.CreateGeometryFromWkt("MULTIPOLYGON (((0 0, 0 1, 1 1, 0 0)))"))
    layer.CreateFeature(drawn)


def delete_a_region(layer, feature):
    layer.DeleteFeature(feature.GetFID())


def add_a_field(layer, feature):
    feature.Destroy()  # it must not outlive its list of fields
    layer.CreateField(ogr.FieldDefn("note", ogr.OFTString))
    noted = layer.GetNextFeature()
    layer.ResetReading()
    noted.SetField("note", "ask the owner")
    layer.SetFeature(noted)


def rows(path):
    return [{**row, "geometry": row["geometry"].ExportToWkt()} for row in features(path)]


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "sqlite"])
@pytest.mark.parametrize("change", [give_verdict, move_a_corner, draw_a_region, delete_a_region, add_a_field])
def test_any_edit_keeps_the_layer(tmp_path, extension, change):
    score, path = score_raster(tmp_path), tmp_path / f"r.{extension}"
    deliver(score, 2, regions=path)
    edit(path, change)
    edited = rows(path)
    (warning,) = deliver(score, 4, regions=path)
    assert f"r_kept.{extension}" in warning and rows(path.with_stem("r_kept")) == edited
    assert verdicts(path) == ["unreviewed"] * 4


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_each_review_gets_its_own_name(tmp_path, extension):
    score, path = score_raster(tmp_path), tmp_path / f"r.{extension}"
    for count in (1, 2, 3):
        deliver(score, count, regions=path)
        edit(path, give_verdict)
    assert [len(verdicts(path.with_stem(stem))) for stem in ("r_kept", "r_kept_2", "r")] == [1, 2, 3]


@pytest.mark.parametrize(("extension", "driver"), [("gpkg", "GPKG"), ("shp", "ESRI Shapefile")])
def test_a_layer_that_is_not_ours_is_kept(tmp_path, extension, driver):
    path = tmp_path / f"parcels.{extension}"
    add_layer(path, "parcels", driver)
    deliver(score_raster(tmp_path), 2, regions=path)
    assert layers(path) == {"parcels": 2} and features(path.with_stem("parcels_kept"))[0]["owner"] == "Zoë"
