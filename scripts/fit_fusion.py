"""Fits the numbers with which `detect` fuses its evidence, and writes them to engine/methods/detect/fusion.json.

SCENES holds FAMILY/NAME/{before,after,label}.tif, with 1 changed, 0 unchanged and 255 unknown.
It prints each family's result as fitted, on pairs that were not fitted, and with the family left out,
and the score's reliability.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import tempfile
from pathlib import Path

import numpy as np
from fusion_fit.model import PARAMETERS, Trial, fitted, log_odds_of, numbers_of, platt_scaling
from fusion_fit.pairs import Pixels, generated_families, labelled_pixels
from scipy.special import expit

from changescope.engine.methods.detect.fusion import NUMBERS, Fusion
from changescope.engine.statistics.accuracy import ConfusionMatrix

# What a user would look for in these pairs, if not anything. Both are fitted.
ASKED = {"buildings/*": "built", "industry/*": "built", "flood*/*": "water", "landcover/fire*": "burn"}
ASKED |= {"aerial/*": "land", "swap_*": "land"}
BINS = -np.inf, -4, -3, -2, -1, 0, 1, 2, 3, np.inf
Families = dict[str, list[dict[str, Pixels]]]  # for each pair, by what is looked for


def targets_of(pair: Path) -> list[str]:
    return ["anything", *(target for pattern, target in ASKED.items() if pair.match(pattern))]


def gather(scenes: Path) -> Families:
    with tempfile.TemporaryDirectory() as folder:
        families = {family.name: sorted(family.iterdir()) for family in sorted(scenes.iterdir()) if family.is_dir()}
        families.update(generated_families(Path(folder)))
        return {name: [labelled_pixels(pair, targets_of(pair)) for pair in pairs] for name, pairs in families.items()}


def trials_of(families: Families, part: slice = slice(None)) -> list[Trial]:
    """Of that `part` of each family's pairs, or of its only one."""
    trials = []
    for family, pairs in families.items():
        for target in dict.fromkeys(target for each in pairs for target in each):
            own = [each[target] for each in pairs if target in each]
            trials.append(Trial.of(family, target, own[part] or own, len(own)))
    return trials


def report(families: Families, numbers: np.ndarray, scaling: tuple[float, float]) -> None:
    print("| Family | Looking for | F1, kappa | Each half by the other half's numbers | With the family left out |")
    trials, halves = trials_of(families), [trials_of(families, slice(start, None, 2)) for start in (0, 1)]
    chances, others, crossed = [], {}, [fitted(half) for half in reversed(halves)]
    for trial, *parts in zip(trials, *halves):
        if trial.family not in others:
            rest = [other for other in trials if other.family != trial.family]
            others[trial.family] = (theirs := fitted(rest)), platt_scaling(rest, theirs)
        theirs, (scale, offset) = others[trial.family]
        by_halves = sum(map(_counts, parts, crossed), ConfusionMatrix())
        figures = (
            f"{100 * c.f1:.0f}, {100 * c.kappa:.0f}"
            for c in (_counts(trial, numbers), by_halves, _counts(trial, theirs))
        )
        print(f"| {trial.family} | {trial.look_for} |", " | ".join(figures), "|", flush=True)
        if trial.look_for == "anything":
            own, left_out = log_odds_of(trial, numbers), log_odds_of(trial, theirs)
            chances.append((scaling[0] * own + scaling[1], scale * left_out + offset, trial.changed, trial.weights))
    own, left_out, changed, weights = map(np.concatenate, zip(*chances))
    print("\n| Score | Chance that it states | Share that changed | The same, with the family left out |")
    for low, high in zip(BINS, BINS[1:]):
        inside, other = ((low < score) & (score <= high) for score in (own, left_out))
        cells = [(expit(own), inside), (changed, inside), (changed, other)]
        means = [f"{100 * np.average(x[at], weights=weights[at]):.1f} %" if at.any() else "" for x, at in cells]
        print(f"| {low:g} to {high:g} |", " | ".join(means), "|")


def _counts(trial: Trial, numbers: np.ndarray) -> ConfusionMatrix:
    outcomes = 2 * (log_odds_of(trial, numbers) > 0) + trial.changed
    quiet, missed, false, found = np.bincount(outcomes, trial.pixels * trial.weights, 4).astype(int).tolist()
    return ConfusionMatrix(found, false, missed, quiet)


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
    report(gathered, *write(trials_of(gathered)))
