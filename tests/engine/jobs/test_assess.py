"""`assess` on a result that overlaps its reference by a known amount, however the reference is stored."""

import json
import re

import cv2
import numpy as np
import pytest
from osgeo import gdal
from scipy.stats import rankdata
from support import UTM, Recorder, read, write

from changescope.engine.errors import Cancelled, InputError, OutputError
from changescope.engine.jobs import assess as assess_job
from changescope.engine.jobs.assess import assess_changes
from changescope.engine.statistics.accuracy import ConfusionMatrix

MARKED, TRUTH = np.zeros((2, 100, 120), np.uint8)
MARKED[20:60, 30:80] = TRUTH[30:60, 20:70] = 1
EXPECTED = ConfusionMatrix(found=1200, false_alarms=800, missed=300, unchanged=9700)


@pytest.fixture
def result(tmp_path):
    return write(tmp_path / "result.tif", MARKED, nodata=255)


@pytest.fixture
def reference(tmp_path):
    return write(tmp_path / "reference.tif", TRUTH)


def box(path, top, left, bottom, right):
    """A rectangle of pixels, as a polygon in degrees."""
    ring = [
        (UTM[0] + x, UTM[3] - y) for x, y in [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    ]
    shape = json.dumps({"type": "Polygon", "coordinates": [ring]})
    gdal.VectorTranslate(str(path), shape, format="GPKG", srcSRS="EPSG:32633", dstSRS="EPSG:4326")
    return str(path)


def jpeg(path):
    cv2.imwrite(str(path.with_suffix(".jpg")), TRUTH * 255, [cv2.IMWRITE_JPEG_QUALITY, 80])
    return path.with_suffix(".jpg")


def in_degrees(path):
    gdal.Warp(str(path), write(path.with_name("utm.tif"), TRUTH), dstSRS="EPSG:4326", width=600, height=500)
    return path


REFERENCES = {
    "0 and 1": lambda path: write(path, TRUTH),
    "0 and 255": lambda path: write(path, TRUTH * 255),
    "0 declared as nodata": lambda path: write(path, TRUTH, nodata=0),
    "classes": lambda path: write(path, TRUTH * np.arange(1, 121, dtype="i2")),
    "float": lambda path: write(path, TRUTH.astype("f4")),
    "finer": lambda path: write(path, TRUTH.repeat(2, 0).repeat(2, 1), (UTM[0], 0.5, 0, UTM[3], 0, -0.5)),
    "coarser": lambda path: write(path, TRUTH[::10, ::10], (UTM[0], 10, 0, UTM[3], 0, -10)),
    "larger": lambda path: write(path, np.pad(TRUTH, 7, constant_values=1), (UTM[0] - 7, 1, 0, UTM[3] + 7, 0, -1)),
    "plain, at twice the size": lambda path: write(path, TRUTH.repeat(2, 0).repeat(2, 1), None),
    "JPEG": jpeg,
    "in degrees": in_degrees,
    "polygons in degrees": lambda path: box(path.with_suffix(".gpkg"), 30, 20, 60, 70),
}


@pytest.mark.parametrize("kind", REFERENCES)
def test_every_kind_of_reference_gives_the_same_counts(result, tmp_path, kind):
    assert assess_changes(result, REFERENCES[kind](tmp_path / "reference.tif")).confusion == EXPECTED


def test_a_result_without_georeferencing(reference, tmp_path):
    assert assess_changes(write(tmp_path / "plain.tif", MARKED * 255, None), reference).confusion == EXPECTED


@pytest.mark.parametrize("unknown, nodata", [(255, None), (255, 255), (-9, -9), (np.nan, None)])
def test_unknown_ground_is_left_out_even_in_tiles_without_a_change(result, tmp_path, monkeypatch, unknown, nodata):
    monkeypatch.setattr(assess_job, "TILE_SIDE", 16)
    truth = TRUTH.astype("f4")
    truth[:30] = unknown
    found = assess_changes(result, write(tmp_path / "reference.tif", truth, nodata=nodata))
    assert found.confusion == ConfusionMatrix.count(MARKED[30:] > 0, TRUTH[30:] > 0)


def test_changes_under_the_results_nodata_are_pointed_out(reference, tmp_path):
    marked, log = MARKED.copy(), Recorder()
    marked[50:] = 255
    found = assess_changes(write(tmp_path / "result.tif", marked, nodata=255), reference, feedback=log)
    assert found.confusion.total == 6000 and log.warnings[0].startswith("500 changed pixels")


def test_tiled_equals_untiled_and_auc_is_the_rank_statistic(result, reference, tmp_path, monkeypatch):
    values = (np.random.default_rng(0).normal(size=TRUTH.shape) + TRUTH).astype("f4")
    score, truth = write(tmp_path / "score.tif", values), TRUTH.ravel() > 0
    monkeypatch.setattr(assess_job, "MAP_SIDE", 40)
    pictures = []
    for side in (1024, 17):
        monkeypatch.setattr(assess_job, "TILE_SIDE", side)
        found = assess_changes(
            result, reference, score=score, confusion=tmp_path / "map.tif", report=tmp_path / "r.html"
        )
        assert found.confusion == EXPECTED
        assert found.auc == pytest.approx((rankdata(values)[truth].mean() - 1501 / 2) / 10500, abs=1e-4)
        assert np.bincount(read(tmp_path / "map.tif").ravel()).tolist() == [9700, 1200, 800, 300]
        pictures.append(re.findall(r"data:image[^\"]+", (tmp_path / "r.html").read_text("utf-8")))
    assert pictures[0] == pictures[1] != []


def test_a_reference_without_change_has_no_auc(result, tmp_path):
    log, nothing = Recorder(), write(tmp_path / "nothing.tif", 0 * TRUTH)
    found = assess_changes(result, nothing, score=result, report=tmp_path / "report.html", feedback=log)
    assert found.auc is None and found.confusion.false_alarms == 2000 and "marks no change" in log.warnings[0]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda path: write(path, TRUTH, (0, 1, 0, 900, 0, -1)), "do not overlap"),
        (lambda path: write(path, TRUTH[:50], None), "differ in shape"),
        (lambda path: write(path, TRUTH * np.float32(0.3)), "fractions"),
        (lambda path: write(path, 0 * TRUTH + 255, nodata=255), "no known pixel"),
        (lambda path: path, "cannot be read"),
    ],
)
def test_an_unusable_reference_is_named_and_leaves_no_file(result, tmp_path, make, message):
    with pytest.raises(InputError, match=f"bad.tif.*{message}"):
        assess_changes(result, make(tmp_path / "bad.tif"), confusion=tmp_path / "map.tif")
    assert {path.name for path in tmp_path.iterdir()} <= {"result.tif", "bad.tif"}


