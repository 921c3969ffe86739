"""Lets a run in the background touch the project, which only the main thread may do."""

from __future__ import annotations

from concurrent.futures import Future, wait
from typing import Callable

from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

ANSWER_SECONDS = 10


class _Call(QObject):
    requested = pyqtSignal()

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self.outcome: Future[None] = Future()
        self._function = function

    @pyqtSlot()
    def run(self) -> None:
        if self.outcome.set_running_or_notify_cancel():
            try:
                self._function()
                self.outcome.set_result(None)
            except BaseException as error:
                self.outcome.set_exception(error)


def call_on_main_thread(function: Callable[[], None]) -> bool:
    """Wait for `function`, and raise what it raises. False if it was not called.

    A script may hold the main thread until this run ends, so Qt's blocking connection could wait for ever.
    """
    main = QCoreApplication.instance().thread()
    if QThread.currentThread() == main:
        function()
        return True
    call = _Call(function)
    call.moveToThread(main)
    call.requested.connect(call.run, Qt.ConnectionType.QueuedConnection)
    call.requested.emit()
    if not wait([call.outcome], ANSWER_SECONDS).done and call.outcome.cancel():
        return False
    call.outcome.result()
    return True
