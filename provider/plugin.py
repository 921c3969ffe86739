"""The plugin, which only adds the Processing provider, the example workflows and the panel."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsApplication

from . import packages, workflows
from .provider import Provider


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None
        self.launcher: Any = None

    def initProcessing(self) -> None:
        if self._provider is None:
            packages.activate()
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        workflows.show()
        if utils.iface is not None:
            from .gui.launcher import Launcher  # qgis_process has no use for widgets

            self.launcher = Launcher()

    def unload(self) -> None:
        if self.launcher is not None:
            self.launcher.remove()
            self.launcher = None
        if self._provider is not None:
            workflows.hide()
            QgsApplication.processingRegistry().removeProvider(self._provider.id())
            self._provider = None
