"""How a job reports to whoever started it."""

from __future__ import annotations

import logging

from .errors import Cancelled

_log = logging.getLogger("changescope")


class Feedback:
    """Messages, progress and cancellation. This one logs to `logging`; subclass it to listen."""

    def info(self, message: str) -> None:
        _log.info(message)

    def warn(self, message: str) -> None:
        _log.warning(message)

    def progress(self, share: float) -> None:
        """Called with the share of the job that is done, from 0 to 1."""

    def cancelled(self) -> bool:
        return False


def stop_if_cancelled(feedback: Feedback) -> None:
    if feedback.cancelled():
        raise Cancelled("Cancelled: nothing was written.")
