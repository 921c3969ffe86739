"""Lisani and Morel's method."""

import numpy as np
import pytest
from scipy import ndimage, stats
from support import ground, planted_pair, read, tile_of, write

from changescope.engine import ChangeScopeError, detect_changes
from changescope.engine.methods.gradient import Gradient, GradientScorer, significance_tables
from changescope.engine.statistics.nfa import log10_binomial_tail


def changed(folder, before, after, **settings):
    pair = write(folder / "a.tif", before), write(folder / "b.tif", after)
    detect_changes(*pair, output=folder / "m.tif", method="gradient", settings=settings, align=False)
    return read(folder / "m.tif") == 1


@pytest.mark.parametrize("p", [0.001, 0.3, 0.9])
def test_the_table_of_tails_agrees_with_scipy(p):
    trials, successes = np.tril_indices(401)
    excess = successes > trials * p
    trials, successes = trials[excess], successes[excess]
    table = significance_tables((p,), 400)[0][trials, successes]
    direct = stats.binom.sf(successes - 1, trials, p)
    np.testing.assert_allclose(table[direct > 1e-250], -np.log10(direct[direct > 1e-250]), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(table, -log10_binomial_tail(trials, successes, p), rtol=1e-5, atol=1e-6)


def test_scores_equal_a_literal_reading_of_the_paper():
    tile = tile_of(*planted_pair((24, 26), np.s_[8:18, 6:20])[:2])
    settings = Gradient(min_window=4, max_window=7, window_step=1, angles=2)
    vectors = []
    for u in (tile.before.grey(), tile.after.grey()):
        across = (u[:-1, 1:] + u[1:, 1:] - u[:-1, :-1] - u[1:, :-1]) / 2
        down = (u[1:, :-1] + u[1:, 1:] - u[:-1, :-1] - u[:-1, 1:]) / 2
        vectors.append(np.pad(across + 1j * down, (0, 1)))
    observable = (np.abs(vectors[0]) > 5) & (np.abs(vectors[1]) > 5)
    turn = np.abs(np.angle(vectors[0] * vectors[1].conj(), deg=True))
    expected, shares = np.zeros((24, 26)), []
    for angle in (30, 45):
        black = observable & (turn > angle)
        shares.append(black.sum() / observable.sum())
        for side in range(4, 8):
            for top, left in np.ndindex(25 - side, 27 - side):
                window = np.s_[top : top + side, left : left + side]
                seen, turned = observable[window].sum(), black[window].sum()
                if turned >= seen * shares[-1]:
                    surprise = -log10_binomial_tail(seen, turned, shares[-1])
                    expected[window] = np.maximum(expected[window], surprise)
    np.testing.assert_allclose(GradientScorer(settings, tuple(shares), 3.0).score(tile).score, expected - 3, atol=1e-4)


def test_a_change_is_found_whatever_the_contrast(tmp_path):
    before, after, truth = planted_pair((300, 300), bands=1)
    plain = changed(tmp_path, before, after)
    assert plain[truth].all()
    assert not plain[190:].any()
    assert np.array_equal(changed(tmp_path, before, after * 0.25 + 512), plain)
    assert (changed(tmp_path, before, after**1.5) != plain).mean() < 0.02
    assert not changed(tmp_path, before, before**0.6).any()


def test_reversed_contrast_can_be_ignored(tmp_path):
    before = ground(bands=1)
    after = before.copy()
    after[:, 60:140, 60:140] = 255 - after[:, 60:140, 60:140]
    assert changed(tmp_path, before, after)[70:130, 70:130].all()
    reversed_everywhere = changed(tmp_path, before, 255 - planted_pair(bands=1)[1], ignore_reversal=True)
    assert reversed_everywhere[70:130, 80:140].all()
    assert not reversed_everywhere[185:].any()


def test_a_flood_needs_the_one_sided_variant(tmp_path):
    before, after, _ = planted_pair((300, 300), np.s_[:0], bands=1)
    after[:, 50:250, 50:200] = 40
    assert not changed(tmp_path, before, after)[110:190, 110:140].any()
    assert changed(tmp_path, before, after, one_sided=True)[50:250, 50:200].all()


def test_false_alarms_on_noise_are_about_twice_epsilon(tmp_path):
    random = np.random.default_rng(0)
    counts = {1.0: [], 1e-3: []}
    for _ in range(20):
        noise = random.normal(size=(2, 1, 256, 256))
        for epsilon, found in counts.items():
            found.append(ndimage.label(changed(tmp_path, *noise, epsilon=epsilon))[1])
    assert 1 <= np.mean(counts[1.0]) <= 2.5
    assert sum(counts[1e-3]) <= 5


def test_windows_must_be_in_order():
    with pytest.raises(ChangeScopeError, match="swap"):
        Gradient(min_window=60)
