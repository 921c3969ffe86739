"""Results, loaded as the toolbox loads them, and drawn."""

import gc

import numpy as np
import pytest
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor
from support import planted_pair, write

from changescope.engine.report.legend import COLOURS
from changescope.engine.verdicts import VERDICTS
from changescope.provider import styles


@pytest.fixture
def load(qgis_app, tmp_path):
    """Runs `classic` on a planted change, and gives the project's layers by name."""
    import processing
    from processing.gui.Postprocessing import handleAlgorithmResults

    project = QgsProject.instance()

    def call(georeferenced=True, **outputs):
        before, after, _ = planted_pair(block=np.s_[20:80, 100:160])
        place = {} if georeferenced else {"transform": None}
        parameters = {
            "BEFORE": write(tmp_path / "a.tif", before, **place),
            "AFTER": write(tmp_path / "b.tif", after, **place),
        }
        parameters["OUTPUT"] = "TEMPORARY_OUTPUT"
        for name, file in (outputs or dict.fromkeys(["OUTPUT", "SCORE", "REGIONS"], "TEMPORARY_OUTPUT")).items():
            parameters[name] = QgsProcessingOutputLayerDefinition(file, project)
        context = QgsProcessingContext()
        context.setProject(project)

        def finish(algorithm, context, feedback):
            gc.collect()  # a post-processor that only QGIS holds would vanish here
            handleAlgorithmResults(algorithm, context, feedback)

        processing.run("changescope:classic", {**parameters, "ALIGN": 0}, finish, QgsProcessingFeedback(), context)
        return {layer.name(): layer for layer in project.mapLayers().values()}

    yield call
    project.clear()


def drawn(layer, frame=None):
    """The layer over the extent of `frame`: (200, 200, 4), as blue, green, red and opacity."""
    frame = frame or layer
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(frame.crs())
    settings.setExtent(frame.extent())
    settings.setOutputSize(QSize(200, 200))
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.frombuffer(image.constBits().asstring(200 * 200 * 4), np.uint8).reshape(200, 200, 4)


@pytest.mark.parametrize("georeferenced", [True, False])
def test_results_are_named_and_drawn_over_their_input(load, tmp_path, georeferenced):
    layers = load(georeferenced)
    assert set(layers) == {"Change", "Change score", "Changed regions"}
    before = QgsRasterLayer(str(tmp_path / "a.tif"))
    assert all(layer.crs() == before.crs() for layer in layers.values())
    change, score, regions = (drawn(layers[name], before) for name in ("Change", "Change score", "Changed regions"))
    inside, outside = np.s_[30:70, 110:150], np.s_[120:, :]
    assert 0 < np.median(change[inside][..., 3]) < 255 and np.median(change[outside][..., 3]) == 0
    assert score[inside][..., :3].mean() > score[outside][..., :3].mean() + 50
    assert np.median(score[outside][..., 3]) == 0 and score[..., 3].max() < 255  # the imagery shows through
    assert regions[15:25, 110:150, 3].any(axis=0).all() and (regions[inside][..., 3] == 0).any()


def test_an_empty_cell_in_batch_mode_skips_that_output(load):
    assert set(load(OUTPUT="TEMPORARY_OUTPUT", SCORE="", REGIONS="")) == {"Change"}


def test_each_run_has_a_group_and_names_of_its_own_and_no_result_hides_another(load, qgis_app, tmp_path):
    project = QgsProject.instance()
    load()
    project.layerTreeRoot().insertLayer(0, project.addMapLayer(QgsRasterLayer(str(tmp_path / "a.tif"), "Image"), False))
    qgis_app.processEvents()
    load(SCORE="TEMPORARY_OUTPUT")
    qgis_app.processEvents()
    tree = [(node.name(), [each.name() for each in node.children()]) for node in project.layerTreeRoot().children()]
    first = "a → b", ["Changed regions", "Change", "Change score"]
    assert tree == [("Image → b 2", ["Change score 2"]), first, ("Image", [])] and project.count() == 5


def test_a_selected_region_stays_see_through(load):
    layer = load(REGIONS="TEMPORARY_OUTPUT")["Changed regions"]
    before = drawn(layer)
    layer.selectAll()
    assert (drawn(layer) != before).any() and (drawn(layer)[..., 3] > 0).sum() < 1.2 * (before[..., 3] > 0).sum()


