"""Each step of the keypoint method, against a literal reading or a planted answer."""

import itertools
from math import comb, log10, pi

import cv2
import numpy as np
import pytest
from scipy import optimize, stats
from support import ground

from changescope.engine.alignment import affine
from changescope.engine.methods.keypoints import cemd as circular
from changescope.engine.methods.keypoints import scale_space
from changescope.engine.methods.keypoints.changes import ChangeTest, log10_tail_of_sum
from changescope.engine.methods.keypoints.descriptors import describe, oriented
from changescope.engine.methods.keypoints.discs import KeypointRaster, disc_scores
from changescope.engine.methods.keypoints.mapping import Correspondences
from changescope.engine.methods.keypoints.matching import (
    MATCH,
    Features,
    distance_cdf,
    match,
    match_all,
    without_redundant,
)
from changescope.engine.methods.keypoints.occlusion import roof_matches
from changescope.engine.methods.keypoints.ransac import MacRansac, log10_nfa
from changescope.engine.methods.keypoints.scale_space import ScaleSpace, positions
from changescope.engine.window import Window

RANSAC = MacRansac(area=100 * 100, trials=200, stretch=2)
SEEDED = MacRansac(area=100 * 100, trials=40, stretch=2, seeded=True)


def space_of(grey):
    return ScaleSpace.of(np.ascontiguousarray(grey, "f4"), np.ones(grey.shape, bool), 5, 12)


def features_of(grey):
    space = space_of(grey)
    return Features.of(space, space.keypoints)


def matches_of(xy, uv):
    matches = np.zeros(len(xy), MATCH)
    matches["xy"], matches["uv"] = xy, uv
    return matches


@pytest.mark.parametrize("seed", range(8))
def test_cemd_is_the_optimum_of_the_transport_program(seed):
    bins = circular.BINS
    f, g = np.random.default_rng(seed).multinomial(
        circular.MASS, np.random.default_rng(seed).dirichlet([0.5] * bins, 2)
    )
    apart = np.abs(np.arange(bins)[:, None] - np.arange(bins))
    margins = np.vstack([np.kron(np.eye(bins), np.ones(bins)), np.kron(np.ones(bins), np.eye(bins))])
    cheapest = optimize.linprog(np.minimum(apart, bins - apart).ravel(), A_eq=margins, b_eq=np.r_[f, g]).fun
    assert circular.cemd(circular.cumulative_histograms(f[:, None]), circular.cumulative_histograms(g[:, None]))[
        0
    ] == round(cheapest)


def test_cemd_is_the_distance_to_the_median_and_never_overflows():
    histograms = np.hstack([np.eye(circular.BINS), np.random.default_rng(0).random((circular.BINS, 100)) ** 4])
    sums = circular.cumulative_histograms(histograms)
    apart = sums[:, :, None].astype(float) - sums[:, None]
    distances = circular.cemd(sums[:, :, None], sums[:, None])
    assert np.array_equal(distances, np.abs(apart - np.median(apart, axis=0)).sum(0))
    assert distances.max() == circular.MAX_DISTANCE
    assert circular.quantised(distances, 64).max() == 63


def test_a_spot_is_found_at_its_place_and_scale_and_a_line_is_not():
    y, x = np.mgrid[:80, :120]
    grey = 150 * np.exp(-((x - 30.3) ** 2 + (y - 40.6) ** 2) / (2 * 2.2**2)) + 150 * np.exp(-((x - 90) ** 2) / 8)
    points = space_of(grey).keypoints
    strongest = points[points["strength"].argmax()]
    assert (strongest["x"], strongest["y"], strongest["sigma"]) == pytest.approx((30.3, 40.6, 2.2), abs=0.15)
    assert points["x"].max() < 60


def test_a_scale_space_made_in_strips_is_that_of_the_whole(monkeypatch):
    grey = ground((200, 96), 1)[0]
    whole = space_of(grey)
    monkeypatch.setattr(scale_space, "STRIP_PIXELS", 5000)
    strips = space_of(grey)
    np.testing.assert_allclose(strips.keypoints.tolist(), whole.keypoints.tolist(), atol=1e-4)
    np.testing.assert_array_equal(strips.gradients, whole.gradients)


