"""Fits the numbers with which `detect` fuses its evidence, and writes them to engine/methods/detect/fusion.json.

SCENES holds FAMILY/NAME/{before,after,label}.tif, with 1 changed, 0 unchanged and 255 unknown.
It prints each family's result with all families fitted and with that one left out, and the score's reliability.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import tempfile
from pathlib import Path

import numpy as np
from fusion_fit.model import PARAMETERS, Trial, fitted, log_odds_of, numbers_of, platt_scaling
from fusion_fit.pairs import generated_families, labelled_pixels
from scipy.special import expit

from changescope.engine.methods.detect.fusion import NUMBERS, Fusion
from changescope.engine.statistics.accuracy import ConfusionMatrix

# What a user would look for in these pairs, if not anything. Both are fitted.
ASKED = {"buildings/*": "built", "industry/*": "built", "flood*/*": "water", "landcover/fire*": "burn"}
ASKED |= {"aerial/*": "land", "swap_*": "land"}
BINS = -np.inf, -4, -3, -2, -1, 0, 1, 2, 3, np.inf


def targets_of(pair: Path) -> list[str]:
    return ["anything", *(target for pattern, target in ASKED.items() if pair.match(pattern))]


def gather(scenes: Path) -> list[Trial]:
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        families = {family.name: sorted(family.iterdir()) for family in sorted(scenes.iterdir()) if family.is_dir()}
        for family, pairs in {**families, **generated_families(Path(folder))}.items():
            pixels = [labelled_pixels(pair, targets_of(pair)) for pair in pairs]
            for target in dict.fromkeys(target for each in pixels for target in each):
                trials.append(Trial.of(family, target, [each[target] for each in pixels if target in each]))
    return trials


def report(trials: list[Trial], numbers: np.ndarray, scaling: tuple[float, float]) -> None:
    print("| Family | Looking for | F1 | kappa | F1, left out | kappa, left out |")
    chances, others = [], {}
    for trial in trials:
        if trial.family not in others:
            rest = [other for other in trials if other.family != trial.family]
            others[trial.family] = (theirs := fitted(rest)), platt_scaling(rest, theirs)
        theirs, (scale, offset) = others[trial.family]
        own, left_out = log_odds_of(trial, numbers), log_odds_of(trial, theirs)
        figures = [f"{100 * each:.0f}" for raw in (own, left_out) for each in _accuracy(trial, raw)]
        print(f"| {trial.family} | {trial.look_for} |", " | ".join(figures), "|", flush=True)
        if trial.look_for == "anything":
            chances.append((scaling[0] * own + scaling[1], scale * left_out + offset, trial.changed, trial.weights))
    own, left_out, changed, weights = map(np.concatenate, zip(*chances))
    print("\n| Score | Chance that it states | Share that changed | The same, with the family left out |")
    for low, high in zip(BINS, BINS[1:]):
        inside, other = ((low < score) & (score <= high) for score in (own, left_out))
        cells = [(expit(own), inside), (changed, inside), (changed, other)]
        means = [f"{100 * np.average(x[at], weights=weights[at]):.1f} %" if at.any() else "" for x, at in cells]
        print(f"| {low:g} to {high:g} |", " | ".join(means), "|")


def _accuracy(trial: Trial, raw: np.ndarray) -> tuple[float, float]:
    quiet, missed, false, found = (
        np.bincount(2 * (raw > 0) + trial.changed, 1e9 * trial.weights, 4).astype(int).tolist()
    )
    counts = ConfusionMatrix(found, false, missed, quiet)
    return counts.f1, counts.kappa


def write(trials: list[Trial]) -> tuple[np.ndarray, tuple[float, float]]:
    numbers = fitted(trials).round(3)
    scale, offset = np.round(platt_scaling(trials, numbers), 3).tolist()
    fusion = dataclasses.asdict(Fusion(numbers_of(numbers), scale, offset))
    causes = ",\n".join(f"    {json.dumps(name)}: {json.dumps(rows)}" for name, rows in fusion["numbers"].items())
    NUMBERS.write_text(f'{{\n  "numbers": {{\n{causes}\n  }},\n  "scale": {scale},\n  "offset": {offset}\n}}\n')
    print(f"Wrote {len(PARAMETERS) + 2} numbers.\n")
    return numbers, (scale, offset)


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    gathered = gather(cli.parse_args().scenes)
    report(gathered, *write(gathered))
