"""Result layers of format 1 open whole, and work in every algorithm that reads them.

Commit 655a466 wrote `fixtures/results-1` on QGIS 3.22: `sample` with SIZE=192 and SEED=2, then `detect` with
SENSITIVITY=80. A script then set three verdicts through QGIS, by rank and not by judgement. Never write them again.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsRasterLayer, QgsVectorLayer
from support import Recorder, features, read

from changescope.engine.jobs.train import TrainingSettings, train_model
from changescope.engine.methods.network.model import Model
from changescope.engine.training.dataset import ReadOptions
from changescope.engine.training.folders import TrainingPair
from changescope.provider import styles

VERDICTS = ["real", "real", "false alarm", "unreviewed", "unreviewed", "unreviewed"]
PIXELS = [1064, 907, 1538, 587, 533, 91]  # of each region


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "fixtures" / "results-1", tmp_path / "stored"))


def test_they_open_whole_and_take_their_styles(qgis_app, stored):
    regions = QgsVectorLayer(str(stored / "regions.gpkg"))
    change, score = (QgsRasterLayer(str(stored / name)) for name in ("change.tif", "score.tif"))
    for layer, kind in ((regions, "regions"), (change, "change"), (score, "score")):
        assert layer.isValid() and layer.crs().authid() == "EPSG:32633"
        styles.STYLES[kind](layer)
    rows = list(regions.getFeatures())
    assert [(row["review"], 4 * row.geometry().area()) for row in rows] == list(zip(VERDICTS, PIXELS))
    assert rows[0].attributes()[1:4] == pytest.approx([1, 5.9939413, 266.2129278])
    assert (rows[2]["brightness"], rows[2]["structure"]) == ("darker", "lost")
    assert change.dataProvider().bandStatistics(1).sum == sum(PIXELS)
    assert score.dataProvider().bandStatistics(1).maximumValue == pytest.approx(5.9939413)


def test_the_score_gives_the_same_regions_and_the_review_is_kept(run, stored):
    def rows(name):
        return [{**row, "geometry": row["geometry"].ExportToWkt()} for row in features(stored / name)]

    reviewed = rows("regions.gpkg")
    results = run("regions", SCORE=stored / "score.tif", OUTPUT=stored / "again.tif", REGIONS=stored / "regions.gpkg")
    assert results["REGIONS"] == str(stored / "regions.gpkg")
    assert np.array_equal(read(stored / "again.tif"), read(stored / "change.tif"))
    assert sorted(4 * row["geometry"].GetArea() for row in features(results["REGIONS"])) == sorted(PIXELS)
    assert rows("regions_kept.gpkg") == reviewed


def test_they_are_assessed(run, stored):
    given = {"RESULT": stored / "change.tif", "SCORE": stored / "score.tif"}
    assert run("assess", **given, REFERENCE=stored / "regions.gpkg")["RECALL"] == 1
    real = QgsVectorLayer(str(stored / "regions.gpkg"))
    real.setSubsetString("review = 'real'")
    results = run("assess", **given, REFERENCE=real)
    assert results["PRECISION"] == pytest.approx(sum(PIXELS[:2]) / sum(PIXELS)) and results["AUC"] > 0.95


def test_the_verdicts_train_a_model(stored):
    pytest.importorskip("torch").set_num_threads(1)
    pair, feedback = (
        TrainingPair(*(str(stored / name) for name in ("before.tif", "after.tif", "regions.gpkg"))),
        Recorder(),
    )
    options = {"reading": ReadOptions(align=False), "steps": 1, "feedback": feedback}
    train_model([pair], stored / "mine.onnx", TrainingSettings(), **options)
    said = " ".join(feedback.lines)
    assert f"{sum(PIXELS[:2]):,} changed pixels" in said and f"{192 * 192 - sum(PIXELS[3:]):,} usable pixels" in said
    assert Model.load(str(stored / "mine.onnx")).card.bands == 3
