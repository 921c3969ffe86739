"""`report`: what the page, the map and the table say of a reviewed layer."""

import csv
import re
import zipfile

import numpy as np
import pytest
from osgeo import gdal, ogr
from printed import pdf_picture, pdf_text, sheets
from qgis.core import QgsProcessingException, QgsVectorLayer
from support import ROOT, UTM, crs, ground, write

from changescope.engine.feedback import Feedback
from changescope.engine.jobs import report as report_job
from changescope.engine.pipeline.composites import Composites
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.report.legend import COLOURS

SCALE = 1 / 0.9996**2  # of areas, in the middle of a UTM zone
FORMULAS = ["=1+1", "of:=2+2", "@SUM(A1)", "-3+3", "bell\x07"]
REGIONS = [  # rank, kind, review, and the box in pixels: left, top, width, height
    (2, "burn", "real", (10, 10, 120, 100)),
    (1, "burn", "false alarm", (150, 10, 30, 30)),
    (3, "water gained", "unreviewed", (20, 150, 40, 20)),
    (None, None, None, (150, 150, 10, 10)),
    (4, "water gained", "real", (100, 150, 20, 10)),
]


def write_regions(path, regions=REGIONS, epsg=32633):
    source = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = source.CreateLayer("regions", crs(epsg), ogr.wkbPolygon)
    types = {"rank": ogr.OFTInteger, "area_m2": ogr.OFTReal}
    for name in ("rank", "kind", "review", "area_m2", "=note"):
        layer.CreateField(ogr.FieldDefn(name, types.get(name, ogr.OFTString)))
    for (*values, (left, top, width, height)), note in zip(regions, FORMULAS):
        x, y = UTM[0] + left, UTM[3] - top
        ring = f"{x} {y},{x + width} {y},{x + width} {y - height},{x} {y - height},{x} {y}"
        feature, shape = ogr.Feature(layer.GetLayerDefn()), ogr.CreateGeometryFromWkt(f"POLYGON(({ring}))", crs(32633))
        shape.TransformTo(crs(epsg))
        feature.SetGeometry(shape)
        for index, value in enumerate([*values, 1.0, note]):  # the stored area is stale
            if value is not None:
                feature.SetField(index, value)
        layer.CreateFeature(feature)
    return str(path)


