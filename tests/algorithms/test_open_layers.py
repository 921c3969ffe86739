"""Running again while the project shows the destinations, under Windows' rules for open files."""

import threading
import time

import pytest
from destinations import add_layer, be_impatient, imitate_windows, layers, score_raster, verdicts
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsField,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerCache,
)
from qgis.gui import QgsAttributeTableModel
from support import features

from changescope.algorithms import main_thread


@pytest.fixture
def project(qgis_app, monkeypatch):
    be_impatient(monkeypatch)
    imitate_windows(monkeypatch)
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def given(tmp_path):
    score = score_raster(tmp_path)
    return lambda count, regions: {
        "SCORE": score,
        "THRESHOLD": 5.5 - count,
        "OUTPUT": str(tmp_path / "m.tif"),
        "REGIONS": str(regions),
    }


def in_background(parameters, feedback=None):
    """As the dialog runs it. Gives the results, or None."""
    context, outcome, feedback = QgsProcessingContext(), [], feedback or QgsProcessingFeedback()
    context.setProject(QgsProject.instance())
    algorithm = QgsApplication.processingRegistry().algorithmById("changescope:regions")
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
    task.executed.connect(lambda done, results: outcome.append(results if done else None))
    QgsApplication.taskManager().addTask(task)
    while not outcome:
        QgsApplication.processEvents()
        time.sleep(0.002)
    return outcome[0]


def shown(layer):
    assert layer.isValid() and layer.featureCount() == len(list(layer.getFeatures()))
    return [feature["review"] for feature in layer.getFeatures()]


def review(layer):
    layer.startEditing()
    assert layer.changeAttributeValue(next(layer.getFeatures()).id(), layer.fields().lookupField("review"), "real")


@pytest.mark.parametrize("name", ["r.gpkg", "r.shp", "r.geojson", "project.gpkg"])
def test_loaded_layers_show_the_new_result_and_keep_their_looks(project, given, tmp_path, name):
    if name == "project.gpkg":
        add_layer(tmp_path / name, "parcels")
        project.addMapLayer(QgsVectorLayer(f"{tmp_path / name}|layername=parcels"))
    first = in_background(given(2, tmp_path / name))
    raster, regions, filtered = (
        QgsRasterLayer(first["OUTPUT"]),
        *(QgsVectorLayer(first["REGIONS"], "Mine") for _ in "ab"),
    )
    project.addMapLayers([raster, regions, filtered])
    raster.renderer().setOpacity(0.3)
    raster.setCrs(QgsCoordinateReferenceSystem("EPSG:25833"))
    regions.setOpacity(0.4)
    filtered.setSubsetString('"rank" > 1')
    assert len(shown(regions)) == 2 and raster.dataProvider().bandStatistics(1).sum == 124
    west = regions.extent().xMinimum()

    assert in_background(given(4, tmp_path / name))["REGIONS"] == first["REGIONS"]

    assert (len(shown(regions)), len(shown(filtered)), regions.extent().xMinimum()) == (4, 3, west - 22)
    assert raster.dataProvider().bandStatistics(1).sum == 252
    assert (raster.renderer().opacity(), raster.crs().authid()) == (0.3, "EPSG:25833")
    assert (regions.name(), regions.opacity()) == ("Mine", 0.4)
    assert not list(tmp_path.glob("*kept*"))


@pytest.mark.parametrize("name", ["r.gpkg", "r.shp"])
def test_review_rerun_and_review_again_without_leaving_edit_mode(project, run, given, tmp_path, name):
    path = tmp_path / name
    layer = project.addMapLayer(QgsVectorLayer(run("regions", **given(2, path))["REGIONS"], "Regions"))
    review(layer)
    with pytest.raises(QgsProcessingException, match="'Regions' has unsaved edits"):
        run("regions", **given(4, path))
    assert shown(layer) == ["real", "unreviewed"] and layer.commitChanges(False)

    run("regions", **given(4, path))
    assert "r_kept" in run.log and verdicts(path.with_stem("r_kept")) == ["real", "unreviewed"]
    assert layer.isEditable() and shown(layer) == ["unreviewed"] * 4
    review(layer)
    assert layer.commitChanges() and verdicts(path) == ["real", *["unreviewed"] * 3]


def test_an_open_attribute_table_shows_the_new_rows(project, given, tmp_path):
    layer = project.addMapLayer(QgsVectorLayer(in_background(given(2, tmp_path / "r.gpkg"))["REGIONS"]))
    cache = QgsVectorLayerCache(layer, 100)
    table = QgsAttributeTableModel(cache)
    table.loadLayer()
    layer.selectAll()
    in_background(given(4, tmp_path / "r.gpkg"))
    assert table.rowCount() == 4 and not layer.selectedFeatureIds()


