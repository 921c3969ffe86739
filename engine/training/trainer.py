"""Trains within a time limit, and keeps the weights that did best on the validation ground."""

from __future__ import annotations

import copy
import time

import numpy as np
import torch

from ..feedback import Feedback, stop_if_cancelled
from ..methods.network.model import Model
from ..statistics.accuracy import Confusion
from .architectures import ARCHITECTURES, ChangeNetwork
from .examples import UNKNOWN, Example
from .export import restored
from .history import Check
from .learner import Learner
from .syllabus import Syllabus

CHECKS = 20  # at most, in one run
VALIDATION_SHARE = 0.05  # of the time, at most
THRESHOLDS = (0.0, -0.5, 0.5, -1.0, 1.0, -2.0, 2.0)
WORTH_MOVING = 0.01  # the F1 that another threshold must gain over 0: a smaller gain is chance


def initial_network(architecture: str, bands: int, rgb_bands: tuple[int, ...], start: Model | None) -> ChangeNetwork:
    """A network with one output, from random weights or from those of `start`."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = ARCHITECTURES[architecture](bands)
        if start is None:
            return network
        weights = restored(start).state_dict()
    for name in ("head.weight", "head.bias"):
        weights[name] = weights[name].mean(0, keepdim=True)
    if start.card.bands != bands:  # it reads colour: give it those bands, or their mean as grey
        mixing = torch.eye(bands)[list(rgb_bands)] if rgb_bands else torch.full((3, bands), 1 / bands)
        first = next(iter(weights))
        weights[first] = torch.einsum("odcyx,cb->odbyx", weights[first].unflatten(1, (-1, 3)), mixing).flatten(1, 2)
    network.load_state_dict(weights)
    return network


def fit(
    network: ChangeNetwork, syllabus: Syllabus, deadline: float, steps: int | None, feedback: Feedback
) -> tuple[ChangeNetwork, Check, list[Check]]:
    """The best network, its check, and all checks. It stops by `deadline` on `time.monotonic`, or after `steps`."""
    learner, began = Learner(network), time.monotonic()
    feedback.info(f"Training on the {'CPU' if learner.device.type == 'cpu' else 'GPU'}.")
    checks: list[Check] = []
    losses: list[float] = []
    best, progress, next_check, check_seconds = None, 0.0, 1 / CHECKS, 0.0
    while progress < 1:
        stop_if_cancelled(feedback)
        step_began = time.monotonic()
        losses.append(learner.step(syllabus.batch(), progress))
        now = time.monotonic()
        seconds = max(deadline - began - 1.5 * check_seconds - (now - step_began), 1e-9)  # leave time to finish
        progress = 1.0 if now - began >= seconds else learner.steps / steps if steps else (now - began) / seconds
        feedback.progress(0.02 + 0.97 * min(progress, 1))
        if progress < min(next_check, 1):
            continue
        scores = _validated(learner, syllabus.validation, feedback)
        check = Check(learner.steps, (now - began) / 60, float(np.mean(losses)), *scores)
        feedback.info(check.describe())
        checks, losses = [*checks, check], []
        # The model that drew the regions matches their outlines best before it has learnt any correction.
        too_early = syllabus.corrects and progress < 0.5
        if not too_early and (best is None or (check.f1 or 0) >= (best[1].f1 or 0)):
            best = copy.deepcopy(learner.average), check
        check_seconds = time.monotonic() - now
        next_check = progress + max(1 / CHECKS, 0 if steps else check_seconds / VALIDATION_SHARE / seconds)
    return (*(best or (learner.average, checks[-1])), checks)


def _validated(learner: Learner, examples: list[Example], feedback: Feedback) -> tuple[float | None, float]:
    """The F1 on `examples`, or None without any, and the threshold that gives it."""
    if not examples:
        return None, 0.0
    counts = dict.fromkeys(THRESHOLDS, Confusion())
    for example in examples:
        stop_if_cancelled(feedback)
        known = example.label != UNKNOWN
        logits, truth = learner.logits([example])[0][known], example.label[known] == 1
        counts = {threshold: total + Confusion.count(logits > threshold, truth) for threshold, total in counts.items()}
    threshold = max(THRESHOLDS, key=lambda tried: counts[tried].f1 - WORTH_MOVING * (tried != 0))
    return counts[threshold].f1, threshold
