"""The fusion as a function of one vector of numbers, and the search for that vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from changescope.engine.methods.detect.fusion import CAUSES, Numbers, row_name

from .pairs import Pixels

# Each number's cause, row and plane. The constant has no plane.
PARAMETERS = [
    (cause.name, row_name(row), plane)
    for cause in CAUSES
    if cause.is_fitted
    for row in cause.rows
    for plane in (None, *cause.planes)
]
# Planes are about log-odds already, so a cause starts as their mean. Numbers that no pair informs stay there.
START = np.array(
    [1 / len(next(c for c in CAUSES if c.name == name).planes) if plane else -0.5 for name, _, plane in PARAMETERS]
)
LOG_LOSS, RIDGE = 0.07, 0.0003  # their weights beside kappa
SHARPNESS = 3.0  # of the soft threshold under which kappa is counted
MOST_PIXELS = 24_000  # of a trial
FULL_FAMILY = 3  # pairs: a family of fewer counts less


@dataclass(frozen=True)
class Term:
    """One cause in one trial: its log-odds are `design` @ its numbers + `fixed`."""

    numbers: np.ndarray  # indices into PARAMETERS
    design: np.ndarray  # (pixels, numbers)
    fixed: np.ndarray  # -inf where it does not count


@dataclass(frozen=True)
class Trial:
    """A family's pixels, with one choice of what to look for."""

    family: str
    look_for: str
    terms: list[Term]
    changed: np.ndarray
    weights: np.ndarray  # they add up to 1
    importance: float
    pixels: float  # that it stands for

    @classmethod
    def of(cls, family: str, look_for: str, pairs: list[Pixels], family_size: int) -> Trial:
        step = -(-sum(len(pair.changed) for pair in pairs) // MOST_PIXELS)
        terms = []
        for cause in CAUSES:
            numbers = [index for index, (name, _, _) in enumerate(PARAMETERS) if name == cause.name]
            design, fixed = map(np.concatenate, zip(*(_term(pair, cause.name, numbers) for pair in pairs)))
            if np.isfinite(fixed).any():
                terms.append(Term(np.array(numbers, int), design[::step].copy(), fixed[::step].copy()))
        changed, counts = (np.concatenate([getattr(p, name) for p in pairs])[::step] for name in ("changed", "counts"))
        importance = min(family_size / FULL_FAMILY, 1) / (1 if look_for == "anything" else 2)
        return cls(family, look_for, terms, changed, counts / counts.sum(), importance, step * counts.sum())


def _term(pair: Pixels, cause: str, numbers: list[int]) -> tuple[np.ndarray, np.ndarray]:
    design = np.zeros((len(pair.changed), len(numbers)), np.float32)
    fixed = np.full(len(design), -np.inf, np.float32)
    if share := next((share for share in pair.shares if share.cause.name == cause), None):
        fixed[:] = share.offset + (0 if numbers else pair.planes[share.cause.planes[0]])
        fixed += pair.planes.get(share.cause.gate, 0)
        for column, (_, row, plane) in zip(design.T, (PARAMETERS[index] for index in numbers)):
            column[:] = share.rows.get(row, 0) * (pair.planes[plane] if plane else 1)
    return design, fixed


def _odds(trial: Trial, numbers: np.ndarray) -> list[np.ndarray]:
    single = numbers.astype(np.float32)
    return [np.exp((term.design @ single[term.numbers] + term.fixed).clip(-40, 40)) for term in trial.terms]


def log_odds_of(trial: Trial, numbers: np.ndarray) -> np.ndarray:
    """Before Platt's scaling: 0 is the limit of what is marked."""
    return np.log(sum(_odds(trial, numbers)))


def _loss(trial: Trial, numbers: np.ndarray) -> tuple[float, np.ndarray]:
    """A smooth 1 - kappa, plus some log-loss, without which the numbers would grow for ever. Also its gradient."""
    odds, weights, changed = _odds(trial, numbers), trial.weights, trial.changed
    total = sum(odds)
    raw, prior = np.log(total), weights @ changed
    marked = expit(SHARPNESS * raw)
    share = weights @ marked
    beyond_chance, spread = 2 * ((weights * changed) @ marked - prior * share), prior + share - 2 * prior * share
    slope = -(2 * (changed - prior) - beyond_chance / spread * (1 - 2 * prior)) / spread
    slope *= SHARPNESS * marked * (1 - marked)
    entropy = -(prior * np.log(prior) + (1 - prior) * np.log(1 - prior))
    log_loss = weights @ (np.log1p(total) - changed * raw) / entropy
    slope = (weights * (slope + LOG_LOSS * (total / (1 + total) - changed) / entropy) / total).astype(np.float32)
    gradient = np.zeros_like(numbers)
    for term, own in zip(trial.terms, odds):
        gradient[term.numbers] = (slope * own) @ term.design
    return 1 - beyond_chance / spread + LOG_LOSS * log_loss, gradient


def fitted(trials: list[Trial]) -> np.ndarray:
    """A vector of PARAMETERS. No evidence may count against change."""
    importance = np.array([trial.importance for trial in trials]) / sum(trial.importance for trial in trials)

    def objective(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        losses, gradients = zip(*(_loss(trial, numbers) for trial in trials))
        moved = numbers - START
        return importance @ losses + RIDGE * moved @ moved, importance @ np.array(gradients) + 2 * RIDGE * moved

    bounds = [(0 if plane else None, None) for _, _, plane in PARAMETERS]
    return minimize(objective, START, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 150}).x


def platt_scaling(trials: list[Trial], numbers: np.ndarray) -> tuple[float, float]:
    """The scale and offset that make true log-odds of the sum, with each family counting alike."""
    parts = [(log_odds_of(t, numbers), t.changed, t.weights * t.importance) for t in trials if t.look_for == "anything"]
    raw, changed, weights = map(np.concatenate, zip(*parts))

    def objective(line: np.ndarray) -> tuple[float, np.ndarray]:
        score = line[0] * raw.astype(float) + line[1]
        error = weights * (expit(score) - changed)
        return weights @ (np.logaddexp(0, score) - changed * score), np.array([error @ raw, error.sum()])

    scale, offset = minimize(objective, [1.0, 0.0], jac=True).x
    return scale, offset


def numbers_of(vector: np.ndarray) -> Numbers:
    numbers: dict[str, dict[str, list[float]]] = {}
    for (cause, row, _), value in zip(PARAMETERS, vector.tolist()):
        numbers.setdefault(cause, {}).setdefault(row, []).append(value)
    return numbers
