"""Trains on four in five pairs of one family and scores the others, or scores the bundled model's outputs."""

from __future__ import annotations

import argparse
import logging
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
from registration import distort
from scenes import FAMILIES, on_grid_of

from changescope.engine import detect_changes
from changescope.engine.jobs.align import align_images
from changescope.engine.jobs.train import TrainingSettings, train_model
from changescope.engine.methods.network.method import BLENDS
from changescope.engine.statistics.accuracy import ConfusionMatrix
from changescope.engine.training.dataset import ReadOptions
from changescope.engine.training.examples import UNKNOWN
from changescope.engine.training.folders import TrainingPair, pairs_in


def measure(
    pairs: list[TrainingPair], settings: dict[str, str], work: Path, *, align: bool = False, case: str = "Registered"
) -> str:
    total, found = ConfusionMatrix(), work / "found.tif"
    for pair in pairs:
        seen = distort(Path(pair.after), case, work / "after.tif")[1]
        detect_changes(pair.before, work / "after.tif", output=found, method="network", settings=settings, align=align)
        reference = Path(str(pair.labels))
        label = on_grid_of(reference, reference)
        known = seen & (label < UNKNOWN)
        total += ConfusionMatrix.count(on_grid_of(found, reference)[known] == 1, label[known] == 1)
    return (
        f"F1 {100 * total.f1:.1f}, precision {100 * total.precision:.1f}, recall {100 * total.recall:.1f} "
        f"(marking everything: F1 {100 * total.marking_everything().f1:.1f})"
    )


def labels_moved(pairs: list[TrainingPair]) -> float:
    """The F1 of the labels against themselves, once they are moved as alignment moves the later image."""
    total = ConfusionMatrix()
    for pair in pairs:
        label = (on_grid_of(Path(str(pair.labels)), Path(str(pair.labels))) == 1).view(np.uint8)
        matrix, flags = align_images(pair.before, pair.after).warp.matrix, cv2.WARP_INVERSE_MAP | cv2.INTER_NEAREST
        total += ConfusionMatrix.count(cv2.warpAffine(label, matrix, label.shape[::-1], flags=flags) > 0, label > 0)
    return total.f1


def trained(pairs: list[TrainingPair], args: argparse.Namespace, model: Path) -> Path:
    seen = [TrainingPair(pair.before, pair.after) if args.no_labels else pair for pair in pairs]
    settings = TrainingSettings(minutes=args.minutes, architecture=args.architecture, pretrained=not args.from_scratch)
    wall, cpu = time.monotonic(), time.process_time()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    train_model(seen, model, settings, reading=ReadOptions(align=False))
    logging.disable(logging.WARNING)
    print(
        f"{len(seen)} pairs, {(time.monotonic() - wall) / 60:.1f} min, {(time.process_time() - cpu) / 60:.1f} CPU min"
    )
    return model


def train_and_measure(pairs: list[TrainingPair], args: argparse.Namespace, work: Path) -> None:
    unseen = pairs[4::5]
    model = args.model or trained([pair for pair in pairs if pair not in unseen], args, args.keep or work / "m.onnx")
    settings = {"model": str(model)}
    print(f"{len(unseen)} unseen pairs, as they lie: {measure(unseen, settings, work)}", flush=True)
    if args.aligned_too:
        for case in ("Registered", "Case B"):
            print(f"{case}, aligned: {measure(unseen, settings, work, align=True, case=case)}", flush=True)
        print(f"The labels, moved onto the earlier image: F1 {100 * labels_moved(unseen):.1f}")


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("--family", choices=FAMILIES, default="buildings")
    cli.add_argument("--minutes", type=float, default=20)
    cli.add_argument("--architecture", default="lite")
    cli.add_argument("--from-scratch", action="store_true", help="do not start from the bundled model")
    cli.add_argument("--no-labels", action="store_true", help="train on planted changes")
    cli.add_argument("--aligned-too", action="store_true", help="also score with automatic alignment, and in case B")
    cli.add_argument("--model", type=Path, help="train nothing: score this model")
    cli.add_argument("--keep", type=Path, help="where to keep the model")
    cli.add_argument("--bundled", action="store_true", help="train nothing: score each LOOK_FOR on the whole family")
    args = cli.parse_args()
    family = pairs_in(args.scenes / args.family)
    with tempfile.TemporaryDirectory() as folder:
        if args.bundled:
            for look_for in BLENDS:
                print(f"{args.family}, {look_for}: {measure(family, {'look_for': look_for}, Path(folder))}", flush=True)
        else:
            train_and_measure(family, args, Path(folder))
