"""References in other codings, and reviewed layers."""

import numpy as np
import pytest
from osgeo import ogr
from support import UTM, Recorder, crs, write

from changescope.engine.jobs.assess import assess_changes

ROWS, COLUMNS = np.indices((60, 60))
TRUTH = (ROWS < 20) & (COLUMNS < 30)


def painted(background, change):
    return np.where(TRUTH, np.reshape(change, (3, 1, 1)), np.reshape(background, (3, 1, 1)))


def assessed(folder, reference, result=TRUTH):
    feedback = Recorder()
    found = assess_changes(write(folder / "m.tif", result.astype("u1")), reference, feedback=feedback)
    return found.confusion, " ".join(feedback.warnings)


@pytest.mark.parametrize(
    ("values", "nodata", "said"),
    [
        (TRUTH + 1, None, "1 is read as unchanged and 2 as changed"),
        (2 - TRUTH, None, "2 is read as unchanged and 1 as changed"),
        ((TRUTH + 1) * (ROWS < 50), 0, "with 0 left out"),
        (TRUTH * (1 + (ROWS < 9)), None, "both read as changed"),
        (painted((0, 0, 0), (0, 255, 0)), None, ""),
        (painted((255, 255, 255), (255, 0, 0)), None, ""),
        (painted((0, 0, 0), (255, 255, 255)), None, ""),
        (painted((0, 160, 0), (220, 0, 0)), None, "its commonest colour is read as unchanged"),
    ],
)
def test_usual_codings_are_read_rightly(tmp_path, values, nodata, said):
    counts, warnings = assessed(tmp_path, write(tmp_path / "r.tif", values.astype("u1"), nodata=nodata))
    assert counts.f1 == 1
    assert said in warnings if said else not warnings


def test_black_on_white_draws_a_doubt(tmp_path):
    assert "is read as 83% changed" in assessed(tmp_path, write(tmp_path / "r.tif", (255 * ~TRUTH).astype("u1")))[1]


def test_a_reference_of_ones_alone_draws_a_doubt(tmp_path):
    assert "its 1 is read as changed" in assessed(tmp_path, write(tmp_path / "r.tif", np.ones((60, 60), "u1")))[1]


@pytest.mark.parametrize(
    ("verdicts", "precision", "total"),
    [
        (("real", "false alarm", "unreviewed"), 0.5, 3500),
        (("false alarm",) * 3, 0, 3600),
        (("unreviewed",) * 3, 1, 3600),
    ],
)
def test_a_reviewed_layer_counts_only_its_real_regions(tmp_path, verdicts, precision, total):
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "r.gpkg"))
    layer = dataset.CreateLayer("regions", crs(32633), ogr.wkbPolygon)
    layer.CreateField(ogr.FieldDefn("review"))
    for index, verdict in enumerate(verdicts):
        x, y, feature = UTM[0] + 10 * index, UTM[3], ogr.Feature(layer.GetLayerDefn())
        ring = f"{x} {y},{x + 10} {y},{x + 10} {y - 10},{x} {y - 10},{x} {y}"
        feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POLYGON(({ring}))"))
        feature["review"] = verdict
        layer.CreateFeature(feature)
    del feature, layer, dataset
    counts, warnings = assessed(tmp_path, tmp_path / "r.gpkg", (ROWS < 10) & (COLUMNS < 30))
    assert (counts.precision, counts.total) == (precision, total)
    assert "'r.gpkg'" in warnings
