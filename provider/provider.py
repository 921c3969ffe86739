"""The Processing provider. Algorithms reach styles, the print layout, the manual and the extra packages through it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingDestinationParameter,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingProvider,
)
from qgis.PyQt.QtGui import QIcon

from ..algorithms.base import ICONS
from ..algorithms.destinations import ResultLayer
from ..algorithms.registry import ALGORITHMS
from ..engine.feedback import Feedback
from ..engine.raster.outputs.formats import RASTER_FORMATS, VECTOR_FORMATS, format_of, offered_extensions
from ..engine.report.map_sheet import MapSheet
from ..engine.version import VERSION
from . import installer, loading, manual, map_layout, packages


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

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return offered_extensions(RASTER_FORMATS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this instead."""
        return [(RASTER_FORMATS[extension].driver, extension) for extension in offered_extensions(RASTER_FORMATS)]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return offered_extensions(VECTOR_FORMATS)

    def isSupportedOutputValue(
        self, value: Any, parameter: QgsProcessingDestinationParameter, context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """Formats that suit only some outputs are not listed, but may be typed. So may a layer's name."""
        sink = value.sink.staticValue() if isinstance(value, QgsProcessingOutputLayerDefinition) else value
        formats = {"rasterDestination": RASTER_FORMATS, "vectorDestination": VECTOR_FORMATS}.get(parameter.type(), {})
        if isinstance(sink, str) and format_of(sink.partition("|")[0], formats):
            return True, ""
        return super().isSupportedOutputValue(value, parameter, context)

    def loadAlgorithms(self) -> None:
        for algorithm in [kind() for kind in ALGORITHMS]:
            self.addAlgorithm(algorithm)
            algorithm.setProvider(_lasting_twin())

    def missing(self, groups: Iterable[str]) -> str:
        return packages.missing(groups)

    def check(self, groups: Collection[str], feedback: Feedback) -> list[str]:
        return packages.check(groups, feedback)

    def install(self, groups: Iterable[str], wheels: Path | None, feedback: Feedback) -> None:
        installer.install_missing(groups, wheels, feedback)

    def style_on_load(
        self, context: QgsProcessingContext, results: Sequence[ResultLayer], title: str, images: Sequence[QgsMapLayer]
    ) -> None:
        loading.style_on_load(context, results, title, images)

    def prepare_loading(self, context: QgsProcessingContext, results: Sequence[ResultLayer]) -> None:
        loading.save_styles(context, results)
        loading.forget_undefined_crs(context)

    def print_map(self, sheet: MapSheet, path: str) -> None:
        map_layout.print_map(sheet, path)

    def help_url(self, identifier: str) -> str:
        return manual.algorithm_url(identifier)


@cache
def _lasting_twin() -> Provider:
    """The provider that algorithms point to. It is never registered, and lives as long as QGIS.

    Unloading the plugin deletes the registered one, while runs, open dialogs and models still hold algorithms, and
    QGIS itself follows their pointer.
    """
    return Provider(QgsApplication.instance())
