"""Draws a run's regions again, at another sensitivity or after learning, and keeps the analyst's work."""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingUtils, QgsProject, QgsVectorLayer

from ...engine import wording
from ...engine.errors import InputError
from ...engine.jobs.refresh import refresh_regions
from ...engine.pipeline.writing import SIZE_FIELDS
from ...engine.staging import unwritable
from ..region_style import IS_FALSE_ALARM, IS_REAL, extend_legend
from .area_chooser import write_layer
from .run import EXAMPLES, REGIONS, SCORE, Run
from .workspace import Workspace


class Redrawing:
    """One attempt. It goes on if the panel turns to another layer meanwhile."""

    def __init__(self, workspace: Workspace, layer: QgsVectorLayer, run: Run) -> None:
        self._workspace, self._layer_id, self._run = workspace, layer.id(), run
        self._fresh = QgsProcessingUtils.generateTempFilename(REGIONS)
        _check_saved(layer)

    def at_sensitivity(self, sensitivity: int) -> None:
        self._run = run = replace(self._run, sensitivity=sensitivity)
        # A saved score holds no heights or indices, so regions that have those are detected again.
        if set(SIZE_FIELDS) & set(self._layer().fields().names()):
            self._start("Redrawing", "detect", self._detect_parameters(), None)
        else:
            self._start("Redrawing", "regions", run.regions_parameters(self._fresh), None)

    def after_learning(self) -> None:
        examples = QgsProcessingUtils.generateTempFilename(EXAMPLES)
        request = QgsFeatureRequest().setFilterExpression(f"{IS_REAL} OR {IS_FALSE_ALARM}")
        write_layer(self._layer().materialize(request), examples)
        self._start("Learning", "detect", {**self._detect_parameters(), "EXAMPLES": examples}, examples)

    def _detect_parameters(self) -> dict[str, Any]:
        if not (images := self._workspace.own_images()):
            raise InputError("The images of this detection are not in the project: add them, and detect again.")
        return self._run.detect_parameters(images, self._fresh)

    def _layer(self) -> QgsVectorLayer:
        if (layer := QgsProject.instance().mapLayer(self._layer_id)) is None:
            raise InputError("The layer was removed, so its regions were not redrawn.")
        return layer

    def _start(self, title: str, algorithm: str, parameters: dict[str, Any], examples: str | None) -> None:
        self._workspace.background.run_algorithm(title, algorithm, parameters, lambda _: self._merge(examples))

    def _merge(self, examples: str | None) -> None:
        regions, fresh, score = self._run.path(REGIONS), self._fresh, self._run.path(SCORE)
        with self._workspace.explaining():
            if examples:
                _keep_copy(examples, self._run.path(EXAMPLES))
            _check_saved(self._layer())
            self._workspace.is_redrawing = True
            self._workspace.background.run_job(
                "Keeping your review", lambda feedback: refresh_regions(regions, fresh, score, feedback), self._show
            )

    def _show(self, counts: tuple[int, int]) -> None:
        with self._workspace.explaining():
            layer, review = self._layer(), self._workspace.review
            self._run.store_in(layer)
            layer.reload()
            layer.updateExtents()
            extend_legend(layer)
            layer.triggerRepaint()
            if review and review.layer is layer:
                review.reload()
            kept, new = counts
            yours = f" Kept as you reviewed or edited them: {wording.counted(kept, 'region')}." * bool(kept)
            self._workspace.tell(f"{wording.counted(new, 'region') if new else 'Nothing new'} to review.{yours}")


def _check_saved(layer: QgsVectorLayer) -> None:
    if layer.isModified():
        raise InputError(f"'{layer.name()}' has unsaved edits: save or discard them, and try again.")


def _keep_copy(source: str, target: str) -> None:
    try:
        shutil.copyfile(source, target)
    except OSError as error:
        raise unwritable(Path(target).name, error.strerror) from error
