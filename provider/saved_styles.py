"""Stores a result's style with its file, so that it reopens as it was first shown."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from qgis.core import QgsMapLayer, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

STYLE_NAME = "ChangeScope"
SIGNATURE = b"<!-- ChangeScope replaces this style when it replaces the layer. -->\n"  # QGIS drops it on saving


def save_style(layer: QgsMapLayer) -> None:
    """A style that the user saved stays. So does the result, if its style cannot be written."""
    path = Path(layer.source().partition("|")[0])
    if path.suffix.lower() == ".gpkg":
        if isinstance(layer, QgsVectorLayer) and layer.listStylesInDatabase()[0] <= 0:
            layer.saveStyleToDatabase(STYLE_NAME, "", True, "")
        return
    document, sidecar = QDomDocument(), path.with_suffix(".qml")
    layer.exportNamedStyle(document)
    with suppress(OSError):
        if not sidecar.exists() or sidecar.read_bytes().endswith(SIGNATURE):
            sidecar.write_bytes(bytes(document.toByteArray()) + SIGNATURE)
