"""The choice of a paper's own settings."""

import json

import numpy as np
import pytest
from osgeo import gdal
from support import Recorder, planted_pair, write

from changescope.engine.methods.gradient import Gradient
from changescope.engine.methods.presets import PublishedMethod
from changescope.engine.methods.registry import METHODS

PUBLISHED = [method for method in METHODS if issubclass(method, PublishedMethod)]


@pytest.mark.parametrize("method", PUBLISHED)
def test_the_papers_values_are_valid_and_each_one_that_differs_is_logged(method):
    defaults, published, said = method(), method(preset="paper"), Recorder()
    assert published.as_dict() == {**method(**method.paper_settings).as_dict(), "preset": "paper"}
    defaults.log_preset(said)
    assert not said.lines
    published.log_preset(said)
    for name, value in method.paper_settings.items():
        assert any(f" {name.upper()} is" in line for line in said.lines) == (value != getattr(defaults, name))
    assert not said.warnings


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_saved_model_that_lacks_the_choice_is_still_valid(qgis_app, method):
    from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingModelChildAlgorithm

    model, step = QgsProcessingModelAlgorithm(), QgsProcessingModelChildAlgorithm(f"changescope:{method.name}")
    _, issues = model.validateChildAlgorithm(model.addChildAlgorithm(step))
    assert any("AFTER" in issue for issue in issues) and not any("PRESET" in issue for issue in issues)


def test_a_value_that_the_paper_leaves_open_stays():
    assert Gradient(preset="paper", angles=2).angles == 2


def test_an_overridden_choice_gets_a_warning_and_the_result_records_what_ran(run, tmp_path):
    before, after, _ = planted_pair((64, 64), np.s_[20:40, 20:40])
    images = {"BEFORE": write(tmp_path / "a.tif", before), "AFTER": write(tmp_path / "b.tif", after)}
    run("gradient", **images, OUTPUT=tmp_path / "m.tif", ALIGN=0, PRESET=1, EPSILON=0.01, ANGLES=1)
    assert "EPSILON is 1, in place of 0.01." in run.log and "WINDOW_STEP is 1, in place of 2." in run.log
    recorded = json.loads(gdal.Open(str(tmp_path / "m.tif")).GetMetadataItem("CHANGESCOPE_SETTINGS"))
    assert (recorded["preset"], recorded["epsilon"], recorded["window_step"]) == ("paper", 1, 1)
    Gradient(preset="paper", epsilon=0.01).log_preset(said := Recorder())
    assert ["EPSILON" in warning for warning in said.warnings] == [True]
