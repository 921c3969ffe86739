"""Lists the example workflows under Models in the toolbox, without copying anything into the profile."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

FOLDER = Path(__file__).resolve().parents[1] / "workflows"


def show() -> None:
    if models := QgsApplication.processingRegistry().providerById("model"):
        models.algorithmsLoaded.connect(_add)  # each refresh forgets them
        _add()


def hide() -> None:
    if models := QgsApplication.processingRegistry().providerById("model"):
        try:
            models.algorithmsLoaded.disconnect(_add)
        except TypeError:  # never shown, as under qgis_process
            return
        models.refreshAlgorithms()


def _add() -> None:
    models = QgsApplication.processingRegistry().providerById("model")
    added = False
    for path in sorted(FOLDER.glob("*.model3")):
        model = QgsProcessingModelAlgorithm()
        if model.fromFile(str(path)) and not models.algorithm(model.name()):  # the user's own copy wins
            model.setSourceFilePath(str(path))
            added |= models.addAlgorithm(model)
    if added:
        models.algorithmsLoaded.emit()  # the toolbox has already redrawn itself without them
