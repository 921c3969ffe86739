"""Accuracy figures, against their definitions."""

import numpy as np
import pytest
from scipy.stats import rankdata

from changescope.engine.statistics.accuracy import SUMMARY_SIZE, ConfusionMatrix, Curves, Distribution


def exact_auc(score, truth):
    return (rankdata(score.clip(-1e300, 1e300))[truth].mean() - (truth.sum() + 1) / 2) / (~truth).sum()


def streamed(score, truth, pieces=1):
    parts = list(zip(np.array_split(score, pieces), np.array_split(truth, pieces)))
    return [sum((Distribution.of(s[t == side]) for s, t in parts), Distribution()) for side in (True, False)]


def test_figures_of_a_worked_example():
    marked, truth = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], [20, 10, 5, 15], axis=1).astype(bool)
    counts = ConfusionMatrix.count(marked[:25], truth[:25]) + ConfusionMatrix.count(marked[25:], truth[25:])
    assert counts == ConfusionMatrix(20, 10, 5, 15)
    figures = counts.precision, counts.recall, counts.f1, counts.f2, counts.iou, counts.kappa
    assert figures == pytest.approx((2 / 3, 0.8, 8 / 11, 10 / 13, 4 / 7, 0.4))
    assert counts.marking_everything().f1 == pytest.approx(2 / 3)


def test_nothing_marked_and_nothing_changed_divides_by_no_zero():
    counts = ConfusionMatrix(unchanged=9)
    assert {counts.precision, counts.recall, counts.f1, counts.f2, counts.iou, counts.kappa} == {0}
    assert Curves.of(Distribution(), Distribution.of(np.ones(9))) is None


def test_kappa_of_a_terapixel_does_not_overflow():
    assert ConfusionMatrix(*(count * 10**11 for count in (20, 10, 5, 15))).kappa == pytest.approx(0.4)


@pytest.mark.parametrize(
    "remap",
    [
        lambda s: s,
        np.rint,
        np.zeros_like,
        lambda s: np.maximum(s, 1),
        lambda s: np.exp(12 * s),
        lambda s: 1 - 1e-9 * np.exp(-s),
        lambda s: np.where(np.abs(s) > 2, s * np.inf, s),
    ],
    ids=["plain", "few values", "flat", "half tied", "heavy tail", "saturated", "infinite"],
)
def test_streamed_auc_equals_the_rank_statistic(remap):
    random = np.random.default_rng(0)
    truth = random.random(400_000) < 0.05
    score = remap(random.normal(size=truth.size) + truth + np.linspace(-1, 1, truth.size))
    changed, unchanged = streamed(score, truth, 25)
    assert Curves.of(changed, unchanged).auc == pytest.approx(exact_auc(score, truth), abs=5e-5)
    assert unchanged.total == (~truth).sum() and len(unchanged.values) <= 16 * SUMMARY_SIZE


def test_the_best_threshold_gives_the_best_f1_even_for_rare_changes():
    random = np.random.default_rng(1)
    truth = np.arange(500_000) < 40
    score = random.normal(size=truth.size) + 4.5 * truth
    best, threshold = Curves.of(*streamed(score, truth)).best()
    assert best == pytest.approx(max(ConfusionMatrix.count(score >= t, truth).f1 for t in score[truth]))
    assert best == pytest.approx(ConfusionMatrix.count(score > threshold, truth).f1)
