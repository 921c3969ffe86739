"""Draws layers into an image in the background."""

from __future__ import annotations

from qgis.core import QgsMapRendererParallelJob, QgsMapSettings
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QImage


class Rendering(QObject):
    drawn = pyqtSignal(QImage)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._job: QgsMapRendererParallelJob | None = None
        self._waiting: QgsMapSettings | None = None

    def draw(self, settings: QgsMapSettings) -> None:
        """In place of any picture that is under way."""
        self.stop()
        self._job = QgsMapRendererParallelJob(settings)
        self._job.finished.connect(self._finished)
        self._job.start()

    def draw_next(self, settings: QgsMapSettings) -> None:
        """After the picture that is under way, so that a slider that keeps moving still shows something."""
        if self._job is not None and self._job.isActive():
            self._waiting = settings
        else:
            self.draw(settings)

    def stop(self) -> None:
        """Afterwards nothing reads the layers."""
        job, self._job, self._waiting = self._job, None, None
        if job is not None:
            job.finished.disconnect(self._finished)
            job.cancel()

    def _finished(self) -> None:
        if self._job is not None:
            self.drawn.emit(self._job.renderedImage())
        if self._waiting is not None:
            QTimer.singleShot(0, self._draw_waiting)  # the job cannot be deleted inside its own signal

    def _draw_waiting(self) -> None:
        if self._waiting is not None:
            self.draw(self._waiting)
