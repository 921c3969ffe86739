"""What every ChangeScope algorithm shares: its description, its errors, and turning settings into parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtGui import QIcon

from ..engine.errors import ChangeScopeError
from ..engine.settings import Settings, Spec
from .destinations import ResultLayer
from .input_layers import unstacked_product
from .run_context import RunContext

ICONS = Path(__file__).resolve().parents[1] / "icons"
GROUPS = {"start": "1 Start here", "methods": "2 Single methods", "tools": "3 Tools"}


class Algorithm(QgsProcessingAlgorithm):
    """A subclass fills in the class attributes, `declare` and `execute`."""

    identifier: ClassVar[str]
    title: ClassVar[str]
    section: ClassVar[str]  # a key of GROUPS
    keywords: ClassVar[str]  # separated by commas
    help_text: ClassVar[str]  # what it does and when to use it; each line is a paragraph
    packages: ClassVar[tuple[str, ...]] = ("core",)
    _layers: Sequence[ResultLayer] = ()  # that the run wrote

    def declare(self) -> None:
        raise NotImplementedError

    def execute(self, context: RunContext) -> dict[str, Any]:
        raise NotImplementedError

    def compared(self, context: RunContext) -> list[QgsMapLayer]:
        """The images after which the results' group is named, and on which the panel shows them."""
        return []

    def add(self, parameter: QgsProcessingParameterDefinition, help: str, *, advanced: bool = False) -> None:
        parameter.setHelp(help)
        if advanced:
            parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(parameter)

    def add_settings(self, settings: type[Settings]) -> None:
        """One parameter for each setting, named in upper case. `RunContext.settings` reads them."""
        for name, default, spec in settings.specs():
            self.add(_parameter(name.upper(), default, spec), spec.help, advanced=spec.advanced)

    def name(self) -> str:
        return self.identifier

    def displayName(self) -> str:
        return self.title

    def groupId(self) -> str:
        return self.section

    def group(self) -> str:
        return GROUPS[self.section]

    def tags(self) -> list[str]:
        return ["change detection", *(word.strip() for word in self.keywords.split(","))]

    def shortHelpString(self) -> str:
        return self.help_text

    def helpUrl(self) -> str:
        return str(self.provider().help_url(self.identifier)) if self.provider() else ""

    def shortDescription(self) -> str:
        return self.help_text.split(". ")[0].split("\n")[0].rstrip(".") + "."

    def svgIconPath(self) -> str:
        return str(ICONS / f"{self.identifier}.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def createInstance(self) -> Algorithm:
        return type(self)()

    def canExecute(self) -> tuple[bool, str]:
        lacking = self.provider().missing(self.packages) if self.provider() else ""
        return not lacking, lacking

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.declare()

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        runnable, lacking = self.canExecute()
        if not runnable:
            return False, lacking
        valid, fault = super().checkParameterValues(parameters, context)
        return valid, fault if valid else unstacked_product(self, parameters, context) or fault

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        run, results = RunContext(self, parameters, context, feedback), None
        try:
            results = self.execute(run)
            self._layers = run.destinations.layers()
            self.provider().style_on_load(context, self._layers, self.title, self.compared(run))
            return results
        except ChangeScopeError as error:
            message = str(error)
        except MemoryError:
            message = "The computer ran out of memory: close other programs, or choose fewer bands."
        finally:
            if results is None:
                run.destinations.withdraw()
        raise QgsProcessingException(message)  # outside the handler, or QGIS would print the chained traceback

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        self.provider().prepare_loading(context, self._layers)
        return {}  # keeps the results of processAlgorithm


def _parameter(name: str, default: Any, spec: Spec) -> QgsProcessingParameterDefinition:
    optional = default is None or spec.optional
    if spec.choices is not None:
        labels, chosen = list(spec.choices.values()), list(spec.choices).index(default)
        return QgsProcessingParameterEnum(name, spec.label, labels, defaultValue=chosen, optional=optional)
    if spec.file_filter:
        return QgsProcessingParameterFile(name, spec.label, fileFilter=spec.file_filter, optional=optional)
    if spec.kind is bool:
        return QgsProcessingParameterBoolean(name, spec.label, default, optional)
    if spec.kind is str:
        return QgsProcessingParameterString(name, spec.label, default, optional=optional)
    kinds = QgsProcessingParameterNumber.Type
    number = QgsProcessingParameterNumber(
        name, spec.label, kinds.Integer if spec.kind is int else kinds.Double, default, optional
    )
    if spec.low > float("-inf"):
        number.setMinimum(spec.low)
    if spec.high < float("inf"):
        number.setMaximum(spec.high)
    if spec.kind is float:
        show_decimals(number, _decimals(default, spec))
    return number


def show_decimals(parameter: QgsProcessingParameterNumber, decimals: int) -> None:
    """A dialog would show six."""
    parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})


def _decimals(default: float | None, spec: Spec) -> int:
    """Enough for the default and the limits, and for fine steps around the default."""
    known = [value for value in (default, spec.low, spec.high) if value is not None and math.isfinite(value)]
    exact = next((count for count in range(12) if all(round(value, count) == value for value in known)), 12)
    if default is None or 0 < abs(default) < 1:
        return max(exact, 3)
    return max(exact, 0 if default >= 20 else 1 if default >= 5 else 2)
