"""The formats that the dialogs offer, and unloading the plugin while it works."""

import os
import subprocess
import sys

import pytest
from destinations import score_raster
from qgis.core import QgsApplication, QgsProcessingContext
from support import ROOT, features

from changescope.engine.raster.outputs.formats import RASTER_FORMATS, VECTOR_FORMATS


@pytest.mark.parametrize(
    ("name", "formats", "typed", "refused"),
    [("OUTPUT", RASTER_FORMATS, "x.png", "x.mbtiles"), ("REGIONS", VECTOR_FORMATS, "x.gpkg|layername=a", "x.dxf")],
)
def test_the_dialog_offers_only_formats_that_hold_the_result(qgis_app, tmp_path, name, formats, typed, refused):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("changescope:regions")
    parameter, context = algorithm.parameterDefinition(name), QgsProcessingContext()
    offered = [each.split(")")[0] for each in parameter.createFileFilter().split("(*.")[1:] if each[0] != "*"]
    assert offered == [extension for extension, each in formats.items() if each.offered]
    assert parameter.defaultFileExtension() == offered[0]
    assert parameter.isSupportedOutputValue(str(tmp_path / typed), context)[0]
    assert not parameter.isSupportedOutputValue(str(tmp_path / refused), context)[0]


UPGRADE = """
import gc, os, sys, threading, time
from qgis import utils
from qgis.core import *

app = QgsApplication([], False)
app.initQgis()
score, folder = sys.argv[1:]
sys.path.insert(0, folder)
utils.plugin_paths = [folder]
utils.updateAvailablePlugins()

def load():
    assert utils.loadPlugin("changescope") and utils.startProcessingPlugin("changescope")
    return app.processingRegistry().createAlgorithmById("changescope:regions")

class Paused(QgsProcessingFeedback):
    begun, resume = threading.Event(), threading.Event()

    def pushInfo(self, message):
        self.begun.set()
        self.resume.wait()

def wait_for(condition):
    while not condition():
        app.processEvents()
        time.sleep(0.002)

in_dialog, context, feedback, outcome = load(), QgsProcessingContext(), Paused(), []
regions = QgsProcessingOutputLayerDefinition(folder + "/r.gpkg", QgsProject.instance())
parameters = {"SCORE": score, "THRESHOLD": 2.5, "OUTPUT": "TEMPORARY_OUTPUT", "REGIONS": regions}
task = QgsProcessingAlgRunnerTask(in_dialog, parameters, context, feedback)
task.executed.connect(lambda done, results: outcome.append(done))
app.taskManager().addTask(task)
wait_for(feedback.begun.is_set)
assert utils.unloadPlugin("changescope") and not app.processingRegistry().providerById("changescope")
gc.collect()
feedback.resume.set()
wait_for(lambda: outcome)
print(outcome[0], [each.name for each in context.layersToLoadOnCompletion().values()], in_dialog.id())
for algorithm in in_dialog, load():
    print(algorithm.run(parameters, QgsProcessingContext(), feedback)[0]["REGION_COUNT"], flush=True)
os._exit(0)
"""


def test_a_run_and_its_dialog_outlive_an_upgrade_of_the_plugin(tmp_path):
    (tmp_path / "changescope").symlink_to(ROOT)
    command = [sys.executable, "-c", UPGRADE, score_raster(tmp_path), str(tmp_path)]
    environment = {**os.environ, "MALLOC_PERTURB_": "165"}  # so that freed memory is never used unnoticed
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.stdout.splitlines() == ["True ['Changed regions'] changescope:regions", "3", "3"], done.stderr
    assert len(features(tmp_path / "r.gpkg")) == 3
