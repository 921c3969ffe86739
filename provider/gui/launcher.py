"""Puts the panel into the QGIS window, with its toolbar button and menu entry, and takes it out again."""

from __future__ import annotations

from qgis.core import QgsSettings
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction
from qgis.utils import iface

from ...algorithms.base import ICONS
from .panel import Panel

IS_OPEN = "changescope/panelIsOpen"
FIRST_WIDTH = 24  # in heights of a line


class Launcher:
    def __init__(self) -> None:
        self.panel = Panel(iface.mapCanvas(), iface.mainWindow())
        iface.addTabifiedDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.action = QAction(QIcon(str(ICONS / "changescope.svg")), "ChangeScope", iface.mainWindow())
        self.action.setObjectName("changescopePanelAction")
        self.action.setToolTip("ChangeScope: find, review and report changes between two images")
        self.panel.setToggleVisibilityAction(self.action)
        iface.addToolBarIcon(self.action)
        iface.addPluginToRasterMenu("&ChangeScope", self.action)
        settings = QgsSettings()
        if not settings.contains(IS_OPEN):  # wide enough for the close-ups; QGIS remembers the user's width
            width = FIRST_WIDTH * self.panel.fontMetrics().height()
            iface.mainWindow().resizeDocks([self.panel], [width], Qt.Orientation.Horizontal)
        # It opens by itself after installing, and from then on if it was left open.
        self.panel.setUserVisible(True)
        self.panel.setVisible(settings.value(IS_OPEN, True, type=bool))

    def remove(self) -> None:
        QgsSettings().setValue(IS_OPEN, not self.panel.isHidden())
        self.panel.shut_down()
        iface.removePluginRasterMenu("&ChangeScope", self.action)
        iface.removeToolBarIcon(self.action)
        iface.removeDockWidget(self.panel)
        sip.delete(self.panel)  # at once, or an upgrade would find two panels
        sip.delete(self.action)
