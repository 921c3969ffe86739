"""The plugin, which only adds the Processing provider and the example workflows."""

from __future__ import annotations

from qgis.core import QgsApplication

from . import packages, workflows
from .provider import Provider


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            packages.activate()
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        workflows.show()

    def unload(self) -> None:
        if self._provider is not None:
            workflows.hide()
            QgsApplication.processingRegistry().removeProvider(self._provider.id())
            self._provider = None
