"""One run of an algorithm: its parameters, input layers, destinations and feedback."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Callable

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
)

from ..engine.staging.host import Host, Place
from .destinations import Destinations
from .input_layers import InputLayers
from .open_layers import OpenLayers
from .parameter_values import ParameterValues


class ProcessingFeedback(Host):
    """QGIS as the engine sees it: a log, a progress bar, and the holder of open layers."""

    def __init__(self, feedback: QgsProcessingFeedback, layers: OpenLayers, destinations: Destinations) -> None:
        self._feedback, self._layers, self._destinations = feedback, layers, destinations

    def info(self, message: str) -> None:
        self._feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(message)

    def progress(self, share: float) -> None:
        self._feedback.setProgress(100 * share)

    def cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())

    def check_saved(self, places: Sequence[Place]) -> None:
        self._layers.check_saved(places)

    def while_released(self, places: Sequence[Place], action: Callable[[], None]) -> None:
        self._layers.while_released(places, action)

    def delivered(self, given: str, address: str) -> None:
        self._destinations.redirect(given, address)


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
        self.feedback = ProcessingFeedback(
            feedback or QgsProcessingFeedback(), OpenLayers(processing_context), self.destinations
        )
