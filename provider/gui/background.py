"""Runs an algorithm, or a job of the engine, as a QGIS task: one at a time, and safe to walk away from."""

from __future__ import annotations

import traceback
from typing import Any, Callable

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsMessageLog,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsTask,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.utils import iface

from ...engine.errors import ChangeScopeError
from ...engine.feedback import Feedback

LOG = "ChangeScope"  # a tab of the Log Messages panel
UNEXPECTED = "Something went wrong that should not: the Log Messages panel has the details."


def _log(message: str, level: Qgis.MessageLevel = Qgis.MessageLevel.Info) -> None:
    QgsMessageLog.logMessage(message, LOG, level, False)


class _Listener(QgsProcessingFeedback):
    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []
        self.errors: list[str] = []

    def pushInfo(self, info: str) -> None:
        _log(info)

    def pushWarning(self, warning: str) -> None:
        self.warnings.append(warning)
        _log(warning, Qgis.MessageLevel.Warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(UNEXPECTED if error.startswith("Traceback") else error)
        _log(error, Qgis.MessageLevel.Critical)


class _JobTask(QgsTask):
    def __init__(self, title: str, job: Callable[[Feedback], Any]) -> None:
        flags = QgsTask.Flag.CanCancel | QgsTask.Flag.CancelWithoutPrompt
        super().__init__(title, flags | getattr(QgsTask.Flag, "Silent", flags))  # from QGIS 3.26
        self._job, self.outcome, self.error = job, None, ""

    def run(self) -> bool:
        try:
            self.outcome = self._job(_TaskFeedback(self))
        except ChangeScopeError as error:
            self.error = str(error)
        except Exception:  # it must not leave a thread of Qt's
            self.error = UNEXPECTED
            _log(traceback.format_exc(), Qgis.MessageLevel.Critical)
        return not self.error


class _TaskFeedback(Feedback):
    def __init__(self, task: QgsTask) -> None:
        self._task = task

    def info(self, message: str) -> None:
        """The detector has said the same of these images."""

    def warn(self, message: str) -> None:
        _log(message, Qgis.MessageLevel.Warning)

    def progress(self, share: float) -> None:
        self._task.setProgress(100 * share)

    def cancelled(self) -> bool:
        return bool(self._task.isCanceled())


class Background(QObject):
    """A step's `then` gets its outcome, and may start the next. `ended` follows the last step, or a failure."""

    started = pyqtSignal(str)
    progressed = pyqtSignal(float)
    ended = pyqtSignal()
    failed = pyqtSignal(str)  # empty if it was cancelled

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._task: QgsTask | None = None
        self.warnings: list[str] = []  # of the steps since it was last idle

    @property
    def is_busy(self) -> bool:
        return self._task is not None

    def run_algorithm(
        self,
        title: str,
        name: str,
        parameters: dict[str, Any],
        then: Callable[[Any], None],
        tidy: Callable[[], None] = lambda: None,
    ) -> None:
        """Layers among `parameters` must be the caller's own copies: the user may remove the project's meanwhile.

        `tidy` follows a run that gave no results, even one that was abandoned.
        """
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"changescope:{name}")
        context, listener = QgsProcessingContext(), _Listener()
        context.setTransformContext(QgsProject.instance().transformContext())
        usable, problem = algorithm.checkParameterValues(parameters, context)
        if not usable:
            tidy()
            self.failed.emit(problem)
            return
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, listener)
        task.needs = algorithm, parameters, context, listener  # they must live as long as it does, even if we do not

        def executed(succeeded: bool, results: dict[str, Any]) -> None:
            if not succeeded:
                tidy()
            if self._task is task:
                self.warnings += listener.warnings
                error = "" if listener.isCanceled() else next(iter(listener.errors), UNEXPECTED)
                self._finish((lambda: then(results)) if succeeded else (lambda: self.failed.emit(error)))

        task.executed.connect(executed)
        self._start(title, task)

    def run_job(self, title: str, job: Callable[[Feedback], Any], then: Callable[[Any], None]) -> None:
        task = _JobTask(title, job)

        def finished() -> None:
            if self._task is task:
                error = "" if task.isCanceled() else task.error
                succeeded = task.status() == QgsTask.TaskStatus.Complete
                self._finish((lambda: then(task.outcome)) if succeeded else (lambda: self.failed.emit(error)))

        task.taskCompleted.connect(finished)
        task.taskTerminated.connect(finished)
        self._start(title, task)

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()

    def abandon(self) -> None:
        """Cancel, and hear no more of it."""
        task, self._task = self._task, None
        if task:
            task.progressChanged.disconnect(self.progressed)
            task.cancel()
            self._end()

    def _start(self, title: str, task: QgsTask) -> None:
        self._task = task
        task.progressChanged.connect(self.progressed)
        self.started.emit(title)
        QgsApplication.taskManager().addTask(task)
        # Else Python would collect an abandoned task, and the context that its thread still uses.
        sip.transferto(task, iface)

    def _finish(self, follow_up: Callable[[], None]) -> None:
        self._task = None
        try:
            follow_up()
        finally:
            if not self.is_busy:
                self._end()

    def _end(self) -> None:
        self.warnings = []
        self.ended.emit()
