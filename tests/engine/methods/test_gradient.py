"""Lisani and Morel's method."""

import cv2
import numpy as np
import pytest
from scipy import stats
from support import UTM, Recorder, features, ground, planted_pair, read, tile_of, write

from changescope.engine import ChangeScopeError, detect_changes
from changescope.engine.methods.gradient import Gradient, GradientScorer
from changescope.engine.methods.gradient.binomial import row_start, significance_tables
from changescope.engine.methods.ranked_windows import LISTED
from changescope.engine.pipeline import learning
from changescope.engine.sample import generate_town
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
    table = significance_tables((p,), 400)[0][row_start(trials) + successes]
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


def listed(folder, before, after, feedback=None, **settings):
    pair = write(folder / "a.tif", before), write(folder / "b.tif", after)
    extras = {"windows": folder / "w.gpkg"}
    detect_changes(*pair, method="gradient", settings=settings, extras=extras, align=False, feedback=feedback)
    return features(folder / "w.gpkg")


@pytest.mark.parametrize(("blur", "shared"), [(0.01, 0), (1.5, 0), (0.01, 3)], ids=["white", "blurred", "same ground"])
def test_noise_gives_at_most_epsilon_windows_on_average(tmp_path, blur, shared):
    random, found = np.random.default_rng(0), []
    for _ in range(8):
        *noise, common = (cv2.GaussianBlur(plane, (0, 0), blur) for plane in random.normal(size=(3, 200, 200)))
        pair = noise + shared * common
        found += [row["log10_nfa"] for row in listed(tmp_path, *pair, epsilon=100, max_window=30)]
    assert 0 < len(found) <= 8 * 100
    assert np.sum(np.less(found, 0)) <= 8 and min(found) > -2


def test_the_papers_list_is_that_of_a_literal_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "SAMPLE_PIXELS", 4096)  # p must still come from every pixel
    monkeypatch.setattr(GradientScorer, "tile_side", 32)
    before, after, _ = planted_pair((72, 80), np.s_[20:44, 24:50], bands=1)
    before, after = np.rint(before[0]), np.rint(after[0] / 2)
    vectors = [
        (u[1:, 1:] - u[:-1, :-1]) * (1 + 1j) / 2 + (u[:-1, 1:] - u[1:, :-1]) * (1 - 1j) / 2 for u in (before, after)
    ]
    observable = np.pad((np.abs(vectors[0]) > 5) & (np.abs(vectors[1]) > 5), (0, 1))
    black = observable & np.pad(np.abs(np.angle(vectors[0] * vectors[1].conj(), deg=True)) > 30, (0, 1))
    squares = [(top, left, side) for side in range(10, 51) for top, left in np.ndindex(73 - side, 81 - side)]
    seen, turned = (np.array([m[y : y + s, x : x + s].sum() for y, x, s in squares]) for m in (observable, black))
    nfa = np.log10(len(squares) * stats.binom.sf(turned - 1, seen, black.sum() / observable.sum()))

    rows = listed(tmp_path, before, after, preset="paper", angles=1)
    assert [row["rank"] for row in rows] == [*range(1, LISTED + 1)]
    np.testing.assert_allclose([row["log10_nfa"] for row in rows], np.sort(nfa)[:LISTED], atol=1e-3)
    for row in rows[::50]:
        west, east, _, north = row["geometry"].GetEnvelope()
        index = squares.index((UTM[3] - north, west - UTM[0], east - west))
        assert (row["side_px"], row["observable"], row["changed"]) == (east - west, seen[index], turned[index])


def test_the_paper_warns_of_images_too_faint_for_its_threshold(tmp_path):
    before, after, _ = planted_pair((64, 64), np.s_[20:40, 20:40])
    assert not listed(tmp_path, before / 255, after / 255, said := Recorder(), preset="paper", angles=1)
    assert "8-bit" in said.warnings[0]


def test_the_defaults_rank_a_redeveloped_block_first_in_a_town_seen_by_another_sensor(run, tmp_path):
    town = generate_town(size=384, changes=False, parallax=0, sensor="panchromatic")
    after, block = town.after.copy(), np.s_[:, 150:230, 130:210]
    after[block] = np.rot90(after[:, 40:120, 250:330], axes=(1, 2))
    images = {"BEFORE": write(tmp_path / "a.tif", town.before), "AFTER": write(tmp_path / "b.tif", after)}
    outputs = {"OUTPUT": tmp_path / "m.tif", "REGIONS": tmp_path / "r.gpkg", "WINDOWS": tmp_path / "w.gpkg"}
    run("gradient", **images, **outputs)
    assert (read(outputs["OUTPUT"])[block[1:]] == 1).mean() > 0.95
    for row in features(outputs["REGIONS"])[:1] + features(outputs["WINDOWS"])[:200]:
        centre = row["geometry"].Centroid()
        assert 130 < centre.GetX() - UTM[0] < 210 and 150 < UTM[3] - centre.GetY() < 230


def test_windows_must_be_in_order():
    with pytest.raises(ChangeScopeError, match="swap"):
        Gradient(min_window=60)
