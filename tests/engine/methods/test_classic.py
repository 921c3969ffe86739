"""The classic methods and their threshold."""

import numpy as np
import pytest
from scipy import linalg
from support import f1, ground, planted_pair, read, tile_of, write

from changescope.engine import detect_changes
from changescope.engine.methods.classic import METHODS, ChangeVector, Decorrelation, PcaKMeans
from changescope.engine.statistics.mad import irmad, mad
from changescope.engine.statistics.thresholds import automatic_threshold, otsu


def changed(folder, before, after, **settings):
    pair = write(folder / "a.tif", before), write(folder / "b.tif", after)
    detect_changes(
        *pair, output=folder / "m.tif", score=folder / "s.tif", method="classic", settings=settings, align=False
    )
    return read(folder / "m.tif") == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bands", [3, 1])
def test_a_planted_change_is_found(tmp_path, method, bands):
    before, after, truth = planted_pair()
    after[:, truth] *= 0.3
    assert f1(changed(tmp_path, before, after if bands == 3 else after.mean(0), method=method), truth) > 0.75


@pytest.mark.parametrize("method", METHODS)
def test_noise_the_same_image_and_flat_images_are_no_change(tmp_path, method):
    image = ground() + 200
    noisy = image + np.random.default_rng(1).normal(0, 4, image.shape)
    assert changed(tmp_path, image, noisy, method=method).mean() < 0.001
    assert not changed(tmp_path, image, image, method=method).any()
    assert not changed(tmp_path, image * 0 + 7, image * 0 + 9, method=method).any()


def test_the_defaults_find_cleared_land_between_two_seasons_of_a_multispectral_sensor(tmp_path):
    random, truth = np.random.default_rng(0), np.zeros((200, 200), bool)
    truth[30:55, 40:90] = truth[140:170, 120:140] = True
    covers = np.stack([np.exp(ground(bands=1, seed=seed)[0] / 25) for seed in range(3)])  # forest, crops, soil
    covers /= covers.sum(0)
    covers[:, truth] = 0.2 * covers[:, truth] + np.array([[0.8], [0], [0]])
    cleared = np.where(truth, covers[::-1], covers)
    summer = np.array([[300, 500, 1100], [500, 900, 1400], [300, 600, 1800], [3200, 4500, 2400], [1400, 2000, 3200]])
    autumn = np.array([[450, 800, 1000], [600, 1100, 1250], [500, 1300, 1650], [2300, 2600, 2100], [1300, 2700, 2800]])
    before, after = (
        (np.tensordot(spectra, shares, 1) + random.normal(0, 40, (5, 200, 200))).astype("u2")
        for spectra, shares in ((summer, covers), (autumn, cleared))
    )
    assert f1(changed(tmp_path, before, after), truth) > 0.9


def test_a_manual_threshold_is_used_as_given(tmp_path):
    mask = changed(tmp_path, *planted_pair()[:2], threshold=2.5)
    assert np.array_equal(mask, read(tmp_path / "s.tif") > 2.5)


def test_mad_solves_the_canonical_eigenproblem():
    random = np.random.default_rng(0)
    first = 1000 * random.normal(size=(3, 5000))
    stacked = np.vstack([first, random.normal(size=(4, 3)) @ first + 900 * random.normal(size=(4, 5000))])
    c = np.cov(stacked)
    squares = linalg.eigh(c[:3, 3:] @ np.linalg.solve(c[3:, 3:], c[3:, :3]), c[:3, :3], eigvals_only=True)
    fitted = mad(stacked, 3)
    np.testing.assert_allclose(fitted.correlations, np.sqrt(squares[::-1]), atol=1e-5)
    np.testing.assert_allclose(np.cov(fitted.variates(stacked)), np.eye(3), atol=1e-3)


def test_reweighting_recovers_the_relation_beside_a_large_change():
    before, after, truth = planted_pair(block=np.s_[:66])
    stacked = np.vstack([before, after]).reshape(6, -1)
    assert mad(stacked, 3).correlations[0] < 0.85
    assert irmad(stacked, 3, 30).correlations[0] > 0.99


def test_pca_and_k_means_equals_assigning_each_neighbourhood_to_its_centre():
    tile = tile_of(*planted_pair()[:2])
    vector = ChangeVector.learn([tile], by_band=True)
    windows = np.lib.stride_tricks.sliding_window_view(vector(tile), (5, 5)).reshape(196, 196, 25).astype(float)
    blocks = windows[::5, ::5].reshape(-1, 25)
    axes = np.linalg.svd(blocks - blocks.mean(0), full_matrices=False)[2][:3].T
    centres = blocks[[blocks.sum(1).argmin(), blocks.sum(1).argmax()]] @ axes
    for _ in range(50):
        upper = np.linalg.norm((blocks @ axes)[:, None] - centres, axis=2).argmin(1) == 1
        centres = np.stack([blocks[~upper].mean(0), blocks[upper].mean(0)]) @ axes
    expected = np.linalg.norm((windows @ axes)[:, :, None] - centres, axis=3).argmin(2) == 1
    clusters = PcaKMeans.learn([tile], vector)
    assert ((clusters(tile)[2:-2, 2:-2] > clusters.boundary) != expected).mean() < 0.002


def test_correlation_is_pearsons():
    tile = tile_of(*planted_pair()[:2])
    window = np.s_[95:106, 105:116]
    expected = np.corrcoef(tile.before.grey()[window].ravel(), tile.after.grey()[window].ravel())[0, 1]
    assert Decorrelation(11)(tile)[100, 110] == pytest.approx(1 - expected, abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_otsu_equals_trying_every_cut(seed):
    values = np.sort(np.random.default_rng(seed).gamma(2, size=200))
    within = [cut * values[:cut].var() + (200 - cut) * values[cut:].var() for cut in range(1, 200)]
    assert (values < otsu(values)).sum() == np.argmin(within) + 1


@pytest.mark.parametrize("share", [0, 0.001, 0.05, 0.35])
@pytest.mark.parametrize("degrees", [1, 6])
def test_the_threshold_finds_any_share_of_change(share, degrees):
    scores = np.sqrt(np.random.default_rng(0).chisquare(degrees, 50_000))
    scores[: int(share * len(scores))] += 9
    assert (scores > automatic_threshold(scores)).mean() == pytest.approx(share, abs=3e-4)
