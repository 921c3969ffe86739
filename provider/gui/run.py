"""A detection that the panel started: its folder, and the settings that it takes to repeat it."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsLayerTreeLayer,
    QgsMapLayer,
    QgsProcessing,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QStandardPaths

from ...algorithms.destinations import ResultLayer
from ...engine.staging import unwritable
from ...engine.staging.output import unused_name
from ..loading import IMAGES_KEY, free_suffix, group_title, styled_layer
from ..region_style import unfold_legend

RUN_KEY = "changescope/run"  # a property of the regions layer, so that the project stores it
REGIONS, SCORE, KINDS = "regions.gpkg", "score.tif", "kinds.tif"
OUTSIDE, EXAMPLES = "outside.gpkg", "examples.gpkg"  # the ground left out, and the verdicts last learnt from
CLEAN_OUTLINES = 1


@dataclass(frozen=True)
class Run:
    folder: Path
    look_for: int = 0
    sensitivity: int = 50
    band_names: str = ""
    extent: Sequence[float] | None = None  # west, south, east and north, in the CRS of the results

    @classmethod
    def of(cls, layer: QgsVectorLayer) -> Run | None:
        """None for any other layer. The folder is the layer's own, so that a project can be moved."""
        path = Path(layer.source().partition("|")[0])
        if not layer.customProperty(RUN_KEY) or path.name != REGIONS:
            return None
        stored = json.loads(layer.customProperty(RUN_KEY))
        known = {field.name for field in dataclasses.fields(cls)}
        return cls(path.parent, **{name: value for name, value in stored.items() if name in known})

    def store_in(self, layer: QgsVectorLayer) -> None:
        settings = {name: value for name, value in dataclasses.asdict(self).items() if name != "folder"}
        layer.setCustomProperty(RUN_KEY, json.dumps(settings))
        QgsProject.instance().setDirty(True)

    def path(self, name: str) -> str:
        return str(self.folder / name)

    def detect_parameters(self, images: Sequence[QgsRasterLayer], regions: str) -> dict[str, Any]:
        parameters = {
            **self._drawing(regions),
            **{"BEFORE": images[0].clone(), "AFTER": images[1].clone(), "BAND_NAMES": self.band_names},
            **{"LOOK_FOR": self.look_for, "SCORE": self.path(SCORE), "KINDS": self.path(KINDS)},
        }
        if self.extent:
            west, south, east, north = self.extent
            parameters["EXTENT"] = f"{west!r},{east!r},{south!r},{north!r}"
        for name, file in (("EXCLUDE", OUTSIDE), ("EXAMPLES", EXAMPLES)):
            if (self.folder / file).is_file():
                parameters[name] = self.path(file)
        return parameters

    def regions_parameters(self, regions: str) -> dict[str, Any]:
        kinds = self.path(KINDS) if (self.folder / KINDS).is_file() else None
        return {**self._drawing(regions), "SCORE": self.path(SCORE), "KINDS": kinds}

    def _drawing(self, regions: str) -> dict[str, Any]:
        output = QgsProcessing.TEMPORARY_OUTPUT
        return {"SENSITIVITY": self.sensitivity, "OUTLINE": CLEAN_OUTLINES, "OUTPUT": output, "REGIONS": regions}

    def load(self, title: str, image_ids: Sequence[str]) -> QgsVectorLayer:
        """Add the regions and the score to the project, in a group on top. The score starts switched off."""
        results = [
            ResultLayer(self.path(REGIONS), "regions", "Changed regions"),
            ResultLayer(self.path(SCORE), "score", "Change score"),
        ]
        project, suffix = QgsProject.instance(), free_suffix(title, [result.title for result in results])
        regions, score = layers = [styled_layer(result._replace(title=result.title + suffix)) for result in results]
        self.store_in(regions)
        group = project.layerTreeRoot().insertGroup(0, title + suffix)
        for layer in layers:
            layer.setCustomProperty(IMAGES_KEY, list(image_ids))
            unfold_legend(node := QgsLayerTreeLayer(project.addMapLayer(layer, False)))
            group.addChildNode(node)
            node.setItemVisibilityChecked(layer is not score)
            node.setExpanded(layer is not score)
        group.setExpanded(True)
        return regions


def results_folder() -> Path:
    """Where they go unless the user says. Never a temporary one, which would take the verdicts with it."""
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    return Path(QgsProject.instance().homePath() or documents or Path.home(), "ChangeScope")


def new_folder(parent: Path, images: Sequence[QgsMapLayer]) -> Path:
    """A name that Windows allows, and that no earlier run has. It is not made yet."""
    words = re.sub(r"[^\w-]+", "_", group_title(images).replace("→", "to"))
    return unused_name(parent / words[:70].strip("_"))


def make_folder(folder: Path) -> Callable[[], None]:
    """Gives a function that removes it again, and the parents made for it, unless it has got results."""
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise unwritable(str(folder), error.strerror) from error

    def remove_if_unused() -> None:
        with suppress(OSError):
            if os.listdir(folder) == [OUTSIDE]:
                (folder / OUTSIDE).unlink()
            for each in made:
                each.rmdir()

    return remove_if_unused


def look_for_choices() -> list[str]:
    detect = QgsApplication.processingRegistry().algorithmById("changescope:detect")
    return list(detect.parameterDefinition("LOOK_FOR").options())
