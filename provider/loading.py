"""Names, styles and stacks results as QGIS loads them."""

from __future__ import annotations

import itertools

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayerTree,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

from .styles import STYLES

_serial_numbers = itertools.count()
_heights: dict[str, tuple[int, int]] = {}  # by layer id: the kind's place in STYLES, then the newest on top


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, kind: str) -> None:
        super().__init__()
        self._style, self._height = STYLES[kind], (list(STYLES).index(kind), next(_serial_numbers))

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self._style(layer)
        layer.triggerRepaint()
        layer_id = layer.id()
        _heights[layer_id] = self._height
        QTimer.singleShot(0, lambda: _stack(layer_id))  # newer versions of QGIS fill the layer panel afterwards


_stylers: list[_Styler] = []  # QGIS calls a post-processor only while Python holds it too


def style_on_load(context: QgsProcessingContext, path: str, kind: str, title: str) -> None:
    """Name and style the result at `path`, if it is to be loaded. `kind` is a key of STYLES."""
    if not path or not context.willLoadLayerOnCompletion(path):
        return
    styler = _Styler(kind)
    _stylers[:] = [*(other for other in _stylers if not sip.isdeleted(other)), styler]
    details = context.layerToLoadOnCompletionDetails(path)
    details.name = title
    details.setPostProcessor(styler)


def forget_undefined_crs(context: QgsProcessingContext) -> None:
    """A GeoPackage cannot say "no CRS", and QGIS shows an error on adding a layer with its placeholder."""
    for path, details in context.layersToLoadOnCompletion().items():
        if isinstance(details.postProcessor(), _Styler) and path.partition("|")[0].lower().endswith(".gpkg"):
            layer = QgsProcessingUtils.mapLayerFromString(path, context)  # the context keeps it for loading
            if layer is not None and "undefined cartesian" in layer.crs().toWkt().lower():
                layer.setCrs(QgsCoordinateReferenceSystem())


def _stack(layer_id: str) -> None:
    """Move a result to the top of its group, under the results that belong above it.

    QGIS loads results in no set order, next to the selected layer, where an image may hide them.
    """
    node = QgsProject.instance().layerTreeRoot().findLayer(layer_id)
    if node is None:
        return
    group = node.parent()
    ids = [sibling.layerId() if QgsLayerTree.isLayer(sibling) else "" for sibling in group.children()]
    lower = (index for index, other in enumerate(ids) if _heights.get(other, (-1, -1)) < _heights[layer_id])
    place = next(lower, len(ids))
    if place != ids.index(layer_id) + 1:
        group.insertChildNode(place, node.clone())
        group.removeChildNode(node)
