"""Trains a model for the `network` algorithm."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterRasterLayer,
)

from ..engine.errors import InputError
from ..engine.jobs.train import TrainingSettings, train_model
from ..engine.training.dataset import ReadOptions
from ..engine.training.folders import TrainingPair, pairs_in
from .base import Algorithm
from .image_parameters import add_alignment, add_bands, add_fill_value
from .run_context import RunContext


class TrainAlgorithm(Algorithm):
    identifier = "train"
    title = "Train a model"
    section = "tools"
    keywords = "deep learning, neural network, CNN, ONNX, PyTorch, labels, fine-tune, AI"
    packages = ("core", "train")
    help_text = (
        "Teaches a neural network the kind of change that you care about, for the 'Neural network' algorithm.\n"
        "It needs PyTorch, which QGIS does not come with: first run 'Check or install packages', and tick PyTorch.\n"
        "Use it when the detectors keep missing that kind of change, or keep marking another.\n"
        "Give it two images and polygons around the changes, or a detector's regions that you have reviewed. If you "
        "labelled only part of the images, give that part as the labelled area. A folder of labelled pairs can "
        "stand in for all of these.\n"
        "Without labels it learns from changes that it plants in your images."
    )

    def declare(self) -> None:
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeRaster]
        self.add(
            QgsProcessingParameterRasterLayer("BEFORE", "Earlier image", optional=True),
            "With any number of bands. The labels must line up with this image.",
        )
        self.add(
            QgsProcessingParameterRasterLayer("AFTER", "Later image", optional=True), "An image of the same place."
        )
        self.add(
            QgsProcessingParameterMapLayer("LABELS", "Known changes", optional=True, types=kinds),
            "Polygons around every change; regions whose 'review' field says 'real' or 'false alarm'; or a raster: "
            "1 changed, 0 unchanged, 255 or nodata unknown. In a mask of only 0 and 255, 255 is changed.",
        )
        self.add(
            QgsProcessingParameterMapLayer("AREA", "Labelled area", optional=True, types=kinds),
            "Polygons or a mask over the ground that you labelled, if that is not all of it. Within it, ground "
            "without a label of change is taken as unchanged.",
        )
        folder = QgsProcessingParameterFile.Behavior.Folder
        self.add(
            QgsProcessingParameterFile("DATASET", "Or a folder of pairs", folder, optional=True),
            "It holds folders A, B and label with matching file names, as LEVIR-CD does, or one subfolder per pair "
            "with files named before, after and label. Its pairs must line up already.",
        )
        self.add_settings(TrainingSettings)
        self._declare_reading()
        self.add(
            QgsProcessingParameterFileDestination("OUTPUT", "Model", "ONNX models (*.onnx)"),
            "One file, which runs without PyTorch.",
        )
        self.add(
            QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)", optional=True),
            "One HTML file that works offline, with the curves of the loss and of the validation F1.",
        )
        self.addOutput(QgsProcessingOutputNumber("F1", "F1 on the ground held back for validation, from 0 to 1"))

    def _declare_reading(self) -> None:
        add_bands(self, "By default, every band that holds imagery. Use the model with the same bands.")
        add_alignment(
            self,
            "Up to 16 pixels, it moves the earlier image, and beyond that the later. A folder of pairs is not aligned.",
        )
        add_fill_value(self)

    def execute(self, context: RunContext) -> dict[str, Any]:
        align = context.enum("ALIGN") == 1 and not context.given("DATASET")
        output = context.destinations.paths["OUTPUT"] = context.file_output("OUTPUT")
        best = train_model(
            _pairs(context),
            output,
            TrainingSettings(**context.settings(TrainingSettings)),
            reading=ReadOptions(
                context.bands("BANDS_BEFORE"), context.bands("BANDS_AFTER"), context.number("NODATA"), align
            ),
            report=context.destinations.file("REPORT"),
            feedback=context.feedback,
        )
        return {**context.destinations.paths, "F1": best.f1}


def _pairs(context: RunContext) -> list[TrainingPair]:
    if context.given("DATASET"):
        if any(context.given(name) for name in ("BEFORE", "AFTER", "LABELS", "AREA")):
            raise InputError("Both layers and a DATASET folder were given: clear one or the other.")
        return pairs_in(Path(context.file("DATASET")))
    if not context.given("BEFORE") or not context.given("AFTER"):
        raise InputError("There is no pair to train on: choose both BEFORE and AFTER, or a DATASET folder.")
    labels, area = context.inputs.raster_or_polygons("LABELS"), context.inputs.raster_or_polygons("AREA")
    return [TrainingPair(context.inputs.raster("BEFORE"), context.inputs.raster("AFTER"), labels, area)]
