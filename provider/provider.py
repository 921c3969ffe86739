"""The Processing provider. Algorithms reach styles and the extra packages through it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

from qgis.core import QgsProcessingContext, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms.base import ICONS
from ..algorithms.registry import ALGORITHMS
from ..engine.feedback import Feedback
from ..engine.version import VERSION
from . import installer, loading, packages


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "changescope"

    def name(self) -> str:
        return "ChangeScope"

    def versionInfo(self) -> str:
        return VERSION

    def svgIconPath(self) -> str:
        return str(ICONS / "changescope.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def missing(self, groups: Iterable[str]) -> str:
        return packages.missing(groups)

    def check(self, groups: Collection[str], feedback: Feedback) -> list[str]:
        return packages.check(groups, feedback)

    def install(self, groups: Iterable[str], wheels: Path | None, feedback: Feedback) -> None:
        installer.install_missing(groups, wheels, feedback)

    def style_on_load(self, context: QgsProcessingContext, path: str, kind: str, title: str) -> None:
        loading.style_on_load(context, path, kind, title)

    def prepare_loading(self, context: QgsProcessingContext) -> None:
        loading.forget_undefined_crs(context)
