"""Single keys that work while a page is showing, and the page or the map has the focus."""

from __future__ import annotations

from collections.abc import Mapping

from qgis.gui import QgsMapCanvas, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtWidgets import QAbstractButton, QWidget


class Keys(QObject):
    """No QShortcut: QGIS has its own for some of these letters, and with two of a kind neither would work."""

    def __init__(self, page: QWidget, canvas: QgsMapCanvas, buttons: Mapping[Qt.Key, QAbstractButton]) -> None:
        super().__init__(page)
        self._page, self._canvas, self._buttons = page, canvas, buttons
        page.installEventFilter(self)
        canvas.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
            return False
        button = self._buttons.get(event.key())
        if button is None or event.modifiers() != Qt.KeyboardModifier.NoModifier or not self._page.isVisible():
            return False
        tool = self._canvas.mapTool()
        if watched is self._canvas and tool is not None and tool.flags() & QgsMapTool.Flag.EditTool:
            return False  # the letters are the digitising tool's
        event.accept()
        if event.type() == QEvent.Type.KeyPress and (button.autoRepeat() or not event.isAutoRepeat()):
            button.click()  # a key that is held down gives one verdict
        return True
