"""Swipe and flicker between the two dates, on the map."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsMapLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, Qt, QTimer

from .map_tools import SwipeTool, ToolSwitch
from .overlay import Overlay
from .widgets import button

FLICKER_MILLISECONDS = 600


class Comparison(QObject):
    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self.swipe = button("Swipe (W)", tip="The map shows before left of the pointer, and after right of it")
        self.flicker = button("Flicker (K)", tip="The map shows before and after in turn")
        self.flicker.setCheckable(True)
        self.keys = {Qt.Key.Key_W: self.swipe, Qt.Key.Key_K: self.flicker}
        self._overlay = Overlay(canvas, self)
        self._stacks: Sequence[Sequence[QgsMapLayer]] = ()
        self._captions: Sequence[str] = ()
        self._shows_before = False
        self._timer = QTimer(self, interval=FLICKER_MILLISECONDS, timeout=self._flick)
        tool = SwipeTool(canvas)
        tool.swiped.connect(self._overlay.set_split)
        ToolSwitch(tool, self.swipe)
        self.swipe.toggled.connect(self._swipe_toggled)
        self.flicker.toggled.connect(self._flicker_toggled)

    def set_layers(self, stacks: Sequence[Sequence[QgsMapLayer]], captions: Sequence[str]) -> None:
        """Before and after, each top first. With none, it is switched off."""
        self._stacks, self._captions = stacks, captions
        for each in (self.swipe, self.flicker):
            each.setEnabled(bool(stacks))
            each.setChecked(each.isChecked() and bool(stacks))
        self._show()

    def _show(self) -> None:
        if self._stacks and (self.swipe.isChecked() or self.flicker.isChecked()):
            self._overlay.show(self._stacks, self._captions)
        else:
            self._overlay.hide()

    def _swipe_toggled(self, is_on: bool) -> None:
        if is_on:
            self.flicker.setChecked(False)
        self._show()
        self._overlay.set_split(0.5 if is_on else 0)

    def _flicker_toggled(self, is_on: bool) -> None:
        self._timer.stop()
        if is_on:
            self.swipe.setChecked(False)
            self._timer.start()
        self._show()

    def _flick(self) -> None:
        self._shows_before = not self._shows_before
        self._overlay.set_split(float(self._shows_before))
