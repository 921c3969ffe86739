"""Pictures laid over the map, which leave the project's layers as they are."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qgis.core import QgsMapLayer, QgsMapSettings
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen

from .rendering import Rendering

UNDER_RUBBER_BANDS = -5  # the map itself is at -10
CAPTION_MARGIN = 8


class _Curtain(QgsMapCanvasItem):
    """The first picture left of `split`, a share of the width, and the last one right of it."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.setZValue(UNDER_RUBBER_BANDS)
        self.pictures: list[QImage] = []
        self.captions: Sequence[str] = ()
        self.split = 0.0
        self.frame = QRectF()

    def boundingRect(self) -> QRectF:
        return self.frame

    def updatePosition(self) -> None:
        """It is drawn anew for each view of the map."""

    def paint(self, painter: QPainter, *_: object) -> None:
        frame, edge = self.frame, self.split * self.frame.width()
        sides = QRectF(0, 0, edge, frame.height()), QRectF(edge, 0, frame.width() - edge, frame.height())
        for index, side in zip((0, -1), sides):
            if side.width() and self.pictures and not self.pictures[index].isNull():
                painter.save()
                painter.setClipRect(side)
                painter.drawImage(frame, self.pictures[index])
                if self.captions:
                    self._caption(painter, self.captions[index], is_right=bool(index) and edge > 0)
                painter.restore()
        if 0 < self.split < 1:
            painter.setPen(QPen(QColor("white"), 2))
            painter.drawLine(QPointF(edge, 0), QPointF(edge, frame.height()))

    def _caption(self, painter: QPainter, text: str, *, is_right: bool) -> None:
        box = QRectF(painter.fontMetrics().boundingRect(text)).adjusted(-6, -3, 6, 3)
        left = self.frame.width() - box.width() - CAPTION_MARGIN if is_right else CAPTION_MARGIN
        box.moveTopLeft(QPointF(left, CAPTION_MARGIN))
        painter.fillRect(box, QColor(0, 0, 0, 180))
        painter.setPen(QColor("white"))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


class Overlay(QObject):
    """It is on the map only between `show` and `hide`."""

    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self._curtain: _Curtain | None = None
        self._stacks: Sequence[Sequence[QgsMapLayer]] = ()
        self._renderings = [Rendering(self), Rendering(self)]
        for index, rendering in enumerate(self._renderings):
            rendering.drawn.connect(partial(self._drawn, index))
        canvas.extentsChanged.connect(self._moved)
        canvas.destinationCrsChanged.connect(self._moved)

    def show(self, stacks: Sequence[Sequence[QgsMapLayer]], captions: Sequence[str] = ()) -> None:
        """One stack of layers, top first, or two to lie side by side. What it showed stays until they are drawn."""
        if self._curtain is None:
            self._curtain = _Curtain(self._canvas)
            self._curtain.pictures = [QImage() for _ in stacks]
        self._curtain.captions = captions
        earlier, self._stacks = self._stacks, stacks  # they may be being drawn
        if [list(stack) for stack in earlier] != [list(stack) for stack in stacks]:
            self._stop()
        self._draw()

    def set_split(self, share: float) -> None:
        if self._curtain is not None:
            self._curtain.split = share
            self._curtain.update()

    def hide(self) -> None:
        self._stop()
        curtain, self._curtain, self._stacks = self._curtain, None, ()
        if curtain is not None and not sip.isdeleted(curtain):
            self._canvas.scene().removeItem(curtain)
            sip.delete(curtain)

    def _stop(self) -> None:
        for rendering in self._renderings:
            rendering.stop()

    def _moved(self) -> None:
        if self._curtain is not None:
            self._stop()
            self._curtain.pictures = [QImage() for _ in self._stacks]
            self._draw()

    def _draw(self) -> None:
        if self._curtain is None:
            return
        self._curtain.prepareGeometryChange()
        size = self._canvas.mapSettings().outputSize()
        self._curtain.frame = QRectF(0, 0, size.width(), size.height())
        for stack, rendering in zip(self._stacks, self._renderings):
            settings = QgsMapSettings(self._canvas.mapSettings())
            settings.setLayers(list(stack))
            settings.setBackgroundColor(self._canvas.canvasColor() if len(self._stacks) > 1 else QColor(0, 0, 0, 0))
            rendering.draw_next(settings)

    def _drawn(self, index: int, picture: QImage) -> None:
        if self._curtain is not None:
            self._curtain.pictures[index] = picture
            self._curtain.update()
