"""Chooses the ground to compare: all of it, the map's view, a traced outline, or a layer's polygons."""

from __future__ import annotations

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QComboBox

from ...engine.errors import InputError
from ...engine.staging import unwritable
from ..loading import IMAGES_KEY
from .map_tools import Marker, OutlineTool, ToolSwitch, reprojected
from .widgets import button, narrow, refill

EVERYWHERE, VIEW, TRACED = "everywhere", "view", "traced"  # any other choice is a layer's id


class AreaChooser(QObject):
    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._marker = canvas, Marker(canvas)
        self._traced: tuple[QgsGeometry, QgsCoordinateReferenceSystem] | None = None
        self.choice = narrow(QComboBox())
        self.choice.setToolTip("Of a polygon layer, the selected polygons count, or else all.")
        self.trace = button("", "mActionSelectFreehand.svg", "Drag around the area on the map")
        self.trace.setAccessibleName("Trace an area on the map")
        tool = OutlineTool(canvas)
        tool.traced.connect(self._keep)
        ToolSwitch(tool, self.trace)
        self.choice.activated.connect(self.show_on_map)

    def refresh(self, chosen: str | None = None) -> None:
        entries: list[tuple[str, object]] = [("Everywhere", EVERYWHERE), ("What the map shows", VIEW)]
        entries += [("The area that I traced", TRACED)] if self._traced else []
        entries += [
            (f"Inside {layer.name()}", layer.id())
            for layer in QgsProject.instance().mapLayers().values()
            if isinstance(layer, QgsVectorLayer)
            and layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
            and not layer.customProperty(IMAGES_KEY)
        ]
        refill(self.choice, entries, chosen or self.choice.currentData())

    def shape(self, crs: QgsCoordinateReferenceSystem) -> QgsGeometry | None:
        """In `crs`. None is everywhere."""
        chosen, map_crs = self.choice.currentData(), self._canvas.mapSettings().destinationCrs()
        if chosen == VIEW:
            view = reprojected(QgsGeometry.fromRect(self._canvas.extent()).densifyByCount(8), map_crs, crs)
            shape = QgsGeometry.fromRect(view.boundingBox())
        elif chosen == TRACED and self._traced:
            shape = reprojected(*self._traced, crs)
        elif (layer := QgsProject.instance().mapLayer(chosen or "")) is not None:
            features = layer.getSelectedFeatures() if layer.selectedFeatureCount() else layer.getFeatures()
            union = QgsGeometry.unaryUnion([each.geometry().makeValid() for each in features if each.hasGeometry()])
            shape = reprojected(union, layer.crs(), crs)
        else:
            return None
        if not shape.area() > 0:
            raise InputError("The area has no polygon on the images: choose another.")
        return shape

    def show_on_map(self) -> None:
        if self._traced and self.choice.currentData() == TRACED:
            self._marker.show(reprojected(*self._traced, self._canvas.mapSettings().destinationCrs()))
        else:
            self._marker.hide()

    def leave_map(self) -> None:
        self.trace.setChecked(False)
        self._marker.hide()

    def forget(self) -> None:
        self._traced = None
        self.leave_map()
        self.refresh(EVERYWHERE)

    def _keep(self, shape: QgsGeometry) -> None:
        self._traced = shape, self._canvas.mapSettings().destinationCrs()
        self.trace.setChecked(False)
        self.refresh(TRACED)
        self.show_on_map()


def write_outside(shape: QgsGeometry, crs: QgsCoordinateReferenceSystem, path: str) -> None:
    """The ground around `shape` and in its holes, for a detector to ignore. A rectangle needs no file."""
    box = shape.boundingBox()
    if shape.area() > 0.9999 * box.area():
        return
    layer, feature = QgsVectorLayer("MultiPolygon?crs=EPSG:4326", "outside", "memory"), QgsFeature()
    layer.setCrs(crs)
    feature.setGeometry(QgsGeometry.fromRect(box.scaled(1.5)).difference(shape))
    layer.dataProvider().addFeature(feature)
    write_layer(layer, path)


def write_layer(layer: QgsVectorLayer, path: str) -> None:
    options = QgsVectorFileWriter.SaveVectorOptions()
    outcome = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, QgsProject.instance().transformContext(), options)
    if outcome[0] != QgsVectorFileWriter.WriterError.NoError:
        raise unwritable(path, outcome[1])