def test_edits_begun_during_the_run_are_not_lost_nor_is_the_result(project, given, tmp_path):
    layer = project.addMapLayer(QgsVectorLayer(in_background(given(2, tmp_path / "r.gpkg"))["REGIONS"], "Regions"))

    class Reviewer(QgsProcessingFeedback):
        def pushInfo(self, message):
            main_thread.call_on_main_thread(lambda: review(layer))

    assert in_background(given(4, tmp_path / "r.gpkg"), Reviewer()) is None
    assert layer.commitChanges() and verdicts(tmp_path / "r.gpkg") == ["real", "unreviewed"]
    assert len(features(tmp_path / "changescope-results" / "r.gpkg")) == 4


def test_another_layer_of_the_file_stays_in_edit_mode_and_its_saves_reach_the_disk(project, given, tmp_path):
    add_layer(path := tmp_path / "project.gpkg", "parcels")
    parcels = project.addMapLayer(QgsVectorLayer(str(path)))
    parcels.startEditing()
    for count, owner in ((2, "Ana"), (3, "Bo")):
        assert parcels.changeAttributeValue(next(parcels.getFeatures()).id(), 1, owner)
        regions = QgsVectorLayer(in_background(given(count, path))["REGIONS"])
        assert len(shown(regions)) == count and parcels.isModified() and parcels.commitChanges(False)
        assert features(path)[0]["owner"] == owner
    del regions
    project.clear()
    assert layers(path) == {"parcels": 1, "project": 3, "layer_styles": 1} and features(path)[0]["owner"] == "Bo"


def test_verdicts_can_be_saved_while_another_layer_of_the_file_is_in_edit_mode(project, given, tmp_path):
    add_layer(path := tmp_path / "project.gpkg", "parcels")
    project.addMapLayer(QgsVectorLayer(str(path))).startEditing()
    layer = project.addMapLayer(QgsVectorLayer(in_background(given(2, path))["REGIONS"]))
    for count in (3, 4):
        review(layer)
        assert layer.commitChanges(False), layer.commitErrors()
        assert layer.addAttribute(QgsField("note", layer.fields().field("review").type()))
        assert layer.commitChanges(False), layer.commitErrors()
        in_background(given(count, path))
        assert shown(layer) == ["unreviewed"] * count and "note" not in layer.fields().names()
    assert verdicts(path.with_stem("project_kept_2")) == ["real", "unreviewed", "unreviewed"]


def test_the_regions_are_what_loads_and_not_the_users_first_layer(project, given, tmp_path):
    import processing

    add_layer(path := tmp_path / "project.gpkg", "parcels")
    parameters = {**given(2, path), "REGIONS": QgsProcessingOutputLayerDefinition(str(path), project)}
    processing.runAndLoadResults("changescope:regions", parameters, QgsProcessingFeedback())
    (layer,) = project.mapLayersByName("Changed regions")
    assert shown(layer) == ["unreviewed"] * 2 and layer.renderer().type() == "RuleRenderer" and project.count() == 2


def test_a_run_that_fails_loads_nothing(project, given, tmp_path):
    add_layer(path := tmp_path / "project.gpkg", "parcels")
    parameters = {**given(2, path), "OUTPUT": str(tmp_path / "m.jpg")}
    parameters["REGIONS"], context = QgsProcessingOutputLayerDefinition(str(path), project), QgsProcessingContext()
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("changescope:regions")
    assert not algorithm.run(parameters, context, QgsProcessingFeedback())[1]
    assert not context.layersToLoadOnCompletion()


def test_the_next_step_of_a_model_gets_the_regions(project, given, tmp_path):
    import processing

    add_layer(path := tmp_path / "project.gpkg", "parcels")
    model, source = QgsProcessingModelAlgorithm(), QgsProcessingModelChildParameterSource
    steps = {
        "changescope:regions": {key: source.fromStaticValue(value) for key, value in given(3, path).items()},
        "native:savefeatures": {
            "INPUT": source.fromChildOutput("regions", "REGIONS"),
            "OUTPUT": source.fromStaticValue(str(tmp_path / "copy.gpkg")),
        },
    }
    for name, sources in steps.items():
        step = QgsProcessingModelChildAlgorithm(name)
        step.setChildId(name.split(":")[1])
        for key, value in sources.items():
            step.addParameterSources(key, [value])
        model.addChildAlgorithm(step)
    processing.run(model, {}, feedback=QgsProcessingFeedback())
    assert verdicts(tmp_path / "copy.gpkg") == ["unreviewed"] * 3


def test_a_script_that_holds_the_main_thread_does_not_hang_the_run(project, run, given, tmp_path, monkeypatch):
    monkeypatch.setattr(main_thread, "ANSWER_SECONDS", 0.1)
    run("regions", **given(2, tmp_path / "r.gpkg"))
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("changescope:regions")
    parameters = given(4, tmp_path / "r.gpkg")
    thread = threading.Thread(target=lambda: algorithm.run(parameters, QgsProcessingContext(), QgsProcessingFeedback()))
    thread.start()
    thread.join(60)
    QgsApplication.processEvents()
    assert not thread.is_alive() and len(features(tmp_path / "r.gpkg")) == 4
