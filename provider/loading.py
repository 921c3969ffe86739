"""Names, styles and groups results as QGIS loads them."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

from ..algorithms.destinations import ResultLayer
from .region_style import unfold_legend
from .saved_styles import save_style
from .styles import STYLES, VECTOR_STYLES

IMAGES_KEY = "changescope/images"  # a layer's property, which also marks it as a result


@dataclass
class _Run:
    """The layers that one run loads."""

    title: str
    results: Sequence[ResultLayer]
    images: Sequence[str]  # the ids of the layers that it compared
    suffix: str | None = None  # tells its layers from an earlier run's
    heights: dict[str, int] = field(default_factory=dict)  # by layer id: the style's place in STYLES

    def adopt(self, layer: QgsMapLayer, style: str) -> None:
        if self.suffix is None:
            self.suffix = free_suffix(self.title, [each.title for each in self.results], but=self._loaded(layer))
        layer.setName(layer.name() + self.suffix)
        if style != "image":
            layer.setCustomProperty(IMAGES_KEY, list(self.images))
        self.heights[layer.id()] = list(STYLES).index(style)
        QTimer.singleShot(0, self._gather)  # newer versions of QGIS fill the layer panel afterwards

    def _loaded(self, first: QgsMapLayer) -> list[QgsMapLayer]:
        """QGIS 3.44 adds all of a run's layers to the project before it hands over the first."""
        own = {(_file(result.path), result.title) for result in self.results}
        layers = QgsProject.instance().mapLayers().values()
        return [first, *(layer for layer in layers if (_file(layer.source()), layer.name()) in own)]

    def _gather(self) -> None:
        """QGIS loads results in no set order, next to the selected layer, where an image may hide them."""
        root = QgsProject.instance().layerTreeRoot()
        nodes = list(filter(None, map(root.findLayer, sorted(self.heights, key=self.heights.__getitem__))))
        self.heights.clear()
        if not nodes:
            return
        parent = nodes[0].parent()  # Processing may be set to load into a group
        group = parent.findGroup(f"{self.title}{self.suffix}") or parent.insertGroup(0, f"{self.title}{self.suffix}")
        for node in nodes:
            unfold_legend(moved := node.clone())
            group.insertChildNode(0, moved)
            node.parent().removeChildNode(node)


def _file(source: str) -> str:
    return os.path.normpath(source.partition("|")[0])


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str, run: _Run) -> None:
        super().__init__()
        self._style, self._run = style, run

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        STYLES[self._style](layer)
        layer.triggerRepaint()
        self._run.adopt(layer, self._style)


_stylers: list[_Styler] = []  # QGIS calls a post-processor only while Python holds it too


def style_on_load(
    context: QgsProcessingContext, results: Sequence[ResultLayer], title: str, images: Sequence[QgsMapLayer]
) -> None:
    """Name, style and group the results that are to be loaded. The group is named after `images`, if any."""
    loaded = [result for result in results if context.willLoadLayerOnCompletion(result.path)]
    run = _Run(group_title(images) or title, loaded, [image.id() for image in images])
    _stylers[:] = [styler for styler in _stylers if not sip.isdeleted(styler)]
    for result in loaded:
        _stylers.append(styler := _Styler(result.style, run))
        details = context.layerToLoadOnCompletionDetails(result.path)
        details.name = result.title
        details.setPostProcessor(styler)


def group_title(images: Sequence[QgsMapLayer]) -> str:
    return " → ".join(image.name() for image in images)


def free_suffix(group: str, names: Sequence[str], but: Sequence[QgsMapLayer] = ()) -> str:
    """Nothing, or " 2", " 3" and so on: the first that no group or layer of the project has after these names."""
    project = QgsProject.instance()
    taken = {layer.name() for layer in project.mapLayers().values() if layer not in but}
    suffixes = itertools.chain([""], (f" {number}" for number in itertools.count(2)))
    root: QgsLayerTreeGroup = project.layerTreeRoot()
    return next(end for end in suffixes if not root.findGroup(group + end) and taken.isdisjoint(n + end for n in names))


def save_styles(context: QgsProcessingContext, results: Sequence[ResultLayer]) -> None:
    """Of the regions, and of whatever else is shown, unless it is temporary. A script's rasters get no extra files."""
    temporary = os.path.normpath(QgsProcessingUtils.tempFolder())
    stems = [os.path.splitext(result.path)[0] for result in results if ".gpkg" not in result.path.lower()]
    for result in results:
        wanted = result.style == "regions" or (
            result.style != "image" and context.willLoadLayerOnCompletion(result.path)
        )
        shares_sidecar = ".gpkg" not in result.path.lower() and stems.count(os.path.splitext(result.path)[0]) > 1
        if wanted and not shares_sidecar and not os.path.normpath(result.path).startswith(temporary):
            layer = styled_layer(result)
            if layer.isValid():
                save_style(layer)


def styled_layer(result: ResultLayer) -> QgsMapLayer:
    """Not in the project. It may be invalid."""
    layer_class = QgsVectorLayer if result.style in VECTOR_STYLES else QgsRasterLayer
    options = layer_class.LayerOptions(False)  # without its saved style
    options.skipCrsValidation = True
    layer = layer_class(result.path, result.title, "ogr" if layer_class is QgsVectorLayer else "gdal", options)
    if layer.isValid():
        _forget_undefined_crs(layer)
        STYLES[result.style](layer)
    return layer


def forget_undefined_crs(context: QgsProcessingContext) -> None:
    """Of the results that are about to be loaded."""
    for path, details in context.layersToLoadOnCompletion().items():
        if isinstance(details.postProcessor(), _Styler) and path.partition("|")[0].lower().endswith(".gpkg"):
            layer = QgsProcessingUtils.mapLayerFromString(path, context)  # the context keeps it for loading
            if layer is not None:
                _forget_undefined_crs(layer)


def _forget_undefined_crs(layer: QgsMapLayer) -> None:
    """A GeoPackage cannot say "no CRS", and QGIS shows an error on adding a layer with its placeholder."""
    if "undefined cartesian" in layer.crs().toWkt().lower():
        layer.setCrs(QgsCoordinateReferenceSystem())