@pytest.mark.parametrize("file", ["found.gpkg", "found.shp"])
@pytest.mark.parametrize("georeferenced", [True, False])
def test_a_reopened_file_has_its_style_and_measures_what_is_drawn_by_hand(load, tmp_path, file, georeferenced):
    load(georeferenced, REGIONS=str(tmp_path / file), OUTPUT=str(tmp_path / "change.tif"))
    QgsProject.instance().clear()
    QgsProject.instance().setAreaUnits(QgsUnitTypes.AreaUnit.AreaHectares)
    assert QgsRasterLayer(str(tmp_path / "change.tif")).renderer().type() == "paletted"
    layer = QgsVectorLayer(str(tmp_path / file))
    assert layer.editorWidgetSetup(layer.fields().lookupField("review")).type() == "ValueMap"
    count, (x, y), scale = layer.featureCount(), layer.extent().center(), 1 / 0.9996**2 if georeferenced else 1
    layer.startEditing()
    shape = QgsGeometry.fromRect(QgsRectangle(x, y, x + 10, y + 20))
    assert layer.addFeature(QgsVectorLayerUtils.createFeature(layer, shape, {}, layer.createExpressionContext()))
    (added,) = layer.getFeatures(f'"rank" = {count + 1}')
    assert added["review"] == "real" and added["area_m2"] == pytest.approx(200 * scale, 1e-5)
    layer.changeGeometry(added.id(), QgsGeometry.fromRect(QgsRectangle(x, y, x + 10, y + 5)))
    assert layer.getFeature(added.id())["area_m2"] == pytest.approx(50 * scale, 1e-5)
    layer.rollBack()


def test_a_region_without_any_field_or_of_a_new_kind_is_drawn(qgis_app):
    layer = QgsVectorLayer("Polygon?crs=EPSG:32633&field=rank:int&field=review:string&field=kind:string", "", "memory")

    def colours_after_adding(kind, x):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(x, 0, x + 10, 10)))
        feature["kind"] = kind
        layer.dataProvider().addFeature(feature)
        layer.updateExtents()
        if not x:
            styles.STYLES["regions"](layer)
            layer.renderer().rootRule().children()[1].descendants()[-1].symbol().symbolLayer(1).setWidth(3)
        return {"#" + bytes(pixel[2::-1]).hex() for pixel in drawn(layer).reshape(-1, 4)}

    colours_after_adding("burn", 0)
    assert COLOURS["water lost"] in colours_after_adding("water lost", 20)
    assert COLOURS["other"] in colours_after_adding(None, 40)


def test_a_style_that_the_user_saved_outlives_a_rerun(load, tmp_path):
    layer = load(OUTPUT=str(tmp_path / "change.tif"))["Change"]
    layer.renderer().setOpacity(0.9)
    layer.saveDefaultStyle()
    load(OUTPUT=str(tmp_path / "change.tif"))
    assert QgsRasterLayer(str(tmp_path / "change.tif")).renderer().opacity() == 0.9


@pytest.mark.parametrize("file", ["found.gpkg", "found.shp"])
def test_the_review_is_a_drop_down_that_recolours_the_region(load, tmp_path, file):
    layer = load(REGIONS=str(tmp_path / file)).popitem()[1]
    review = layer.fields().lookupField("review")
    widget = layer.editorWidgetSetup(review)
    assert widget.type() == "ValueMap"
    assert [value for entry in widget.config()["map"] for value in entry.values()] == [
        "unreviewed",
        "real",
        "false alarm",
    ]
    layer.startEditing()
    strongest, looks = next(layer.getFeatures()).id(), set()
    for verdict in VERDICTS:
        layer.changeAttributeValue(strongest, review, verdict)
        looks.add(drawn(layer).tobytes())
    layer.rollBack()
    assert len(looks) == 3


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_flat_or_empty_score_gets_a_usable_ramp(qgis_app, tmp_path, value):
    layer = QgsRasterLayer(write(tmp_path / "score.tif", np.full((20, 20), value, "f4"), nodata=np.nan))
    styles.style_score(layer)
    assert -10 < layer.renderer().classificationMin() < layer.renderer().classificationMax() < 10


def test_the_confusion_map_hides_only_what_is_rightly_unchanged(qgis_app, tmp_path):
    layer = QgsRasterLayer(write(tmp_path / "map.tif", np.tile(np.arange(4, dtype="u1"), (4, 1))))
    styles.style_confusion(layer)
    colours = drawn(layer)[100, 25::50]
    assert list(colours[:, 3]) == [0, 255, 255, 255] and len(np.unique(colours, axis=0)) == 4
