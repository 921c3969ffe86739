"""The example models, as shipped."""

import numpy as np
import pytest
from installed import Profile
from osgeo import ogr, osr
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
)
from support import UTM, crs, f1, features, planted_pair, read, write

from changescope.provider import workflows

PARCELS, ASSESS = "changed_area_per_parcel.model3", "align_detect_assess.model3"
STRIPS = [(0, 40), (40, 110), (110, 200)]  # columns; the change straddles the last two


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return Profile(tmp_path_factory.mktemp("profile"))


@pytest.fixture
def inputs(tmp_path):
    """A planted change, and three parcels in degrees."""
    before, after, _ = planted_pair()
    source = ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "parcels.gpkg"))
    layer = source.CreateLayer("parcels", crs(4326), ogr.wkbPolygon)
    for columns in STRIPS:
        (west, east), north, south = UTM[0] + np.array(columns), UTM[3], UTM[3] - 200
        ring = f"{west} {north}, {east} {north}, {east} {south}, {west} {south}, {west} {north}"
        shape = ogr.CreateGeometryFromWkt(f"POLYGON (({ring}))")
        shape.Transform(osr.CoordinateTransformation(crs(32633), crs(4326)))
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape)
        layer.CreateFeature(feature)
    images = {"BEFORE": write(tmp_path / "before.tif", before), "AFTER": write(tmp_path / "after.tif", after)}
    return {**images, "PARCELS": str(tmp_path / "parcels.gpkg")}


def test_the_changed_area_is_shared_out_among_the_parcels(profile, inputs, tmp_path):
    outputs = {"detect:Regions": tmp_path / "regions.gpkg", "total:Totals": tmp_path / "totals.gpkg"}
    profile.run(profile.plugin / "workflows" / PARCELS, **inputs, **outputs)
    totals = [parcel["changed_m2"] for parcel in features(outputs["total:Totals"])]
    assert totals == pytest.approx([0, 1800, 1800], rel=0.3)
    assert sum(totals) == pytest.approx(sum(row["area_m2"] for row in features(outputs["detect:Regions"])), rel=1e-4)


def test_a_shifted_pair_is_aligned_detected_and_assessed(profile, tmp_path):
    before, after, truth = planted_pair((256, 256))
    moved = (UTM[0] + 6, *UTM[1:])
    outputs = {"align:Aligned": "TEMPORARY_OUTPUT", "detect:Change": tmp_path / "change.tif"}
    outputs |= {"assess:Report": tmp_path / "report.html", "assess:Confusion": tmp_path / "confusion.tif"}
    profile.run(
        profile.plugin / "workflows" / ASSESS,
        BEFORE=write(tmp_path / "before.tif", before),
        AFTER=write(tmp_path / "after.tif", after, moved),
        REFERENCE=write(tmp_path / "truth.tif", truth.astype("u1")),
        **outputs,
    )
    found = read(tmp_path / "change.tif") == 1
    assert f1(found, truth) > 0.7
    assert np.array_equal(read(tmp_path / "confusion.tif") == 1, found & truth)
    assert "AUC" in (tmp_path / "report.html").read_text()


def test_without_change_every_parcel_gets_zero_and_outputs_keep_the_models_names(qgis_app, inputs):
    import processing

    model, context, project = QgsProcessingModelAlgorithm(), QgsProcessingContext(), QgsProject()
    assert model.fromFile(str(workflows.FOLDER / PARCELS))
    regions, totals = model.destinationParameterDefinitions()
    outputs = {
        each.name(): QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project) for each in (regions, totals)
    }
    parameters = {**inputs, "AFTER": inputs["BEFORE"], **outputs}
    results = processing.run(model, parameters, lambda *_: None, QgsProcessingFeedback(), context)
    assert [parcel["changed_m2"] for parcel in context.getMapLayer(results[totals.name()]).getFeatures()] == [0, 0, 0]
    assert {details.name for details in context.layersToLoadOnCompletion().values()} == {"Regions", "Totals"}


@pytest.mark.parametrize("processing_loads_later", [False, True])
def test_the_toolbox_lists_them_until_the_plugin_is_unloaded(qgis_app, processing_loads_later):
    from processing.gui.RenderingStyles import RenderingStyles

    registry = QgsApplication.processingRegistry()
    models = registry.providerById("model")
    if processing_loads_later:
        models = type(models)()
        registry.removeProvider("model")
    workflows.show()
    if processing_loads_later:
        registry.addProvider(models)
    assert len(models.algorithms()) == 2
    models.refreshAlgorithms()
    assert [model.group() for model in models.algorithms()] == ["ChangeScope examples"] * 2
    assert [model.validate() for model in models.algorithms()] == [(True, [])] * 2
    style = RenderingStyles.getStyle("model:Changed area per parcel", "total:Totals")
    parcels = QgsVectorLayer("Polygon?crs=EPSG:32633&field=changed_m2:double", "", "memory")
    assert parcels.loadNamedStyle(style)[1]
    lines = [symbol.symbolLayer(0).layerType() for symbol in parcels.renderer().symbols(QgsRenderContext())]
    assert lines == ["SimpleLine"] * 2  # no fill hides the imagery
    workflows.hide()
    assert not models.algorithms()
    workflows.hide()
