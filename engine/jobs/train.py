"""The `train` algorithm's run, from files to a model file."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..feedback import Feedback, stop_if_cancelled
from ..lazy import require
from ..methods.network.card import ModelCard
from ..methods.network.model import BUNDLED, COMPACT, Model
from ..pipeline.outputs import PathLike
from ..pipeline.review import REJECTED
from ..report.page import Facts
from ..settings import Settings, setting
from ..staging import Staging
from ..training.dataset import Dataset, ReadOptions, read_dataset
from ..training.folders import TrainingPair
from ..training.history import Evaluation, render
from ..training.sampler import CropSampler
from ..wording import length

READING_SHARE = 0.25  # of the time, after which no further pair is opened
POOR_F1 = 0.3


@dataclass(frozen=True)
class TrainingSettings(Settings):
    minutes: float = setting(
        10.0,
        "Time limit (minutes)",
        "Reading the images included. Ten minutes give a useful model on a laptop; longer is better.",
        low=0.01,
        high=10_000,
        advanced=False,
    )
    architecture: str = setting(
        "lite",
        "Architecture",
        "The bundled model's network learns the most from few labels, on a laptop. The compact one runs four times "
        "as fast. SLN, from Jin et al., is far larger and wants a GPU.",
        choices={"compact": "Compact Siamese U-Net", "sln": "SLN on ResNet-50", "lite": "As the bundled model"},
    )
    start: str | None = setting(
        None,
        "Model to start from",
        "An earlier model, to train it further. Its architecture is kept.",
        kind=str,
        file_filter="ONNX models (*.onnx)",
    )
    pretrained: bool = setting(
        True,
        "Otherwise start from bundled weights",
        "It then needs fewer labels and less time. Turn it off to start a compact network from random weights.",
    )

    def starting_model(self) -> Model | None:
        if self.start:
            return Model.load(self.start)
        bundled = {"lite": BUNDLED, "compact": COMPACT}.get(self.architecture)
        return Model.load(bundled) if bundled and self.pretrained else None


def train_model(
    pairs: Sequence[TrainingPair],
    output: PathLike,
    settings: TrainingSettings,
    *,
    reading: ReadOptions | None = None,
    report: PathLike | None = None,
    steps: int | None = None,
    feedback: Feedback | None = None,
) -> Evaluation:
    """Write a model, and return the evaluation of the weights in it. Pairs without labels get planted changes.

    A run that `steps` ends before the time limit does is repeatable.
    """
    began, seconds, feedback = time.monotonic(), 60 * settings.minutes, feedback or Feedback()
    require("torch"), require("onnx")
    from ..training.export import to_onnx
    from ..training.trainer import fit, initial_network

    start, planted = settings.starting_model(), pairs[0].labels is None
    with Staging(feedback) as staging:
        dataset = read_dataset(pairs, reading or ReadOptions(), began + READING_SHARE * seconds, feedback)
        staging.protect([*dataset.files, *filter(None, [settings.start])])
        model_path, report_path = staging.path(output), staging.path(report) if report else None
        _check(dataset, planted, start)
        untrained = "sln" if settings.architecture == "sln" else "compact"  # "lite" cannot learn from random weights
        architecture = start.card.architecture if start else untrained
        network = initial_network(architecture, dataset.bands, dataset.rgb_bands, start)
        facts = _facts(dataset, planted, architecture, start)
        for label, value in facts:
            feedback.info(f"{label}: {value}.")

        try:
            network, best, evaluations = fit(
                network, CropSampler(dataset.pieces, planted), began + seconds, steps, feedback
            )
        except RuntimeError as error:  # PyTorch has no one error for it
            if "memory" in str(error):
                raise MemoryError from error
            raise
        card = ModelCard(
            architecture,
            dataset.bands,
            dataset.any_imagery,
            ("change",),
            network.stride,
            network.margin,
            dataset.pixel_size,
            best.threshold,
            note=start.card.note if start else "",  # the credit of the weights that it grew from
        )
        Path(model_path).write_bytes(to_onnx(network, card))
        feedback.info(f"Kept the weights of step {best.step:,}.")
        warnings = _warnings(best, planted)
        for warning in warnings:
            feedback.warn(warning)
        if report_path:
            Path(report_path).write_text(render(facts, evaluations, best, warnings), encoding="utf-8", errors="replace")
        stop_if_cancelled(feedback)
    return best


def _check(dataset: Dataset, planted: bool, start: Model | None) -> None:
    if not dataset.pieces:
        raise InputError("No valid pixel of the images is labelled: check that the labels and their area lie on them.")
    if not planted and not dataset.count(1):
        raise InputError(
            "The labels mark no change on the images: check their place, CRS and area, or leave them out to train "
            "on planted changes."
        )
    if not planted and not dataset.count(0) + dataset.count(REJECTED):
        raise InputError("The labels mark all the ground as changed: let the labelled area hold unchanged ground too.")
    if start and not start.card.any_imagery and start.card.bands != dataset.bands:
        raise InputError(
            f"The model '{start.name}' was trained on {start.card.bands} band(s) but the images have "
            f"{dataset.bands}: choose the same bands, or start from another model."
        )


def _facts(dataset: Dataset, planted: bool, architecture: str, start: Model | None) -> Facts:
    changed = dataset.count(1)
    known = changed + dataset.count(0) + dataset.count(REJECTED)
    size = f" of {length(dataset.pixel_size)}" if dataset.pixel_size else ""
    return [
        ("Imagery", f"{dataset.pair_count:,} pair(s), {dataset.bands} band(s), {known:,} usable pixels{size}"),
        (
            "Labels",
            "none, so changes are planted" if planted else f"{changed:,} changed pixels ({changed / known:.1%})",
        ),
        ("Network", f"{architecture}, from " + (f"'{start.name}'" if start else "random weights")),
    ]


def _warnings(best: Evaluation, planted: bool) -> list[str]:
    if best.f1 is None:
        return ["There is too little labelled ground to hold any back, so the model is not validated: label more."]
    if best.f1 < POOR_F1:
        return [f"The model reached a validation F1 of only {best.f1:.2f}: train for longer, or check the labels."]
    return ["The validation F1 is that of planted changes: real ones are harder to find."] if planted else []
