"""Cross-reconstruction: the equations read literally, false alarms, and what must not count as change."""

import dataclasses
from functools import partial

import cv2
import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance
from support import Recorder, f1, ground, planted_pair, read, tile_of, write

from changescope.engine import detect_changes
from changescope.engine.errors import InputError
from changescope.engine.methods.reconstruction import Reconstruction, learning
from changescope.engine.methods.reconstruction.comparison import Comparison
from changescope.engine.methods.reconstruction.cross_reconstruction import PatchWeights, residual, variance_factor
from changescope.engine.methods.reconstruction.full_search import ApproximateSearch, ExactSearch
from changescope.engine.methods.reconstruction.guide import Guide
from changescope.engine.methods.reconstruction.neighbours import SampledSearch, draw_candidates, usable_centres
from changescope.engine.methods.reconstruction.patches import Lattice, Patches
from changescope.engine.methods.reconstruction.scorer import Direction, ReconstructionScorer
from changescope.engine.methods.reconstruction.shifts import best_shifts
from changescope.engine.sample import generate_town
from changescope.engine.window import Window

EVERY_PIXEL = {"patch_step": 1, "smoothing": 0, "discount_mismatch": False}


@pytest.fixture
def scored(tmp_path):
    """The score of a pair of arrays: above 0, the NFA is under 1."""

    def call(before, after, **settings):
        paths = write(tmp_path / "a.tif", before.astype("f4")), write(tmp_path / "b.tif", after.astype("f4"))
        call.said = Recorder()
        options = {"settings": settings, "align": False, "feedback": call.said}
        detect_changes(*paths, method="reconstruction", score=tmp_path / "s.tif", **options)
        return read(tmp_path / "s.tif")

    return call


