"""An analyst's hands and eyes in the QGIS window. It runs inside QGIS."""

import inspect
import json
import os
import sys
import time
import traceback
from pathlib import Path

from qgis import utils
from qgis.core import QgsApplication, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication
from support import UTM

LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
PATIENCE_SECONDS = 90


class Analyst:
    def __init__(self, folder):
        self.folder, self.project, self.canvas = folder, QgsProject.instance(), utils.iface.mapCanvas()

    @property
    def panel(self):
        return utils.plugins["changescope"].launcher.panel

    @property
    def layer(self):
        return self.panel.workspace.review.layer

    def wait_for(self, condition):
        end = time.monotonic() + PATIENCE_SECONDS
        while QTest.qWait(20) or not condition():
            assert time.monotonic() < end, f"Waited in vain for {inspect.getsource(condition)}"

    def wait(self):
        """Until no task runs."""
        QTest.qWait(20)
        self.wait_for(lambda: not QgsApplication.taskManager().count() and not self.canvas.isDrawing())

    def add_images(self, *paths):
        layers = [self.project.addMapLayer(QgsRasterLayer(str(path), Path(path).stem)) for path in paths]
        self.wait()
        self.canvas.zoomToFullExtent()
        return layers

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        QTest.mouseClick(widget, LEFT)

    def open_tab(self, title):
        bar = self.panel.tabs.tabBar()
        index = [bar.tabText(each) for each in range(bar.count())].index(title)
        QTest.mouseClick(bar, LEFT, NO_KEY, bar.tabRect(index).center())

    def choose(self, combo, text):
        """In a drop-down, the entry that starts with `text`."""
        index = combo.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0, [combo.itemText(each) for each in range(combo.count())]
        combo.showPopup()
        combo.view().setCurrentIndex(combo.model().index(index, 0))
        QTest.keyClick(combo.view(), Qt.Key.Key_Return)
        self.focus()

    def focus(self):
        """The screen has no window manager to do it."""
        utils.iface.mainWindow().activateWindow()
        self.wait_for(lambda: utils.iface.mainWindow().isActiveWindow())

    def press(self, keys):
        """Through the window, as from a keyboard: QGIS's own shortcuts get their chance."""
        for key in keys:
            QTest.keyClick(utils.iface.mainWindow().windowHandle(), getattr(Qt.Key, f"Key_{key.upper()}"))

    def on_map(self, column, row):
        """Where the map shows that pixel of the test images."""
        point = self.canvas.getCoordinateTransform().transform(QgsPointXY(UTM[0] + column, UTM[3] - row))
        return QPoint(round(point.x()), round(point.y()))

    def move(self, widget, point, buttons=Qt.MouseButton.NoButton):
        places = QPointF(point), QPointF(widget.mapToGlobal(point))
        QApplication.sendEvent(
            widget, QMouseEvent(QEvent.Type.MouseMove, *places, Qt.MouseButton.NoButton, buttons, NO_KEY)
        )

    def drag(self, widget, points, release=True):
        QTest.mousePress(widget, LEFT, NO_KEY, points[0])
        for point in points[1:]:
            self.move(widget, point, LEFT)
        if release:
            QTest.mouseRelease(widget, LEFT, NO_KEY, points[-1])

    def drag_on_map(self, *pixels):
        """One pixel is a click."""
        self.drag(self.canvas.viewport(), [self.on_map(*pixel) for pixel in pixels])

    def seen(self, column, row):
        """The red, green and blue that the map shows at that pixel."""
        return self.canvas.grab().toImage().pixelColor(self.on_map(column, row)).getRgb()[:3]


def play(scenarios):
    """Call each public function of the module in a new project, write down how it went, and end QGIS."""

    def run():
        failures, raised = {}, []
        sys.excepthook = lambda *error: raised.append("".join(traceback.format_exception(*error)))
        utils.iface.mainWindow().resize(1300, 850)
        for name, scenario in vars(scenarios).items():
            if (
                inspect.isfunction(scenario)
                and scenario.__module__ == scenarios.__name__
                and name[0] != "_"
                and os.environ.get("ONLY", "") in name
            ):
                (folder := Path.cwd() / name).mkdir()
                analyst = Analyst(folder)
                try:
                    if "changescope" not in utils.plugins:
                        assert utils.loadPlugin("changescope") and utils.startPlugin("changescope")
                    analyst.project.clear()
                    analyst.project.setPresetHomePath(str(folder))
                    analyst.focus()
                    scenario(analyst)
                    analyst.wait()
                except Exception:
                    sys.excepthook(*sys.exc_info())
                failures[name] = "\n".join(raised)
                raised.clear()
                Path("played.json").write_text(json.dumps(failures))
        os._exit(0)

    QTimer.singleShot(0, run)
