"""The shared parameters, through real QGIS."""

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsVectorLayer,
)
from support import UTM, f1, planted_pair, read, write

BEFORE, AFTER, TRUTH = planted_pair()
X, Y = UTM[0], UTM[3]


@pytest.fixture
def given(tmp_path):
    images = {"BEFORE": write(tmp_path / "a.tif", BEFORE), "AFTER": write(tmp_path / "b.tif", AFTER)}
    return {**images, "OUTPUT": tmp_path / "m.tif", "ALIGN": 0}


def test_only_the_asked_outputs_come_back(run, given, tmp_path):
    results = run("classic", **given)
    assert set(results) == {"OUTPUT", "REGION_COUNT", "CHANGED_AREA", "CHANGED_PERCENT"}
    assert results["CHANGED_PERCENT"] == pytest.approx(100 * read(results["OUTPUT"]).mean())
    assert {path.name for path in tmp_path.iterdir() if path.suffix != ".xml"} == {"a.tif", "b.tif", "m.tif"}


def test_zero_is_a_value_and_not_a_blank(run, given):
    assert run("classic", **given, THRESHOLD=0)["CHANGED_PERCENT"] == pytest.approx(100)
    assert run("classic", **given, THRESHOLD="", MIN_AREA=1e6)["REGION_COUNT"] == 0


def test_bands_are_chosen_for_each_date(run, given, tmp_path):
    given["AFTER"] = write(tmp_path / "c.tif", np.stack([AFTER[0], BEFORE[2]]))
    assert run("classic", **given, BANDS_BEFORE=[3], BANDS_AFTER=[2])["REGION_COUNT"] == 0
    assert run("classic", **given, BANDS_BEFORE=[1], BANDS_AFTER=[1])["REGION_COUNT"] > 0


def test_what_is_set_on_the_layer_wins_over_the_file(run, given, tmp_path):
    after = AFTER.copy()
    after[:, 150:160, 20:30] = -1
    given["AFTER"] = layer = QgsRasterLayer(write(tmp_path / "c.tif", after, epsg=32601), "May")
    with pytest.raises(QgsProcessingException, match="'May' \\(c.tif\\) do not overlap"):
        run("classic", **given)
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-1, -1)])
    mask = read(run("classic", **given)["OUTPUT"])
    assert f1(mask == 1, TRUTH) > 0.85
    assert (mask == 255).sum() == 100


def test_an_extent_in_another_crs_and_a_scratch_layer_to_exclude(run, given):
    clouds = QgsVectorLayer("Polygon?crs=EPSG:32633", "clouds", "memory")
    cloud = QgsFeature()
    cloud.setGeometry(QgsGeometry.fromRect(QgsRectangle(X, Y - 20, X + 30, Y)))
    clouds.dataProvider().addFeatures([cloud])
    south = f"{X},{X + 150},{Y + 1e7 - 180},{Y + 1e7} [EPSG:32733]"
    mask = read(run("classic", **given, EXCLUDE=clouds, EXTENT=south)["OUTPUT"])
    assert mask.shape == (180, 150)
    assert (mask == 255).sum() == (mask[:20, :30] == 255).sum() == 600


def test_a_web_layer_gets_one_sentence(run, given, tmp_path):
    given["AFTER"] = QgsRasterLayer(f"type=xyz&url=file://{tmp_path}/%7Bz%7D/%7Bx%7D/%7By%7D.png", "Tiles", "wms")
    with pytest.raises(QgsProcessingException, match="'Tiles' is a web.*GeoTIFF") as caught:
        run("detect", **given)
    assert "Traceback" not in str(caught.value)