def test_no_input_is_overwritten_and_cancelling_writes_nothing(result, reference, tmp_path):
    with pytest.raises(OutputError, match="overwrite"):
        assess_changes(result, reference, confusion=reference)
    log = Recorder()
    log.cancelled = lambda: bool(log.shares)
    with pytest.raises(Cancelled):
        assess_changes(result, reference, confusion=tmp_path / "map.tif", report=tmp_path / "r.html", feedback=log)
    assert len(list(tmp_path.iterdir())) == 2


def test_the_algorithm_gives_fractions(run, result, reference, tmp_path):
    found = run("assess", RESULT=result, REFERENCE=reference, SCORE=reference, REPORT=tmp_path / "report.html")
    assert [found[name] for name in ("PRECISION", "RECALL", "AUC")] == pytest.approx([0.6, 0.8, 1])
    assert [found[name] for name in ("F1", "F2", "IOU", "KAPPA")] == pytest.approx([24 / 35, 0.75, 12 / 23, 19 / 30])
    assert "would give an F1 of 0.222" in (tmp_path / "report.html").read_text("utf-8")


def test_the_algorithm_keeps_to_the_labelled_area(run, result, tmp_path):
    polygons, area = box(tmp_path / "changes.gpkg", 30, 20, 60, 70), box(tmp_path / "area.gpkg", 30, 0, 100, 70)
    found = run("assess", RESULT=result, REFERENCE=polygons, AREA=area)
    assert (found["PRECISION"], found["RECALL"], found["AUC"]) == (1, 0.8, None)
