"""`detect` learns from a few verdicts."""

import json

import numpy as np
import pytest
from support import UTM, Recorder, features, ground, read, write

from changescope.engine import detect_changes
from changescope.engine.errors import InputError
from changescope.engine.methods.detect import correction as corrections
from changescope.engine.methods.detect.correction import Correction
from changescope.engine.pipeline import learning

PLACE = UTM[0], 30, 0, UTM[3], 0, -30
CENTRES = [(row, column) for row in range(30, 300, 60) for column in range(30, 300, 80)]
RED, BLUE = CENTRES[::2], CENTRES[1::2]


@pytest.fixture
def pair(tmp_path):
    """Plots that turn red, and plots that turn blue."""
    before = ground((300, 300))
    after = before + np.random.default_rng(0).normal(0, 2, before.shape)
    for centres, colour in ((RED, (230, 40, 40)), (BLUE, (40, 40, 230))):
        for row, column in centres:
            after[:, row - 8 : row + 8, column - 8 : column + 8] = np.array(colour)[:, None, None]
    return write(tmp_path / "a.tif", before, PLACE), write(tmp_path / "b.tif", after.astype("f4"), PLACE)


def points(path, real=(), false=(), field="review"):
    rows = [
        {
            "type": "Feature",
            "properties": {field: verdict},
            "geometry": {"type": "Point", "coordinates": [UTM[0] + 30 * column + 15, UTM[3] - 30 * row - 15]},
        }
        for verdict, places in (("real", real), ("false alarm", false))
        for row, column in places
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": rows}))
    return path


def marked(pair, folder, examples=None, **options):
    """The shares of red and of blue plots that are marked, the mask, and the log."""
    log = Recorder()
    detect_changes(
        *pair, output=folder / "m.tif", examples=examples, align=False, clouds=False, feedback=log, **options
    )
    mask = read(folder / "m.tif") == 1
    return [np.mean([mask[centre] for centre in centres]) for centres in (RED, BLUE)], mask, log


@pytest.mark.parametrize("is_large", [False, True])
def test_a_few_verdicts_are_followed_and_rank_what_looks_alike(pair, tmp_path, monkeypatch, is_large):
    if is_large:  # the sample is then pieces, and the examples lie between them
        monkeypatch.setattr(learning, "SAMPLE_PIXELS", 50_000)
    assert marked(pair, tmp_path)[0] == [1, 1]
    examples = points(tmp_path / "e.geojson", RED[:2], BLUE[::2])
    shares, mask, log = marked(pair, tmp_path, examples, score=tmp_path / "s.tif")
    red, blue = (read(tmp_path / "s.tif")[tuple(np.transpose(centres))] for centres in (RED, BLUE))
    assert shares[0] == 1 and not any(mask[centre] for centre in BLUE[::2]) and not log.warnings
    assert blue.max() < red.min() - 2 and shares[1] <= 0.3
    assert "learnt from 2 real and 5 false alarms" in " ".join(log.lines)


def test_real_examples_alone_add_what_was_missed_and_no_more(pair, tmp_path):
    examples, settings = points(tmp_path / "e.geojson", RED[:3]), {"look_for": "land"}
    shares, mask, _ = marked(pair, tmp_path, examples, settings=settings)
    assert shares == [1, 1] and mask.mean() < 0.08
    faint = read(pair[0])
    faint[0, 100:130, 100:130] += 7
    pair = pair[0], write(tmp_path / "c.tif", faint + np.random.default_rng(0).normal(0, 2, faint.shape), PLACE)
    assert marked(pair, tmp_path)[1][100:130, 100:130].mean() < 0.1
    mask = marked(pair, tmp_path, points(tmp_path / "f.geojson", [(108, 108), (108, 122), (122, 108), (122, 122)]))[1]
    assert mask[100:130, 100:130].mean() > 0.6 and mask.mean() < 0.02


def test_reviewed_regions_serve_as_examples_in_qgis(pair, tmp_path, run):
    from osgeo import ogr

    given = {"BEFORE": pair[0], "AFTER": pair[1], "ALIGN": 0, "CLOUDS": 1, "OUTPUT": tmp_path / "m.tif"}
    run("detect", **given, REGIONS=tmp_path / "r.gpkg")
    source = ogr.Open(str(tmp_path / "r.gpkg"), 1)
    for feature in list(source.GetLayer(0)):
        x, y = feature.GetGeometryRef().Centroid().GetPoint_2D()
        is_red = read(pair[1])[0, int((UTM[3] - y) / 30), int((x - UTM[0]) / 30)] > 200
        feature["review"] = "real" if is_red else "false alarm"
        source.GetLayer(0).SetFeature(feature)
    source = None
    run("detect", **given, EXAMPLES=tmp_path / "r.gpkg", REGIONS=tmp_path / "n.gpkg", MIN_AREA=60 * 900)
    mask = read(tmp_path / "m.tif")
    assert [[mask[centre] for centre in centres] for centres in (RED, BLUE)] == [[1] * 10, [0] * 10]
    assert len(features(tmp_path / "n.gpkg")) == 10


def test_contradictions_and_strays_are_named(pair, tmp_path):
    shares, _, log = marked(pair, tmp_path, points(tmp_path / "e.geojson", [RED[0], (-50, 9000)], [RED[0]]))
    assert shares[1] == 1
    assert "1 of the 3 examples lie off" in log.warnings[0] and "1 example could not be followed" in log.warnings[1]


def test_examples_on_hidden_ground_alone_give_a_warning_and_the_usual_result(pair, tmp_path):
    after = read(pair[1])
    after[:, :12, :12] = np.nan
    pair = pair[0], write(tmp_path / "holed.tif", after, PLACE)
    usual = marked(pair, tmp_path)[1]
    shares, mask, log = marked(pair, tmp_path, points(tmp_path / "e.geojson", [(5, 5)]))
    assert shares == [1, 1] and (mask == usual).all()
    assert len(log.warnings) == 1 and "nothing was learnt" in log.warnings[0]


def test_useless_examples_are_refused(pair, tmp_path):
    cases = {
        "No example lies on": points(tmp_path / "far.geojson", [(-50, 9000)]),
        "has no example": points(tmp_path / "other.geojson", RED, field="note"),
        "cannot be read": tmp_path / "gone.gpkg",
    }
    for cause, examples in cases.items():
        with pytest.raises(InputError, match=cause):
            marked(pair, tmp_path, examples)
    with pytest.raises(InputError, match="does not learn"):
        marked(pair, tmp_path, cases["has no example"], method="classic")
    assert not (tmp_path / "m.tif").exists()


def test_the_correction_equals_a_plain_gaussian_process(monkeypatch):
    monkeypatch.setattr(corrections, "CHUNK", 7)
    random = np.random.default_rng(0)
    looks, places = random.normal(200, 1, (50, 4)).astype("f4"), random.uniform(90_000, 90_300, (50, 2))
    scales, lacking = np.full(4, 0.5, "f4"), random.normal(size=20)
    unlike, apart = (np.square(x[:, None] - x[:20]).sum(2) for x in (looks * 0.5, places))
    lacking += 3 * looks[:20, 3] - 600  # so that the last kernel counts
    fitted = Correction.fit(corrections.Cells([], 2, slice(3, 4)), scales, looks[:20], places[:20], lacking, 0)
    by_colour = np.exp(-corrections.LATER_SHARPNESS * np.square(0.5 * (looks[:, 3:] - looks[:20, 3])))
    assert fitted.later_variance >= 1
    kernel = fitted.later_variance * by_colour + sum(
        variance * np.exp(-sharp * unlike - apart / reach**2) for variance, sharp, reach in corrections.KERNELS
    )
    expected = kernel @ np.linalg.solve(kernel[:20] + corrections.EXAMPLE_NOISE * np.eye(20), lacking)
    np.testing.assert_allclose(fitted.at(looks, places), expected, atol=1e-3)