def literal(u, h, method, u_side, v_side):
    """Eqs. 1 to 5 and 11, patch by patch. Gives the matrix that turns v into its reconstruction, and eq. 7."""
    r, (rows, columns) = max(u_side, v_side) // 2, u.shape[1:]
    domain = [(y, x) for y in range(r, rows - r) for x in range(r, columns - r)]

    def patch(p, side):
        return np.s_[..., p[0] - side // 2 : p[0] + side // 2 + 1, p[1] - side // 2 : p[1] + side // 2 + 1]

    places, stack = np.array(domain), np.array([u[patch(p, u_side)].ravel() for p in domain])
    pixel, matrix = np.arange(rows * columns).reshape(rows, columns), np.zeros((rows * columns,) * 2)
    printed = np.zeros((rows, columns))
    for p, ours in zip(domain, stack):
        distances = np.where(np.hypot(*(places - p).T) > method.exclusion, ((stack - ours) ** 2).sum(1), np.inf)
        *nearest, next_best = distances.argsort()[: method.neighbours + 1]
        # Float32 would break a tie one way or the other, depending on the processor.
        assert distances[next_best] > (1 + 1e-6) * distances[nearest[-1]], "the test's image has no one right answer"
        weights = np.exp(-distances[nearest] / h**2)
        printed[patch(p, v_side)] += 2 * ((weights / weights.sum()) ** 2).sum()
        for q, weight in zip([p, *places[nearest]], [method.central_weight, *weights]):
            here, there = (pixel[patch(at, v_side)].ravel() for at in (p, q))
            matrix[here, there] += weight / (method.central_weight + weights.sum()) / v_side**2
    return matrix, printed


@pytest.mark.parametrize(
    "settings",
    [
        {"patch_size": 5},
        {"patch_size": 3, "central_weight": 0, "neighbours": 2},
        {"patch_size": 1, "central_weight": 0, "neighbours": 1},
        {"patch_size": 3, "exclusion": 2.5},
        {"patch_size": 3, "patch_size_after": 5},
    ],
)
def test_the_fast_code_agrees_with_the_equations(settings):
    method, h, variance = Reconstruction(**EVERY_PIXEL, search="exact", **settings), 250.0, 400.0
    tile = tile_of(ground((40, 43), 2), ground((40, 43), 3, seed=2))
    sides = method.settings.patch_size, method.settings.patch_size_after
    images, inner = (tile.before.scaled(), tile.after.scaled()), (slice(max(sides) - 1, -max(sides)),) * 2
    nfas, rebuilt = [], []
    for (u, v), ordered in ((images, sides), (images[::-1], sides[::-1])):
        matrix, _ = literal(u.astype(float), h, method, *ordered)
        rebuilt.append((v.reshape(len(v), -1) @ matrix.T).reshape(v.shape))
        factor = ((np.eye(len(matrix)) - matrix) ** 2).sum(1).reshape(v.shape[1:]).clip(1)
        nfas.append(920 * stats.chi2.sf(((v - rebuilt[-1]) ** 2).sum(0) / (variance * factor), len(v)))

    directions = tuple(
        Direction(Guide.learn([tile], [guide]), target, h, np.full(bands, variance, "f4"))
        for guide, target, bands in ((0, -1, 3), (-1, 0, 2))
    )
    scores = ReconstructionScorer(method.settings, directions, 920, 1.0).score(tile)
    np.testing.assert_allclose(scores.score[inner], -np.log10(np.minimum(*nfas))[inner], atol=1e-3)
    found = dataclasses.replace(tile.after, values=scores.rasters["reconstructed"]).scaled()
    np.testing.assert_allclose(found[(..., *inner)], rebuilt[0][(..., *inner)], atol=0.01)


def test_the_papers_settings_give_its_equations_in_the_images_own_units(scored, monkeypatch):
    monkeypatch.setattr(learning, "EXACT_SIDE", 32)  # neighbours must still come from the whole scene
    before, after = ground((40, 43), 2) * [[[8]], [[1]]], ground((40, 43), 3, seed=1) * [[[1]], [[0.5]], [[2]]]
    given = {"bandwidth_before": 3000.0, "bandwidth_after": 900.0, "noise_before": 30.0, "noise_after": 4.0}
    score, nfas = scored(before, after, preset="paper", **given), []
    for u, v, h, sigma in ((before, after, 3000, 4), (after, before, 900, 30)):
        matrix, printed = literal(u, h, Reconstruction(), 9, 9)
        error = v - (v.reshape(len(v), -1) @ matrix.T).reshape(v.shape)
        nfas.append(40 * 43 * stats.chi2.sf((error**2).sum(0) / (sigma**2 * printed), len(v)))
    np.testing.assert_allclose(score[8:-8, 8:-8], -np.log10(np.minimum(*nfas)[8:-8, 8:-8]), atol=1e-3)
    assert "Rebuilding the later image: h is 3,000 and σ is 4." in scored.said.lines


def test_the_papers_settings_find_a_stark_change(scored):
    before, after, _ = planted_pair((64, 64), np.s_[:0], bands=1)
    after[:, 30:36, 30:36] += 400
    found = scored(before, after, preset="paper") > 30
    assert found[30:36, 30:36].all() and found.sum() < 100


@pytest.mark.parametrize(("side", "step"), [(9, 3), (7, 3), (5, 2), (3, 3), (5, 4)])
def test_spaced_patches_give_the_mean_of_those_over_a_pixel_and_its_exact_variance(side, step):
    random, size = np.random.default_rng(0), 34
    lattice = Lattice(Window(12, 13, 8, 7), side, step)
    centres = lattice.centres()
    shifts = random.choice([-3, 2], (len(centres), 3, 2)).astype("i4")  # few shifts, so that sources repeat
    patch_weights = PatchWeights(lattice, centres[:, None] + shifts, random.random((len(centres), 3), "f4") / 3)
    impulses = np.eye(size * size, dtype="f4").reshape(size, size, -1)
    response = residual(Patches(impulses, side, 0), patch_weights)
    np.testing.assert_allclose(variance_factor(patch_weights), (response**2).sum(-1), rtol=1e-4)
    for row, column in np.ndindex(lattice.window.shape):
        p = np.array([12 + row, 13 + column])
        over = np.abs(centres - p).max(1) <= side // 2
        errors = impulses[tuple(p)] - impulses[tuple(np.moveaxis(p + shifts[over], 2, 0))]
        expected = (patch_weights.weights[over, :, None] * errors).sum(1).mean(0)
        np.testing.assert_allclose(response[row, column], expected, atol=1e-6)


def test_a_neighbour_shifts_as_equation_13_says():
    random, v = np.random.default_rng(0), np.moveaxis(ground((30, 30)), 0, 2)
    usable, lattice = usable_centres(np.ones((30, 30), bool), 3), Lattice(Window(10, 10, 9, 9), 3, 3)
    places = random.integers(1, 29, (9, 4, 2)).astype("i4")
    found = best_shifts(Patches(v, 3, 6), PatchWeights(lattice, places, np.ones((9, 4))), 4, usable, 1.5).places

    def patch(at):
        return v[at[0] - 1 : at[0] + 2, at[1] - 1 : at[1] + 2]

    for p, neighbours, moved in zip(lattice.centres(), places, found):
        for q, best in zip(neighbours, moved):
            allowed = [r for r in np.argwhere(usable) if np.hypot(*(r - q)) <= 4 and np.hypot(*(r - p)) > 1.5]
            assert (min(allowed, key=lambda r, p=p: np.linalg.norm(patch(p) - patch(r))) == best).all()


def brute_force(patches, usable, centres):
    """The squared distances of the five true neighbours."""
    places, ours, best = np.argwhere(usable), patches.at(centres).astype(float), np.zeros((len(centres), 0))
    for some in np.array_split(places, len(places) // 10_000 + 1):
        distances = distance.cdist(ours, patches.at(some), "sqeuclidean")
        distances[distance.cdist(centres, some) <= 6] = np.inf
        best = np.sort(np.hstack([best, distances]), 1)[:, :5]
    return best


@pytest.fixture(scope="module")
def searched():
    """Patches of a town, far more than any search compares, a lattice of them, and brute force for some of those."""
    patches = Patches(np.moveaxis(generate_town(size=288).before.astype("f4"), 0, 2), 9, 0)
    usable, centres = usable_centres(np.ones((288, 288), bool), 9), Lattice(Window(80, 80, 120, 120), 9, 3).centres()
    return patches, usable, centres, brute_force(patches, usable, centres[::23])


@pytest.mark.parametrize(
    ("search", "least", "most"),
    [(partial(SampledSearch, candidates=4096), 0.01, 0.1), (ApproximateSearch, 0.75, 0.99), (ExactSearch, 1, 1)],
)
def test_each_search_finds_its_share_of_the_true_neighbours(searched, search, least, most):
    patches, usable, centres, true = searched
    found, distances = search(patches, usable, 5, 6).nearest(centres)
    assert (np.linalg.norm(found - centres[:, None], axis=2) > 6).all()
    assert all(len(np.unique(places, axis=0)) == 5 for places in found[::7])
    np.testing.assert_allclose(distances, ((patches.at(found) - patches.at(centres)[:, None]) ** 2).sum(2), rtol=1e-4)
    assert least <= np.mean(distances[::23] <= true[:, -1:]) <= most


def test_the_sampled_search_finds_nearly_the_best_of_its_sample(searched):
    patches, usable, centres, _ = searched
    drawn = np.zeros_like(usable)
    drawn[tuple(draw_candidates(usable, 4096).T)] = True
    distances = SampledSearch(patches, usable, 5, 6, 4096).nearest(centres[::23])[1]
    assert 0.999 < np.mean(distances / brute_force(patches, drawn, centres[::23])) < 1.1


@pytest.mark.parametrize("search", ["approximate", "exact"])
def test_a_search_of_all_patches_copes_with_flat_tiny_and_holed_images(scored, search):
    flat = np.full((1, 72, 72), 7.0)
    marked = flat.copy()
    marked[:, 40:50, 40:50] = 9
    assert (scored(flat, marked, search=search)[40:50, 40:50] > 0).mean() > 0.5
    assert (scored(ground((8, 8)), ground((8, 8), seed=1), search=search) <= 0).all()
    holed = np.where(np.eye(40, dtype=bool), ground((40, 40)), np.nan)
    assert np.array_equal(np.isfinite(scored(holed, holed, search=search, candidates=99)), np.eye(40))
    assert "CANDIDATES has no effect" in scored.said.warnings[-1]


@pytest.mark.parametrize("settings", [{}, {**EVERY_PIXEL, "patch_size": 3, "candidates": 500}])
@pytest.mark.parametrize("bands", [1, 3])
def test_gaussian_noise_gives_at_most_epsilon_detections_on_average(scored, settings, bands):
    random, side = np.random.default_rng(0), 64 if settings else 96
    scores = np.array([scored(*random.normal(100, 5, (2, bands, side, side)), **settings) for _ in range(5)])
    counts = {epsilon: (scores > -np.log10(epsilon)).sum() / len(scores) for epsilon in (0.01, 1, 30, 300)}
    if settings:  # the bound is then tight: allow for chance and the error in σ, and check that it is not slack
        assert counts[0.01] == 0 and counts[1] <= 2 and counts[30] <= 40 and 150 < counts[300] <= 330
    else:
        assert all(count <= epsilon for epsilon, count in counts.items())


@pytest.mark.parametrize(
    "sensor",
    [
        lambda image: image,
        lambda image: np.stack([255 - image[0], image[1], image[2]]),
        lambda image: 4000 * (image[::-1] / 255) ** 1.6,
        lambda image: np.log(image + 60) / 1000,
    ],
)
def test_an_inverted_or_remapped_band_is_no_change(scored, sensor):
    image = ground((128, 128))
    assert (scored(image, sensor(image)) <= 0).all()


def test_a_change_is_found_across_sensors_with_other_band_counts(scored):
    before, after, truth = planted_pair((160, 160), np.s_[60:100, 50:90])
    score = scored(before, 1e4 - 30 * after.mean(0))
    assert (score[truth] > 0).mean() > 0.33 and (score[:40] > 0).mean() < 0.002


def test_the_defaults_find_what_was_built_between_a_colour_and_an_infrared_image(tmp_path):
    town = generate_town(size=512, sensor="infrared", season=False, parallax=0)
    paths = write(tmp_path / "a.tif", town.before), write(tmp_path / "b.tif", town.after)
    detect_changes(*paths, method="reconstruction", align=False, output=tmp_path / "m.tif")
    found = read(tmp_path / "m.tif") == 1
    assert found[town.truth].mean() > 0.9 and found[~town.truth].mean() < 0.15


def test_specks_are_dropped_unless_the_user_sets_an_area(tmp_path):
    before, after, truth = planted_pair((128, 128), np.s_[20:60, 20:60])
    after[:, truth] += 150
    after[:, 95:99, 95:99] += 150
    paths, mask = (write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)), tmp_path / "m.tif"
    for min_area, kept in ((None, False), (0, True)):
        detect_changes(*paths, method="reconstruction", align=False, output=mask, min_area=min_area)
        assert read(mask)[96, 96] == kept and read(mask)[truth].mean() > 0.5


def test_an_oddity_is_change_only_if_one_image_lacks_it(scored):
    plain = ground((128, 128))
    odd = plain.copy()
    odd[:, 60:67, 60:67] = np.reshape((400, -100, 400), (3, 1, 1))
    noise = np.random.default_rng(0).normal(0, 2, plain.shape)
    for settings in ({}, {"discount_mismatch": False}):
        assert scored(odd, 300 - odd + noise, **settings)[55:72, 55:72].max() <= 0
    assert scored(odd, 300 - odd + noise, discount_mismatch=False, central_weight=0)[63, 63] > 10
    assert scored(plain, odd + noise)[63, 63] > 10 and scored(odd, plain + noise)[63, 63] > 10


def test_the_shift_tolerance_removes_the_false_alarms_of_a_two_pixel_offset(scored):
    random, town = np.random.default_rng(0), np.full((140, 142), 60, "f4")
    for row, column in random.integers(8, 120, (25, 2)):
        town[row : row + 12, column : column + 12] = 180
    town = cv2.GaussianBlur(town, (0, 0), 0.8)
    before, after = town[:, 2:] + random.normal(0, 4, (140, 140)), town[:, :-2] + random.normal(0, 4, (140, 140))
    after[2:7, 60:66] = 250
    strict, tolerant = (scored(before, after, max_shift=shift) > 0 for shift in (0, 2))
    assert strict[15:].sum() > 300 and tolerant[15:].sum() < strict[15:].sum() / 20
    assert tolerant[4, 63]


def test_flat_ground_hides_no_change_and_makes_none(scored):
    flat = np.full((1, 100, 100), 7.0)
    marked = flat.copy()
    marked[:, 40:50, 40:50] = 9
    assert (scored(flat, flat + 1) <= 0).all()
    assert (scored(flat, marked)[40:50, 40:50] > 0).all()
    before, after, _ = planted_pair((120, 200), np.s_[:0])
    before[:, :, :130], after[:, :, :130] = 30, 40  # a calm sea must not set the noise of the land
    assert (scored(before, after) > 0).mean() < 0.002


def test_nodata_tiny_images_and_spikes_give_finite_scores(scored):
    before, after, _ = planted_pair((100, 100), np.s_[:0])
    for hidden in (np.indices((100, 100)).sum(0) < 90, np.indices((100, 100))[0] % 6 == 0, np.arange(100) > 2):
        score = scored(before, np.where(hidden, np.nan, after))
        assert (np.isnan(score) == hidden).all() and (score > 0).mean() < 0.002
    after[:, 50, 50] = -3e25
    assert 0 < scored(before, after)[50, 50] < 1e29
    tile = tile_of(before[:, :3, :4], after[:, :3, :4])  # no neighbour is far enough: it rebuilds itself
    (errors,) = Comparison(tile, Guide.learn([tile], [0]), -1, Reconstruction().settings).errors([tile.window], 1.0)
    assert not errors.residual.any()


def test_a_change_on_a_tile_border_is_found_on_both_sides(scored):
    before, after, _ = planted_pair((80, 700), np.s_[20:60, 482:542])
    found = scored(before, after) > 0
    assert found[20:60, 502:512].mean() > 0.5 and found[20:60, 512:522].mean() > 0.5
    assert found[:, :460].mean() < 0.002 and found[:, 560:].mean() < 0.002


def test_a_scene_of_fewer_pixels_than_epsilon_is_not_all_marked(tmp_path):
    image = ground((40, 40))
    image[:, 6:], image[:, :, 7:] = np.nan, np.nan
    paths = write(tmp_path / "a.tif", image), write(tmp_path / "b.tif", 300 - image)
    assert detect_changes(*paths, method="reconstruction", align=False).region_count == 0


@pytest.mark.parametrize("name", ["patch_size", "patch_size_after"])
def test_an_even_patch_is_refused(name):
    with pytest.raises(InputError, match="odd"):
        Reconstruction(**{name: 8})


def test_the_algorithm_shows_the_later_image_without_its_change(run, tmp_path):
    before, after, truth = planted_pair((160, 160), np.s_[60:100, 50:90])
    images = {"BEFORE": write(tmp_path / "a.tif", before[:2]), "AFTER": write(tmp_path / "b.tif", 10 * after)}
    outputs = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "RECONSTRUCTED", "RECONSTRUCTED_BEFORE")}
    run("reconstruction", **images, **outputs, ALIGN=0)
    assert f1(read(outputs["OUTPUT"]) == 1, truth) > 0.55
    rebuilt, unchanged = read(outputs["RECONSTRUCTED"]) / 10, 15 + 0.85 * before
    assert np.abs(rebuilt - unchanged)[:, truth].mean() < 0.6 * np.abs(after - unchanged)[:, truth].mean()
    assert read(outputs["RECONSTRUCTED_BEFORE"]).shape == (2, 160, 160)
