"""The panel's map tools, and how it borrows the map for one."""

from __future__ import annotations

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool, QgsMapToolPan, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QAbstractButton, QApplication

from ..region_style import CASING


def reprojected(
    shape: QgsGeometry, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> QgsGeometry:
    """Empty if it has no place in `target`."""
    moved = QgsGeometry(shape)
    try:
        moved.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
    except QgsCsException:
        return QgsGeometry()
    return moved


class Marker:
    """An outline on the map, in the map's CRS. It is there only between `show` and `hide`."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self._band: QgsRubberBand | None = None

    def show(self, shape: QgsGeometry) -> None:
        if self._band is None:
            self._band = QgsRubberBand(self._canvas, QgsWkbTypes.GeometryType.PolygonGeometry)
            self._band.setFillColor(QColor(0, 0, 0, 0))
            self._band.setStrokeColor(QColor("white"))
            self._band.setSecondaryStrokeColor(CASING)
            self._band.setWidth(2)
        self._band.setToGeometry(shape, None)

    def hide(self) -> None:
        band, self._band = self._band, None
        if band is not None and not sip.isdeleted(band):
            self._canvas.scene().removeItem(band)
            sip.delete(band)


class SwipeTool(QgsMapToolPan):
    """The divider follows the pointer, and dragging still pans."""

    swiped = pyqtSignal(float)

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        super().canvasMoveEvent(event)
        self.swiped.emit(min(max(event.pixelPoint().x() / self.canvas().viewport().width(), 0), 1))


class OutlineTool(QgsMapTool):
    """A click gives a point, and a drag the polygon that it traces. Both are in the map's CRS."""

    clicked = pyqtSignal(QgsPointXY)
    traced = pyqtSignal(QgsGeometry)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self._trace: list[QgsPointXY] = []
        self._start, self._is_drag = QPoint(), False
        self._marker = Marker(canvas)

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._trace, self._start, self._is_drag = [event.mapPoint()], event.pixelPoint(), False

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._trace:
            self._is_drag |= (event.pixelPoint() - self._start).manhattanLength() >= QApplication.startDragDistance()
            self._trace.append(event.mapPoint())
            self._marker.show(QgsGeometry.fromPolygonXY([self._trace]))

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        trace, self._trace = self._trace, []
        self._marker.hide()
        if trace and not self._is_drag:
            self.clicked.emit(trace[0])
        elif len(trace) > 2:
            shape = QgsGeometry.fromPolygonXY([trace]).simplify(self.canvas().mapUnitsPerPixel()).makeValid()
            self.traced.emit(shape.buffer(0, 1))  # only what it encloses

    def deactivate(self) -> None:
        self._trace = []
        self._marker.hide()
        super().deactivate()


class ToolSwitch(QObject):
    """Ties a map tool to a checkable button. Switched off, it gives the map back to the tool that had it."""

    def __init__(self, tool: QgsMapTool, button: QAbstractButton) -> None:
        super().__init__(button)
        self._tool, self._button, self._canvas = tool, button, tool.canvas()
        self._earlier: QgsMapTool | None = None
        tool.setParent(self)  # the canvas would keep it after the plugin is gone
        button.setCheckable(True)
        button.toggled.connect(self._switch)
        self._canvas.mapToolSet.connect(self._replaced)

    def _switch(self, is_on: bool) -> None:
        if is_on:
            earlier = self._canvas.mapTool()
            other = earlier.parent() if earlier is not None else None
            self._earlier = other._earlier if isinstance(other, ToolSwitch) else earlier
            self._canvas.setMapTool(self._tool)
        elif self._canvas.mapTool() is self._tool:
            if self._earlier is not None and not sip.isdeleted(self._earlier):
                self._canvas.setMapTool(self._earlier)
            else:
                self._canvas.unsetMapTool(self._tool)

    def _replaced(self, tool: QgsMapTool, _earlier: QgsMapTool) -> None:
        if tool is not self._tool:
            self._button.setChecked(False)
