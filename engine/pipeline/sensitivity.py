"""The threshold that a sensitivity from 0 to 100 stands for, on a score that is already there."""

from __future__ import annotations

import json
from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from ..methods.detect.method import Detect, sensitivity_level

USUAL = 50.0
DOUBLING = 20.0  # steps of sensitivity that double the marked ground, where the score is no log-odds
LEAST_SHARE = 1e-3  # of the ground, to start from where nothing is marked


def detect_threshold(metadata: Mapping[str, str], sensitivity: float) -> float | None:
    """That with which `detect` would have run. None if `metadata` is another score's."""
    if metadata.get("CHANGESCOPE_METHOD") != Detect.name or "CHANGESCOPE_THRESHOLD" not in metadata:
        return None
    used = float(json.loads(metadata.get("CHANGESCOPE_SETTINGS", "{}")).get("sensitivity", USUAL))
    return float(metadata["CHANGESCOPE_THRESHOLD"]) + sensitivity_level(sensitivity) - sensitivity_level(used)


def threshold_at(sensitivity: float, metadata: Mapping[str, str], usual: float, sample: np.ndarray) -> float:
    """`usual` is the score's own threshold, and `sample` some of its values."""
    if not 0 <= sensitivity <= 100:
        raise InputError(f"The sensitivity cannot be {sensitivity:g}: give a number from 0 to 100.")
    if (threshold := detect_threshold(metadata, sensitivity)) is not None:
        return threshold
    if sensitivity == USUAL:
        return usual
    share = max(float((sample > usual).mean()), LEAST_SHARE) * 2 ** ((sensitivity - USUAL) / DOUBLING)
    threshold = float(np.quantile(sample, 1 - min(share, 1)))
    return min(threshold, usual) if sensitivity > USUAL else max(threshold, usual)
