"""Regions from a score: joined across tiles, valid, ranked, and measured on the ellipsoid."""

import cv2
import numpy as np
import pytest
from osgeo import gdal, ogr
from scipy import ndimage
from support import UTM, features, planted_pair, read, write

from changescope.engine import detect_changes
from changescope.engine.errors import InputError
from changescope.engine.jobs import regions as regions_job
from changescope.engine.jobs.regions import regions_from_score


@pytest.mark.parametrize("seed", range(6))
def test_regions_equal_a_whole_image_labelling(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(regions_job, "TILE_SIDE", 16)  # the least that a GeoTIFF's blocks allow
    score = random.normal(size=random.integers(50, 90, 2)).astype("f4")
    score = cv2.blur(score, (3, 3)) if seed % 2 else score
    score[random.random(score.shape) < 0.05] = np.nan
    level, least = float(np.nanquantile(score, 0.45 + 0.06 * seed)), seed % 3 + 0.5
    paths = {"output": tmp_path / "m.tif", "regions": tmp_path / "r.gpkg"}
    regions_from_score(write(tmp_path / "s.tif", score), threshold=level, min_area=least, **paths)

    labels, count = ndimage.label(score > np.float32(level), np.ones((3, 3)))
    kept = [label for label in range(1, count + 1) if (labels == label).sum() >= least]
    kept.sort(key=lambda label: -score[labels == label].max())
    assert np.array_equal(read(paths["output"]), np.where(np.isnan(score), 255, np.isin(labels, kept)))
    rows = features(paths["regions"])
    assert [row["score"] for row in rows] == [score[labels == label].max() for label in kept]
    assert all(row["geometry"].IsValid() for row in rows)
    canvas = gdal.Open(write(tmp_path / "ranks.tif", np.zeros(score.shape, "i4")), gdal.GA_Update)
    polygons = ogr.Open(str(paths["regions"]))
    gdal.RasterizeLayer(canvas, [1], polygons.GetLayer(0), options=["ATTRIBUTE=rank"])
    expected = sum((labels == label) * rank for rank, label in enumerate(kept, 1))
    assert np.array_equal(canvas.ReadAsArray(), expected)


def quadrangle(south, north, degrees_wide):
    """The exact area between two parallels on WGS 84."""
    minor, e = 6356752.314245, 0.0818191908426

    def from_equator(latitude):
        sine = np.sin(np.radians(latitude))
        return minor**2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e) / 2

    return (from_equator(north) - from_equator(south)) * np.radians(degrees_wide)


def mercator_latitude(y):
    return np.degrees(np.arctan(np.sinh(y / 6378137)))


@pytest.mark.parametrize(
    ("epsg", "transform", "expected", "tolerance"),
    [
        (4326, (10, 0.001, 0, 60, 0, -0.001), quadrangle(59.97, 59.99, 0.03), 1e-5),
        (4326, (-20, 1, 0, 80, 0, -1), quadrangle(50, 70, 30), 1e-3),
        (2263, (984250, 10, 0, 200000, 0, -10), 600 * (12000 / 3937) ** 2, 1e-4),  # US survey feet
        (32633, UTM, 600 / 0.9996**2, 1e-6),
        (
            3857,
            (0, 10, 0, 8e6, 0, -10),
            quadrangle(mercator_latitude(8e6 - 300), mercator_latitude(8e6 - 100), np.degrees(300 / 6378137)),
            1e-5,
        ),
        (None, None, 600, 0),
    ],
)
def test_areas_are_on_the_ellipsoid(tmp_path, epsg, transform, expected, tolerance):
    score = np.zeros((50, 50), "f4")
    score[10:30, 5:35] = 1
    result = regions_from_score(write(tmp_path / "s.tif", score, transform, epsg), regions=tmp_path / "r.gpkg")
    assert result.changed_area == pytest.approx(expected, rel=tolerance)
    assert features(tmp_path / "r.gpkg")[0]["area_m2"] == result.changed_area


@pytest.mark.parametrize("method", ["detect", "gradient"])
def test_a_saved_score_gives_the_detectors_own_result(run, tmp_path, method):
    before, after, _ = planted_pair()
    pair = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)
    detect_changes(*pair, method=method, output=tmp_path / "m.tif", score=tmp_path / "s.tif")
    again = run("regions", SCORE=tmp_path / "s.tif", OUTPUT=tmp_path / "n.tif", REGIONS=tmp_path / "r.gpkg")
    assert np.array_equal(read(tmp_path / "n.tif"), read(tmp_path / "m.tif"))
    first = features(tmp_path / "r.gpkg")[0]
    assert first["log10_nfa"] == (-first["score"] if method == "gradient" else None)
    peak = {"THRESHOLD": 0.9 * first["score"], "MIN_AREA": 0}  # it may be smaller than the detector's least region
    higher = run("regions", SCORE=tmp_path / "s.tif", **peak, OUTPUT="TEMPORARY_OUTPUT")
    assert 0 < higher["CHANGED_AREA"] < again["CHANGED_AREA"]


def test_a_sensitivity_gives_what_detect_gives_at_it(run, tmp_path):
    before, after, _ = planted_pair()
    pair = {"BEFORE": write(tmp_path / "a.tif", before), "AFTER": write(tmp_path / "b.tif", after), "ALIGN": 0}
    saved = {"SCORE": tmp_path / "score.tif", "KINDS": tmp_path / "kinds.tif"}
    usual = run("detect", **pair, SENSITIVITY=30, OUTPUT=tmp_path / "30.tif", **saved)
    run("detect", **pair, SENSITIVITY=90, OUTPUT=tmp_path / "90.tif", REGIONS=tmp_path / "90.gpkg")
    again = run("regions", **saved, SENSITIVITY=90, OUTPUT=tmp_path / "again.tif", REGIONS=tmp_path / "again.gpkg")
    words = [
        [(row["kind"], row["brightness"], row["structure"]) for row in features(tmp_path / name)]
        for name in ("90.gpkg", "again.gpkg")
    ]
    assert words[0] == words[1] and all(words[1][0])
    assert np.array_equal(read(tmp_path / "again.tif"), read(tmp_path / "90.tif"))
    assert again["CHANGED_AREA"] > usual["CHANGED_AREA"]


def test_on_another_score_twenty_steps_double_the_marked_ground_and_the_log_gives_the_range(run, tmp_path):
    score = write(tmp_path / "score.tif", np.linspace(0, 1, 10_000, dtype="f4").reshape(100, 100) ** 8 * 3000)
    shares = [
        run("regions", SCORE=score, SENSITIVITY=s, OUTPUT=tmp_path / "m.tif")["CHANGED_PERCENT"] for s in (50, 70)
    ]
    assert shares[1] == pytest.approx(2 * shares[0], 0.01) and "from about 0 to 3,000" in run.log
    with pytest.raises(InputError, match="clear one of them"):
        regions_from_score(score, threshold=1, sensitivity=50)