def test_descriptors_ignore_rotation_and_contrast():
    grey = ground((120, 120), 1)[0]
    space, other = space_of(grey), space_of(np.rot90(grey) * 0.8 + 20)
    points = space.keypoints
    turned = points.copy()
    turned["x"], turned["y"] = points["y"], 119 - points["x"]
    ours, theirs = describe(space, oriented(space, points)[0]), describe(other, oriented(other, turned)[0])
    distances = circular.cemd(ours[..., None], theirs[:, :, None]).sum(0)
    assert len(points) > 50
    assert (distances.argmin(1) == np.arange(len(points))).mean() > 0.95


def test_the_chance_of_a_nearer_match_counts_every_mix_of_sectors():
    distances = np.random.default_rng(0).integers(0, 64, (4, 2, 5))
    for query, chances in enumerate(distance_cdf(distances, distances.sum(0))):
        mixes = np.array([sum(mix) for mix in itertools.product(*distances[:, query])])
        assert chances == pytest.approx([(mixes <= total).mean() for total in distances[:, query].sum(0)])


def match_quickly(first, second):
    return match(first, second, np.arange(len(first.xy)), np.arange(len(second.xy)))


@pytest.mark.parametrize("matcher", [match_all, match_quickly])
def test_matching_finds_a_shift_and_little_in_other_ground(matcher):
    grey = ground((170, 170), 1)[0]
    first = features_of(grey[:150, :150])
    matches = without_redundant(matcher(first, features_of(grey[12:162, 7:157])))
    right = np.abs(matches["xy"] - matches["uv"] - (7, 12)).max(1) < 1
    assert right.sum() > 0.6 * first.distinct
    assert len(matcher(first, features_of(ground((150, 150), 1, seed=5)[0]))) < 0.15 * first.distinct


def test_the_shortlist_keeps_nearly_every_right_match_of_a_noisy_pair():
    grey = ground((150, 150), 1)[0]
    first, second = features_of(grey), features_of(grey + np.random.default_rng(0).normal(0, 15, grey.shape))
    every, quick = (
        {(*one["xy"], *one["uv"]) for one in matcher(first, second) if np.abs(one["xy"] - one["uv"]).max() < 2}
        for matcher in (match_all, match_quickly)
    )
    assert len(second.xy) > 300 and len(every & quick) > 0.9 * len(every) > 50


def test_a_place_found_twice_gives_one_match():
    matches = matches_of([(10, 10), (10.5, 10), (10, 10)], [(20, 20), (20, 20.5), (60, 60)])
    matches["nfa"] = 0.5, 0.1, 0.9
    assert without_redundant(matches)["nfa"].tolist() == [0.1, 0.9]


@pytest.mark.parametrize(("error", "counted"), [(2.0, 2.0), (0.0, 0.5)])
def test_the_nfa_of_a_group_is_its_formula(error, counted):
    expected = log10(27 * comb(30, 12) * comb(12, 3) * (pi * counted**2 / 1e4) ** 9)
    assert log10_nfa(30, np.array(12), np.array(error**2), 1e4) == pytest.approx(expected)


@pytest.mark.parametrize("ransac", [RANSAC, SEEDED])
@pytest.mark.parametrize("seed", range(5))
def test_mac_ransac_separates_two_motions_among_outliers(seed, ransac):
    random = np.random.default_rng(seed)
    street, roof = np.array([[1.02, 0.03, 1], [-0.02, 0.99, -2]]), np.array([[1.0, 0, 14], [0, 1, 9]])
    xy = np.vstack([random.uniform(0, 100, (40, 2)), random.uniform(30, 70, (15, 2)), random.uniform(0, 100, (45, 2))])
    uv = np.vstack([affine.apply(street, xy[:40]), affine.apply(roof, xy[40:55]), random.uniform(0, 100, (45, 2))])
    first, second = ransac.groups(matches_of(xy, uv + random.normal(0, 0.3, uv.shape)))
    for group, matrix, inliers in ((first, street, range(40)), (second, roof, range(40, 55))):
        assert len(set(group.inliers) & set(inliers)) >= 0.6 * len(inliers)
        assert len(set(group.inliers) - set(inliers)) <= 1
        assert np.abs(affine.apply(group.matrix - matrix, xy[inliers])).max() < 1


@pytest.mark.parametrize("seed", range(10))
def test_seeds_find_a_roof_of_six_matches_whatever_else_was_matched(seed):
    random = np.random.default_rng(seed)
    xy, uv = random.uniform(0, 100, (2, 25 + seed, 2))
    xy[:6] = random.uniform(30, 60, (6, 2))
    uv[:6] = xy[:6] + (16, -23) + random.normal(0, 0.2, (6, 2))
    inliers = next(SEEDED.groups(matches_of(xy, uv))).inliers.tolist()
    assert inliers[:6] == [*range(6)] and len(inliers) <= 7