def burn_aspect(path):
    """The width over the height of the burn's outline, which both maps must show."""
    picture = pdf_picture(path).astype(int)
    maps = picture[: len(picture) * 2 // 3]
    rows, columns = np.nonzero(np.abs(maps - list(bytes.fromhex(COLOURS["burn"][1:]))).max(2) < 30)
    left = columns < maps.shape[1] // 2
    assert left.any() and (~left).any()
    return np.ptp(columns[left]) / np.ptp(rows[left])


@pytest.fixture
def given(tmp_path):
    grey = np.repeat(ground(bands=1), 3, 0).astype("u1")
    images = {
        name: write(tmp_path / f"{day}.tif", grey) for name, day in (("BEFORE", "a_20190501"), ("AFTER", "b_20230702"))
    }
    return {**images, "REGIONS": write_regions(tmp_path / "regions.gpkg"), "ALIGN": 0}


def test_all_three_leave_out_false_alarms_tell_the_unreviewed_apart_and_measure_again(run, given, tmp_path):
    outputs = {"REPORT": tmp_path / "r.html", "MAP": tmp_path / "r.pdf", "TABLE": tmp_path / "r.xlsx"}
    run("report", **given, **outputs, TITLE="<b>Fire</b> [% 1+1 %]")
    book = sheets(outputs["TABLE"])
    assert [(row["rank"], row["review"]) for row in book["Regions"]] == [
        (2, "real"),
        (3, "unreviewed"),
        (4, "real"),
        (None, "unreviewed"),
    ]
    assert [row["area_m2"] for row in book["Regions"]] == pytest.approx(SCALE * np.array([12000, 800, 200, 100]), 1e-4)
    overall = book["Totals"][-1]
    assert (overall["real_regions"], overall["unreviewed_regions"], overall["real_ha"]) == (2, 2, 1.221)

    text = pdf_text(outputs["MAP"])
    for expected in ("<b>Fire</b> [% 1+1 %]", "2019-05-01 to 2023-07-02", "Before: 2019-05-01", "1 false alarm left"):
        assert expected in text
    assert (
        "Burn 1 1.2 ha – –" in text and "Water gained 1 200 m² 1 801 m²" in text and re.search(r" 0 \d+ \d+ m ", text)
    )
    assert burn_aspect(outputs["MAP"]) == pytest.approx(1.2, abs=0.03)

    page = outputs["REPORT"].read_text("utf-8")
    assert re.findall("<h3>(.*?)</h3>", page) == ["Region 2", "Region 4", "Region 3", "Added region"]
    assert "<b>1.22 ha</b>Real, in 2 regions" in page and "<b>Fire" not in page and "Dashed" in page


@pytest.mark.parametrize("extension", ["xlsx", "ods", "csv"])
def test_text_never_becomes_a_formula(run, given, tmp_path, extension):
    real = [(rank, "burn", "real", (rank, 0, 1, 1)) for rank in range(1, 6)]
    path = tmp_path / f"table.{extension}"
    run("report", **{**given, "REGIONS": write_regions(tmp_path / "all.gpkg", real)}, TABLE=path)
    if extension == "csv":
        cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
        assert {"'=note", "'=1+1", "'@SUM(A1)", "'-3+3"} <= set(cells)
    else:
        archive = zipfile.ZipFile(path)
        markup = b"".join(map(archive.read, archive.namelist()))
        assert b"=1+1" in markup and not re.search(rb"<f[ >]|:formula|\x07", markup)
        assert sheets(path)["Regions"][0]["=note"] == "=1+1"


def test_a_layer_in_degrees_counts_with_its_filter_and_unsaved_edits(run, given, tmp_path):
    layer = QgsVectorLayer(write_regions(tmp_path / "degrees.gpkg", epsg=4326))
    layer.setSubsetString("kind = 'water gained'")
    layer.startEditing()
    layer.changeAttributeValue(5, layer.fields().lookupField("review"), "false alarm")
    run("report", **{**given, "REGIONS": layer}, TABLE=tmp_path / "t.xlsx")
    layer.rollBack()
    (row,) = sheets(tmp_path / "t.xlsx")["Regions"]
    assert (row["rank"], row["area_m2"]) == (3, pytest.approx(800 * SCALE, 1e-4))


def test_a_region_that_is_drawn_and_not_saved_yet_counts(run, given, tmp_path):
    layer = QgsVectorLayer(write_regions(tmp_path / "drawn.gpkg"))
    drawn = layer.getFeature(1)
    drawn["fid"], drawn["rank"], drawn["review"] = "Autogenerate", 99, "real"  # as QGIS's form leaves it
    assert layer.startEditing() and layer.addFeature(drawn)
    run("report", **{**given, "REGIONS": layer}, TABLE=tmp_path / "t.xlsx")
    layer.rollBack()
    (row,) = (row for row in sheets(tmp_path / "t.xlsx")["Regions"] if row["rank"] == 99)
    assert row["area_m2"] > 0 and "fid" not in row


def test_very_many_regions_are_drawn_into_the_maps_pictures(run, given, tmp_path, monkeypatch):
    monkeypatch.setattr(report_job, "MOST_VECTORS", 3)
    monkeypatch.setattr(report_job, "LABELLED", 0)
    run("report", **given, MAP=tmp_path / "r.pdf")
    assert burn_aspect(tmp_path / "r.pdf") == pytest.approx(1.2, abs=0.03)


def test_images_in_degrees_are_printed_without_stretching(run, given, tmp_path):
    for name in ("BEFORE", "AFTER"):
        gdal.Warp(path := str(tmp_path / f"{name}.tif"), given[name], dstSRS="EPSG:4326")
        given[name] = path
    run("report", **given, MAP=tmp_path / "r.pdf")
    assert burn_aspect(tmp_path / "r.pdf") == pytest.approx(1.2, abs=0.03)


def test_nothing_but_false_alarms_is_a_report_of_no_change(run, given, tmp_path):
    given["REGIONS"] = write_regions(tmp_path / "false.gpkg", REGIONS[1:2])
    run("report", **given, REPORT=tmp_path / "r.html", MAP=tmp_path / "r.pdf", TABLE=tmp_path / "r.xlsx")
    assert "No change. 1 false alarm left out." in pdf_text(tmp_path / "r.pdf")
    assert sheets(tmp_path / "r.xlsx")["Totals"][0]["real_regions"] == 0


def test_a_layer_of_the_first_release_has_no_kinds_and_is_reported(run, tmp_path):
    stored = ROOT / "tests" / "fixtures" / "results-1"
    (tmp_path / "regions.gpkg").write_bytes((stored / "regions.gpkg").read_bytes())
    images = {name: tmp_path / f"{name.lower()}.tif" for name in ("BEFORE", "AFTER")}
    for path in images.values():
        path.write_bytes((stored / path.name).read_bytes())
    run("report", REGIONS=tmp_path / "regions.gpkg", **images, MAP=tmp_path / "r.pdf", ALIGN=0)
    assert "Change 2 493 m² 3 303 m²" in pdf_text(tmp_path / "r.pdf")


@pytest.mark.parametrize(
    "change, sentence",
    [
        ({"MAP": None}, "No output is asked for"),
        ({"MAP": "map.png"}, "end its name in .pdf"),
        ({"TABLE": "table.doc"}, "end its name in .xlsx, .ods or .csv"),
        ({"REGIONS": [(1, "burn", "real", (900, 0, 5, 5))]}, "No region of 'far.gpkg' lies on the images"),
    ],
)
def test_bad_input_gets_a_sentence_and_leaves_no_file(run, given, tmp_path, change, sentence):
    given = {**given, "MAP": "map.pdf", **change}
    if "REGIONS" in change:
        given["REGIONS"] = write_regions(tmp_path / "far.gpkg", change["REGIONS"])
    given.update({name: tmp_path / "out" / given[name] for name in ("MAP", "TABLE") if given.get(name)})
    with pytest.raises(QgsProcessingException, match=sentence):
        run("report", **given)
    assert not list(tmp_path.glob("out/*"))


def test_each_kind_is_shown_in_its_bands_and_both_dates_share_a_stretch(tmp_path):
    before = (ground(bands=6) * 12).astype("u2")
    paths = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", (before * 0.8).astype("u2"))
    with open_scene(Inputs([paths[0]], paths[1], band_names="blue green red nir swir1 swir2"), Feedback()) as opened:
        composites = Composites.of(opened.scene.before, opened.scene.after)
    shown = {kind: composites.views[composites.name_for(kind)] for kind in ("building lost", "vegetation lost", "burn")}
    assert [views[1].stretch.rgb_bands for views in shown.values()] == [(2, 1, 0), (3, 2, 1), (5, 3, 2)]
    assert np.array_equal(*(view.stretch.high for view in shown["burn"]))
