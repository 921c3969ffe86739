"""Lists the example workflows under Models in the toolbox, without copying anything into the profile."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

FOLDER = Path(__file__).resolve().parents[1] / "workflows"
OUTPUT_STYLES = {"changed_area_per_parcel": ("total:Totals", "changed_parcels.qml")}


def show() -> None:
    QgsApplication.processingRegistry().providerAdded.connect(_attach)  # at start-up, Processing loads after us
    _attach("model")


def hide() -> None:
    registry = QgsApplication.processingRegistry()
    with suppress(TypeError):  # never shown, as under qgis_process
        registry.providerAdded.disconnect(_attach)
        if models := registry.providerById("model"):
            models.algorithmsLoaded.disconnect(_add)
            models.refreshAlgorithms()


def _attach(provider_id: str) -> None:
    if provider_id == "model" and (models := QgsApplication.processingRegistry().providerById("model")):
        models.algorithmsLoaded.connect(_add)  # each refresh forgets them
        _add()


def _add() -> None:
    from processing.gui.RenderingStyles import RenderingStyles  # it is here by now, since the models are

    models = QgsApplication.processingRegistry().providerById("model")
    added = False
    for path in sorted(FOLDER.glob("*.model3")):
        model = QgsProcessingModelAlgorithm()
        if model.fromFile(str(path)) and not models.algorithm(model.name()):  # the user's own copy wins
            model.setSourceFilePath(str(path))
            added |= models.addAlgorithm(model)
            if path.stem in OUTPUT_STYLES:
                output, style = OUTPUT_STYLES[path.stem]
                RenderingStyles.styles.setdefault(model.id(), {})[output] = str(FOLDER / style)
    if added:
        models.algorithmsLoaded.emit()  # the toolbox has already redrawn itself without them
