"""Reports the Python packages that are missing, and installs them when asked."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingOutputBoolean,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFile,
)

from ..engine.errors import MissingPackageError
from .base import Algorithm
from .run_context import RunContext


class DependenciesAlgorithm(Algorithm):
    identifier = "dependencies"
    title = "Check or install packages"
    section = "start"
    keywords = "dependencies, install, pip, setup, missing, OpenCV, ONNX Runtime, PyTorch, Dask"
    help_text = (
        "Checks for the Python packages that ChangeScope needs, and installs them if you ask.\n"
        "Use it once after installing the plugin: leave 'Install what is missing' ticked, and run. That fetches OpenCV "
        "(about 50 MB), which is all that detection needs, and ONNX Runtime, which makes it faster.\n"
        "The packages go into your QGIS profile. No administrator is needed, and QGIS's own files stay as they are."
    )
    packages = ()

    def declare(self) -> None:
        install = QgsProcessingParameterBoolean("INSTALL", "Install what is missing", False)
        install.setGuiDefaultValueOverride(True)  # scripts must still ask before anything is downloaded
        self.add(
            install,
            "Downloads the packages with pip. Unticked, the run only reports, and uses no network.",
        )
        speed = QgsProcessingParameterBoolean("ONNXRUNTIME", "Also ONNX Runtime, to detect faster", False)
        speed.setGuiDefaultValueOverride(True)
        self.add(speed, "About 20 MB. It runs the networks twice as fast as OpenCV, with the same results.")
        self.add(
            QgsProcessingParameterBoolean("PYTORCH", "Also PyTorch, to train your own models", False),
            "Detection never needs it. Some hundred MB on Windows and macOS, and several GB on Linux.",
        )
        self.add(
            QgsProcessingParameterBoolean("DASK", "Also Dask, to run on a cluster", False),
            "Needed only if you name a Dask scheduler.",
        )
        self.add(
            QgsProcessingParameterFile(
                "WHEELS", "Folder of wheels", QgsProcessingParameterFile.Behavior.Folder, optional=True
            ),
            "For a computer without internet: install from the .whl files in this folder, and download nothing.",
            advanced=True,
        )
        self.addOutput(QgsProcessingOutputBoolean("READY", "Everything asked for works"))
        self.addOutput(QgsProcessingOutputString("MISSING", "What is missing"))

    def execute(self, context: RunContext) -> dict[str, Any]:
        optional = {"speed": "ONNXRUNTIME", "train": "PYTORCH", "cluster": "DASK"}
        groups = ["core", *(group for group, name in optional.items() if context.boolean(name))]
        if context.boolean("INSTALL"):
            wheels = Path(context.file("WHEELS")) if context.given("WHEELS") else None
            self.provider().install([group for group in groups if group != "speed"], wheels, context.feedback)
            try:
                self.provider().install([group for group in groups if group == "speed"], wheels, context.feedback)
            except MissingPackageError as error:  # it has no wheel for some systems, and must not cost them OpenCV
                context.feedback.warn(f"Detection will work without ONNX Runtime, but more slowly. {error}")
                groups.remove("speed")
        lacking = self.provider().check(groups, context.feedback)
        return {"READY": not lacking, "MISSING": ", ".join(lacking)}
