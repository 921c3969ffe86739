"""One date's picture of the current region."""

from __future__ import annotations

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen, QResizeEvent, QWheelEvent
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ..region_style import CASING
from .rendering import Rendering

WHEEL_NOTCH = 120


class CloseUp(QWidget):
    """Not a QgsMapCanvas: QGIS would take that for one of the user's map views, and save it in the project."""

    zoomed = pyqtSignal(float)  # notches of the wheel

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setToolTip("Turn the mouse wheel to zoom.")
        self.setMinimumSize(110, 110)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.picture = QImage()
        self._settings = QgsMapSettings()
        self._shown: tuple[object, ...] = ()
        self._outline, self._colour = QgsGeometry(), QColor()
        self._rendering = Rendering(self)
        self._rendering.drawn.connect(self._show)

    def sizeHint(self) -> QSize:
        return QSize(180, 180)

    def show_ground(self, layer: QgsRasterLayer, extent: QgsRectangle, crs: QgsCoordinateReferenceSystem) -> None:
        if self._shown != (layer.id(), extent, crs):
            self._shown = layer.id(), extent, crs
            self._settings.setLayers([layer])
            self._settings.setDestinationCrs(crs)
            self._settings.setTransformContext(QgsProject.instance().transformContext())
            self._settings.setExtent(extent)
            self._draw()

    def show_outline(self, outline: QgsGeometry, colour: QColor) -> None:
        self._outline, self._colour = outline, colour
        self.update()

    def clear(self) -> None:
        self._rendering.stop()
        self._shown, self._outline = (), QgsGeometry()
        self._show(QImage())

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.setMaximumHeight(max(round(1.25 * self.width()), self.minimumHeight()))
        if self._shown:
            self._draw()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.zoomed.emit(event.angleDelta().y() / WHEEL_NOTCH)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self.palette().mid())
            painter.drawImage(self.rect(), self.picture)
            if self._shown and not self._outline.isEmpty():
                outline = QgsGeometry(self._outline)
                outline.mapToPixel(self._settings.mapToPixel())
                path = outline.constGet().asQPainterPath()
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                for colour, width in ((CASING, 3), (self._colour, 1.5)):
                    painter.strokePath(path, QPen(colour, width, join=Qt.PenJoinStyle.RoundJoin))

    def _draw(self) -> None:
        self._settings.setOutputSize(self.size())
        self._settings.setDevicePixelRatio(self.devicePixelRatioF())
        self._settings.setBackgroundColor(self.palette().mid().color())
        self._show(QImage())  # never the last region's picture under this one's outline
        self._rendering.draw(self._settings)

    def _show(self, picture: QImage) -> None:
        self.picture = picture
        self.update()
