"""One run of an algorithm: its parameters, input layers, destinations and feedback."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
)

from ..engine.feedback import Feedback
from .destinations import Destinations
from .input_layers import InputLayers
from .parameter_values import ParameterValues


class ProcessingFeedback(Feedback):
    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback

    def info(self, message: str) -> None:
        self._feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(message)

    def progress(self, share: float) -> None:
        self._feedback.setProgress(100 * share)

    def cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())


class RunContext(ParameterValues):
    """What `Algorithm.execute` works with: plain values on itself, layers in `inputs`, files in `destinations`."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        processing_context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> None:
        super().__init__(algorithm, parameters, processing_context)
        # Not `self`: a reference cycle would keep the run's layers, and their files, open.
        values = ParameterValues(algorithm, parameters, processing_context)
        self.inputs = InputLayers(values)
        self.destinations = Destinations(values)
        self.feedback = ProcessingFeedback(feedback) if feedback else Feedback()
