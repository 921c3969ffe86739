"""What the panel expects of each of its pages."""

from __future__ import annotations

from qgis.PyQt.QtGui import QHideEvent, QShowEvent
from qgis.PyQt.QtWidgets import QWidget

from .workspace import Workspace


class Page(QWidget):
    """Only the page that is showing follows the workspace, and has anything on the map."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        for signal in (workspace.changed, workspace.background.started, workspace.background.ended):
            signal.connect(self._refresh_if_shown)

    def refresh(self) -> None:
        raise NotImplementedError

    def leave_map(self) -> None:
        """Take away its tools and marks, and stop reading layers."""

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # as when the window is minimised
            self.leave_map()

    def _refresh_if_shown(self, *_: object) -> None:
        if self.isVisible():
            self.refresh()