def test_a_roof_narrower_than_a_descriptor_is_found_but_not_a_copy_of_what_stands_still():
    before = ground((120, 200), 1)[0].astype("f4")
    after, roof = before.copy(), ground((30, 30), 1, seed=1)[0]
    before[50:80, 20:50] = after[27:57, 36:66] = roof
    after[20:50, 150:180] = before[55:85, 130:160]
    features = features_of(before), features_of(after)
    found = roof_matches(*features, [before, after], Window(0, 0, 120, 200).tiles(50), 50)
    assert len(found) and np.abs(found["uv"] - found["xy"] - (16, -23)).max() < 1.5


@pytest.mark.parametrize("ransac", [RANSAC, SEEDED])
@pytest.mark.parametrize("count", [0, 3, 4, 20, 150])
def test_mac_ransac_finds_nothing_in_noise(count, ransac):
    for seed in range(10):
        assert not list(ransac.groups(matches_of(*np.random.default_rng(seed).uniform(0, 100, (2, count, 2)))))


def test_two_close_motions_are_split_where_one_ransac_fuses_them():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 300, (60, 2))
    uv = xy + random.normal(0, 0.15, xy.shape)
    uv[30:, 0] += 3
    ransac, matches = MacRansac(area=300 * 300, trials=200, stretch=2), matches_of(xy, uv)
    assert len(ransac.best(matches).inliers) > 50
    assert sorted(group.inliers.tolist() for group in ransac.groups(matches)) == [[*range(30)], [*range(30, 60)]]


def test_echoes_of_a_repeated_structure_are_no_second_motion():
    xy = np.random.default_rng(0).uniform(0, 100, (30, 2))
    (group,) = RANSAC.groups(matches_of(np.vstack([xy, xy[:12]]), np.vstack([xy, xy[:12] + (25, 0)])))
    assert group.inliers.tolist() == [*range(30)]


def test_the_tail_of_a_sum_of_sectors_is_exact_far_out():
    tail = log10_tail_of_sum([stats.binom.pmf(np.arange(11), 10, 0.1)] * 9)
    assert tail == pytest.approx(np.log10(stats.binom.sf(np.arange(91) - 1, 90, 0.1)), abs=1e-6)


def test_independent_sectors_give_about_epsilon_changed_keypoints():
    count = 5000
    before, after = (
        circular.cumulative_histograms(h) for h in np.random.default_rng(0).gamma(20, size=(2, 12, 9, count))
    )
    zeros = np.zeros(count)
    correspondences = Correspondences(zeros, zeros, np.zeros((2, count)), zeros, zeros, before, after, zeros > 0)
    test = ChangeTest.learn(correspondences, count, epsilon=50, resemblance=0)
    assert 30 < test.classify(correspondences)["changed"].sum() < 70
    beyond_the_sample = np.full((9, 1), correspondences.distances().max())
    assert -np.inf < test.log10_nfa(beyond_the_sample)[0] < -20


def test_discs_agree_with_a_literal_reading():
    random = np.random.default_rng(0)
    rows, columns = random.integers(0, 90, (2, 400))
    changed = (np.hypot(rows - 30, columns - 50) < 12) | (random.random(400) < 0.02)
    radii, rho, expected = (8, 14, 20), changed.mean(), np.zeros((90, 90))
    for x, y in zip(columns.tolist(), rows.tolist()):
        discs = [cv2.circle(np.zeros((90, 90)), (x, y), radius, 1, -1) for radius in radii]
        held = [disc[rows, columns] > 0 for disc in discs]
        nfa = [3 * 400 * stats.binom.sf(changed[inside].sum() - 1, inside.sum(), rho) for inside in held]
        expected = np.maximum(expected, -log10(min(nfa)) * discs[np.argmin(nfa)])
    assert expected[30, 50] > 5
    assert disc_scores(KeypointRaster(rows, columns, (90, 90)), changed, radii, rho, 400) == pytest.approx(
        expected, abs=1e-4
    )


def test_no_keypoint_lies_on_nodata():
    valid = np.ones((100, 100), bool)
    valid[:, 60:] = False
    space = ScaleSpace.of(ground((100, 100), 1)[0].astype("f4"), valid, 5, 12)
    assert 50 < positions(space.keypoints)[:, 0].max() < 59
