"""The dock: its pages, the choice of the layer under review, messages and progress."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.gui import QgsDockWidget, QgsMapCanvas, QgsScrollArea
from qgis.PyQt.QtCore import Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFrame,
    QLabel,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from .. import manual
from .adjust_page import AdjustPage
from .report_page import ReportPage
from .review import is_reviewable
from .review_page import ReviewPage
from .start_page import StartPage
from .widgets import button, label, narrow, progress_bar, refill, row
from .workspace import Workspace

PROJECT_ENTRY = "changescope", "reviewedLayer"
ICON_SIDE = 20


class Panel(QgsDockWidget):
    """While it is closed it holds no layer, and costs nothing."""

    def __init__(self, canvas: QgsMapCanvas, parent: QWidget) -> None:
        super().__init__("ChangeScope", parent)
        self.setObjectName("ChangeScopePanel")
        self.workspace = workspace = Workspace(canvas, self)
        self.start, self.review = StartPage(workspace), ReviewPage(workspace)
        self.adjust, self.report = AdjustPage(workspace), ReportPage(workspace)
        self.tabs, self.layers = QTabWidget(), narrow(QComboBox())
        self.layers.setToolTip("The layer of regions to review, adjust and report on")
        self.message, self._icon = label(), QLabel()
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._doing, self.progress, self.cancel = label(), progress_bar(), button("Cancel")
        self._resumes = True  # a project that is opened with a review in it starts on that page
        self._stale = QTimer(self, singleShot=True, interval=0, timeout=self._list_layers)
        self._lay_out()
        self._connect()

    def _lay_out(self) -> None:
        pages = {"Start": self.start, "Review": self.review, "Adjust": self.adjust, "Report": self.report}
        for title, page in pages.items():
            scroll = QgsScrollArea(widgetResizable=True)
            scroll.setFrameShape(QFrame.Shape.NoFrame)
            scroll.setWidget(page)
            scroll.setFocusProxy(page)
            scroll.setMinimumWidth(max(each.minimumSizeHint().width() for each in pages.values()))
            self.tabs.addTab(scroll, title)
        manual_button = QToolButton(autoRaise=True, toolTip="Open the manual", clicked=self._open_manual)
        manual_button.setIcon(QgsApplication.getThemeIcon("mActionHelpContents.svg"))
        self.tabs.setCornerWidget(manual_button)
        self.tabs.setUsesScrollButtons(False)  # a theme with wide tabs would hide the last
        self.tabs.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # a click on a tab leaves the keys to its page
        notice = row(self._icon, self.message)
        notice.setAlignment(self._icon, Qt.AlignmentFlag.AlignTop)
        notice.setStretch(1, 1)
        body = QWidget()
        layout = QVBoxLayout(body)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addWidget(self.layers)
        layout.addWidget(self.tabs, 1)
        layout.addLayout(notice)
        layout.addLayout(work := row(self._doing, self.cancel))
        work.setStretch(0, 1)
        layout.addWidget(self.progress)
        self.setWidget(body)
        self._tell("", False)
        self._show_work("")

    def _connect(self) -> None:
        project, workspace = QgsProject.instance(), self.workspace
        root = project.layerTreeRoot()
        for signal in (root.addedChildren, root.removedChildren, root.nameChanged, project.layersRemoved):
            signal.connect(self._list_soon)
        self.visibilityChanged.connect(self._list_soon)
        self.closed.connect(self._release)
        project.layersWillBeRemoved["QStringList"].connect(workspace.forget)
        project.cleared.connect(self._project_closed)
        project.readProject.connect(self._resume)  # newer QGIS handles events while a project is half read
        workspace.chosen_images = self.start.pair.images
        workspace.told.connect(self._tell)
        workspace.background.started.connect(self._show_work)
        workspace.background.progressed.connect(self._show_progress)
        workspace.background.ended.connect(self._work_ended)
        self.cancel.clicked.connect(workspace.background.cancel)
        self.start.pair.changed.connect(self._open_chosen)
        self.start.detected.connect(self._review_new)
        self.layers.activated.connect(self._layer_chosen)

    def shut_down(self) -> None:
        """Before it is deleted."""
        self.workspace.close()
        self.hide()
        for page in (self.start, self.review, self.adjust, self.report):
            page.leave_map()

    def _release(self) -> None:
        self.workspace.open(None)

    def _list_soon(self, *_: object) -> None:
        self._stale.start()

    def _list_layers(self) -> None:
        if not self.isVisible():
            return
        project = QgsProject.instance()
        layers = [layer for node in project.layerTreeRoot().findLayers() if is_reviewable(layer := node.layer())]
        chosen = project.readEntry(*PROJECT_ENTRY)[0]
        refill(self.layers, [(layer.name(), layer.id()) for layer in layers], chosen)
        self.layers.setVisible(len(layers) > 1)
        self.start.list_layers()  # which opens the chosen layer
        if self._resumes and chosen and chosen == self.layers.currentData():
            self.tabs.setCurrentIndex(1)
        self._resumes = not project.count()

    def _open_chosen(self) -> None:
        if self.isVisible():
            self.workspace.open(QgsProject.instance().mapLayer(self.layers.currentData() or ""))

    def _layer_chosen(self) -> None:
        QgsProject.instance().writeEntry(*PROJECT_ENTRY, self.layers.currentData())
        self._open_chosen()
        self.tabs.currentWidget().setFocus()

    def _review_new(self, layer: QgsVectorLayer) -> None:
        QgsProject.instance().writeEntry(*PROJECT_ENTRY, layer.id())
        self._list_layers()
        self.tabs.setCurrentIndex(1)

    def _project_closed(self) -> None:
        self.workspace.close()
        self.start.area.forget()
        self.tabs.setCurrentIndex(0)
        self._tell("", False)
        self._resume()

    def _resume(self, *_: object) -> None:
        self._resumes = True
        self._list_soon()

    def _tell(self, message: str, is_problem: bool) -> None:
        icon = QgsApplication.getThemeIcon("mIconWarning.svg" if is_problem else "mIconInfo.svg")
        self._icon.setPixmap(icon.pixmap(ICON_SIDE, ICON_SIDE))
        self.message.setText(message)
        for widget in (self._icon, self.message):
            widget.setVisible(bool(message))

    def _show_work(self, title: str) -> None:
        if title:
            self._tell("", False)
        self._doing.setText(f"{title}…")
        self.progress.setValue(0)
        for widget in (self._doing, self.progress, self.cancel):
            widget.setVisible(bool(title))

    def _show_progress(self, percent: float) -> None:
        self.progress.setValue(round(percent))

    def _work_ended(self) -> None:
        if not self.workspace.background.is_busy:  # a page may have started more
            self._show_work("")

    def _open_manual(self) -> None:
        QDesktopServices.openUrl(QUrl(manual.page_url("review")))
