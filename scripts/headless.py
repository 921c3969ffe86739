"""Starts QGIS without a window, for the scripts that describe the algorithms."""

import os
import sys
import tempfile
from collections.abc import Callable

from qgis.core import QgsApplication, QgsProcessingAlgorithm

import changescope


def algorithms() -> list[QgsProcessingAlgorithm]:
    """The provider's, in the toolbox's order."""
    found = QgsApplication.processingRegistry().providerById("changescope").algorithms()
    return sorted(found, key=lambda algorithm: (algorithm.group(), algorithm.displayName()))


def run_with_qgis(main: Callable[[], int]) -> None:
    """Call `main` with the plugin loaded, and exit with its status."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as profile:
        os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile
        app = QgsApplication([], False)
        app.initQgis()
        plugin = changescope.classFactory(None)
        plugin.initProcessing()
        status = main()
    sys.stdout.flush()
    os._exit(status)  # QGIS can crash while the interpreter shuts down
