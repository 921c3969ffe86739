"""Trains on four in five pairs of one family and scores the others, or scores the bundled model's outputs."""

from __future__ import annotations

import argparse
import logging
import tempfile
import time
from pathlib import Path

from scenes import FAMILIES, on_grid_of

from changescope.engine import detect_changes
from changescope.engine.jobs.train import TrainingSettings, train_model
from changescope.engine.methods.network.method import BLENDS
from changescope.engine.statistics.accuracy import ConfusionMatrix
from changescope.engine.training.dataset import ReadOptions
from changescope.engine.training.examples import UNKNOWN
from changescope.engine.training.folders import TrainingPair, pairs_in


def measure(pairs: list[TrainingPair], settings: dict[str, str], work: Path, *, align: bool = False) -> str:
    total, found = ConfusionMatrix(), work / "found.tif"
    for pair in pairs:
        detect_changes(pair.before, pair.after, output=found, method="network", settings=settings, align=align)
        reference = Path(str(pair.labels))
        label = on_grid_of(reference, reference)
        known = label < UNKNOWN
        total += ConfusionMatrix.count(on_grid_of(found, reference)[known] == 1, label[known] == 1)
    return (
        f"F1 {100 * total.f1:.1f}, precision {100 * total.precision:.1f}, recall {100 * total.recall:.1f} "
        f"(marking everything: F1 {100 * total.marking_everything().f1:.1f})"
    )


def train_and_measure(pairs: list[TrainingPair], args: argparse.Namespace, work: Path) -> None:
    unseen = pairs[4::5]
    seen = [TrainingPair(pair.before, pair.after) if args.no_labels else pair for pair in pairs if pair not in unseen]
    settings = TrainingSettings(minutes=args.minutes, architecture=args.architecture, pretrained=not args.from_scratch)
    model, wall, cpu = args.keep or work / "model.onnx", time.monotonic(), time.process_time()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    train_model(seen, model, settings, reading=ReadOptions(align=False))
    logging.disable(logging.WARNING)
    print(
        f"{len(seen)} pairs, {(time.monotonic() - wall) / 60:.1f} min, {(time.process_time() - cpu) / 60:.1f} CPU min"
    )
    for align in (False, True) if args.aligned_too else (False,):
        figures = measure(unseen, {"model": str(model)}, work, align=align)
        print(f"{len(unseen)} unseen pairs, {'aligned' if align else 'as they lie'}: {figures}", flush=True)


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("--family", choices=FAMILIES, default="buildings")
    cli.add_argument("--minutes", type=float, default=20)
    cli.add_argument("--architecture", default="lite")
    cli.add_argument("--from-scratch", action="store_true", help="do not start from the bundled model")
    cli.add_argument("--no-labels", action="store_true", help="train on planted changes")
    cli.add_argument("--aligned-too", action="store_true", help="also score with automatic alignment")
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
