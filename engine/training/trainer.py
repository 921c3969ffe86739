"""Trains within a time limit, and keeps the weights that did best on the validation ground."""

from __future__ import annotations

import copy
import time

import numpy as np
import torch

from ..feedback import Feedback, stop_if_cancelled
from ..methods.network.model import Model
from ..statistics.accuracy import ConfusionMatrix
from .architectures import ARCHITECTURES, ChangeNetwork
from .examples import UNKNOWN, Example
from .export import from_onnx
from .history import Evaluation
from .learner import Learner
from .sampler import CropSampler

EVALUATIONS = 20  # at most, in one run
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
        weights = from_onnx(start).state_dict()
    weights = {name: weights[name] for name in network.state_dict()}
    outputs = 1 if isinstance(network.head, torch.nn.ConvTranspose2d) else 0
    for name, axis in (("head.weight", outputs), ("head.bias", 0)):  # of a bundled model: structure and buildings
        weights[name] = weights[name].narrow(axis, 0, min(len(start.card.outputs), 2)).mean(axis, keepdim=True)
    if start.card.bands != bands:  # it reads colour: give it those bands, or their mean as grey
        mixing = torch.eye(bands)[list(rgb_bands)] if rgb_bands else torch.full((3, bands), 1 / bands)
        first = next(iter(weights))
        weights[first] = torch.einsum("odcyx,cb->odbyx", weights[first].unflatten(1, (-1, 3)), mixing).flatten(1, 2)
    network.load_state_dict(weights)
    return network


def fit(
    network: ChangeNetwork, sampler: CropSampler, deadline: float, steps: int | None, feedback: Feedback
) -> tuple[ChangeNetwork, Evaluation, list[Evaluation]]:
    """The best network, its evaluation, and all of them. It stops by `deadline` (`time.monotonic`) or after `steps`."""
    learner, began = Learner(network), time.monotonic()
    feedback.info(f"Training on the {'CPU' if learner.device.type == 'cpu' else 'GPU'}.")
    evaluations: list[Evaluation] = []
    losses: list[float] = []
    best, progress, next_evaluation, evaluation_seconds = None, 0.0, 1 / EVALUATIONS, 0.0
    while progress < 1:
        stop_if_cancelled(feedback)
        step_began = time.monotonic()
        losses.append(learner.step(sampler.batch(), progress))
        now = time.monotonic()
        seconds = max(deadline - began - 1.5 * evaluation_seconds - (now - step_began), 1e-9)  # leave time to finish
        progress = 1.0 if now - began >= seconds else learner.steps / steps if steps else (now - began) / seconds
        feedback.progress(0.02 + 0.97 * min(progress, 1))
        if progress < min(next_evaluation, 1):
            continue
        scores = _validated(learner, sampler.validation, feedback)
        evaluation = Evaluation(learner.steps, (now - began) / 60, float(np.mean(losses)), *scores)
        feedback.info(evaluation.describe())
        evaluations, losses = [*evaluations, evaluation], []
        # The model that drew the regions matches their outlines best before it has learnt any correction.
        too_early = sampler.corrects and progress < 0.5
        if not too_early and (best is None or (evaluation.f1 or 0) >= (best[1].f1 or 0)):
            best = copy.deepcopy(learner.average), evaluation
        evaluation_seconds = time.monotonic() - now
        next_evaluation = progress + max(
            1 / EVALUATIONS, 0 if steps else evaluation_seconds / VALIDATION_SHARE / seconds
        )
    return (*(best or (learner.average, evaluations[-1])), evaluations)


def _validated(learner: Learner, examples: list[Example], feedback: Feedback) -> tuple[float | None, float]:
    """The F1 on `examples`, or None without any, and the threshold that gives it."""
    if not examples:
        return None, 0.0
    counts = dict.fromkeys(THRESHOLDS, ConfusionMatrix())
    for example in examples:
        stop_if_cancelled(feedback)
        known = example.label != UNKNOWN
        logits, truth = learner.logits([example])[0][known], example.label[known] == 1
        counts = {
            threshold: total + ConfusionMatrix.count(logits > threshold, truth) for threshold, total in counts.items()
        }
    threshold = max(THRESHOLDS, key=lambda tried: counts[tried].f1 - WORTH_MOVING * (tried != 0))
    return counts[threshold].f1, threshold
