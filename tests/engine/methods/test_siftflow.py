"""SIFT flow: each part against a literal reading, then planted flows and changes."""

import itertools

import numpy as np
import pytest
from support import f1, ground, planted_pair, read, tile_of, write

from changescope.engine import detect_changes
from changescope.engine.methods.siftflow import SiftFlow
from changescope.engine.methods.siftflow.descriptors import FAINTEST_NORM, DenseSift, halve
from changescope.engine.methods.siftflow.energy import Energy
from changescope.engine.methods.siftflow.propagation import minimise
from changescope.engine.methods.siftflow.seams import PINNED, SHARED, minimise_across_seams
from changescope.engine.sample import generate_town
from changescope.engine.window import Window


def sift_of(image, cell=3):
    return DenseSift(image, np.ones(image.shape[1:], bool), cell)


def scores_of(before, after, **settings):
    return SiftFlow(**settings).scorer().score(tile_of(before, after))


def total_energy(flow, data, centres, energy):
    u, v = flow - centres + len(data) // 2
    jumps = sum(energy.smoothness(np.diff(flow, axis=axis)).sum() for axis in (1, 2))
    return data[(v, u, *np.indices(u.shape))].sum() + energy.displacement(flow).sum() + jumps


def test_a_descriptor_is_sixteen_histograms_of_the_strongest_bands_orientations():
    image = ground((90, 40))
    dy, dx = np.gradient(image, axis=(1, 2))
    strongest = np.hypot(dx, dy).argmax(0)[None]
    dx, dy = (np.take_along_axis(d, strongest, 0)[0] for d in (dx, dy))
    cosines = np.cos(np.arctan2(dy, dx)[..., None] - np.arange(8) * np.pi / 4)
    votes = np.hypot(dx, dy)[..., None] * cosines.clip(0) ** 9
    taper = np.array([0.25, 1, 1, 1, 1, 1, 0.25])
    found = sift_of(image).over(Window.covering(image.shape))
    for row, column in ((15, 20), (63, 12), (64, 25)):
        centres = itertools.product(row + np.array([-4, -1, 2, 5]), column + np.array([-4, -1, 2, 5]))
        cells = [np.einsum("r,c,rck->k", taper, taper, votes[r - 3 : r + 4, c - 3 : c + 4]) for r, c in centres]
        expected = 255 * np.ravel(cells) / (np.linalg.norm(cells) + FAINTEST_NORM)
        np.testing.assert_allclose(found[row, column], expected, atol=0.51)


def test_a_clipped_descriptor_is_lowes():
    image = ground((40, 40))
    image[:, :, 20:] += 400
    plain = sift_of(image).over(Window(10, 10, 20, 20)).astype(float)
    found = DenseSift(image, np.ones((40, 40), bool), 3, clip=True).over(Window(10, 10, 20, 20))
    limited = np.minimum(plain / 255, 0.2)
    expected = limited / np.linalg.norm(limited, axis=2, keepdims=True) * np.linalg.norm(plain, axis=2, keepdims=True)
    assert (plain > 0.3 * 255).any()
    np.testing.assert_allclose(found, expected, atol=0.51)


def test_spaced_descriptors_are_those_of_every_second_pixel():
    sift, window = sift_of(ground((301, 41))), Window(3, 4, 291, 33)
    np.testing.assert_array_equal(sift.over(window, 2), sift.over(window)[::2, ::2])
    quick, exact = (level[1:-1, 1:-1].astype(float) for level in (sift.halved_quickly(), sift.halved()))
    assert np.abs(quick - exact).mean() < np.abs(np.diff(exact, axis=0)).mean() / 4  # of one node to the next


def test_the_pyramid_made_in_strips_is_that_of_the_whole():
    sift = sift_of(ground((401, 31)))
    np.testing.assert_array_equal(sift.halved(), halve(sift.over(sift.bounds)))


@pytest.mark.parametrize(("t", "step"), [(None, 1), (10_500, 1), (None, 2)])
def test_the_data_term_is_the_l1_distance_of_descriptors(t, step):
    random = np.random.default_rng(0)
    first, second = (random.integers(0, 250, (*shape, 128), "u1") for shape in ((3, 4), (8, 9)))
    centres = random.integers(-3, 4, (2, 3, 4)).astype("i2")
    nodes = Window(12 // step, 24 // step, 3, 4)
    found = Energy(1, 1, 1, t).data(first, nodes, second, Window(10, 21, 8, 9), centres, 1, step)
    for v, u, row, column in np.ndindex(found.shape):
        x, y = centres[:, row, column] + (column * step + 3 + u - 1, row * step + 2 + v - 1)
        distance = np.abs(first[row, column].astype(int) - second[y.clip(0, 7), x.clip(0, 8)]).sum()
        assert found[v, u, row, column] == min(distance, t or distance)


@pytest.mark.parametrize("upright", [False, True])
@pytest.mark.parametrize("energy", [Energy(150, 500, 20), Energy(90, 10_200, 1.275), Energy(6000, 100_000, 0.5)])
def test_belief_propagation_reaches_the_exact_optimum_on_a_single_row(energy, upright):
    """On one row the flow cannot leave the row, so the graph is a chain, which dynamic programming solves."""
    random, radius, length = np.random.default_rng(1), 3, 60
    costs = random.integers(0, 3000, (2 * radius + 1, length))
    centres = np.zeros((2, 1, length), np.int16)
    centres[0, 0] = random.integers(-4, 5, length)
    flows = centres[0] + np.arange(-radius, radius + 1)[:, None]
    unary = costs + energy.displacement(flows)
    best = unary[:, 0]
    for i in range(1, length):
        best = unary[:, i] + (best[:, None] + energy.smoothness(flows[:, i - 1, None] - flows[:, i])).min(0)

    data = np.tile(costs[None, :, None].astype("i2"), (2 * radius + 1, 1, 1, 1))
    if upright:
        data, centres = data.transpose(1, 0, 3, 2), centres[::-1].transpose(0, 2, 1)
    assert total_energy(minimise(data, centres, energy, rounds=1), data, centres, energy) == best.min()


def test_the_two_layers_agree_on_the_best_pair_of_labels():
    data = np.random.default_rng(0).permutation(25).reshape(5, 5, 1, 1).astype("i2")
    v, u = np.unravel_index(data.argmin(), (5, 5))
    assert minimise(data, np.zeros((2, 1, 1), "i2"), Energy(1, 1, 0), 1).ravel().tolist() == [u - 2, v - 2]


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}])
def test_a_planted_flow_with_a_discontinuity_is_recovered(settings):
    wide = ground((260, 320))
    before = wide[:, 50:210, 50:270]
    left, right = wide[:, 47:207, 71:291], wide[:, 61:221, 43:263]  # the ground moves by (-21, 3), and by (7, -11)
    after = np.where(np.arange(220) < 110, left, right)
    flow = scores_of(before, 20 + 0.7 * after, **settings).rasters["flow"]
    assert (flow[:, 25:140, 35:90] == np.reshape((-21, 3), (2, 1, 1))).all(0).mean() > 0.98
    assert (flow[:, 25:140, 135:200] == np.reshape((7, -11), (2, 1, 1))).all(0).mean() > 0.98


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (17, 3), (45, 50)])
def test_an_image_of_any_size_does_not_flow_against_itself(shape):
    image = np.random.default_rng(0).random((2, *shape))
    assert not scores_of(image, image).score.any()
    assert not scores_of(image * 0, image * 0 + 1, levels=2).score.any()


@pytest.mark.filterwarnings("error")
def test_a_spike_does_not_overflow():
    image = ground((60, 60))
    image[:, 30, 30] = 1e25
    assert not scores_of(image, image).score.any()


def test_the_edge_of_nodata_does_not_flow():
    before = ground((100, 120))
    after = np.where(np.indices((100, 120)).sum(0) < 90, np.nan, before)
    assert not scores_of(before, after).score.any()


@pytest.mark.parametrize("step", [1, 2])
def test_neighbouring_tiles_settle_their_border_alike(step):
    random, scene = np.random.default_rng(0), Window(0, 0, 60, 70)
    data, centres = random.integers(0, 300, (5, 5, 60, 70), "i2"), random.integers(-1, 2, (2, 60, 70), "i2")
    flows = np.full((4, 2, 60, 70), np.nan)
    for flow, core in zip(flows, scene.tiles(35)):
        window = core.grown(SHARED // step) & scene
        at, band = (..., *window.within(scene)), core.grown(PINNED // step) & scene
        found = minimise_across_seams(data[at], centres[at], window, core, Energy(100, 10_200, 1), 2, step)
        flow[(..., *band.within(scene))] = found[(..., *band.within(window))]
    np.testing.assert_array_equal(np.nanmin(flows, 0), np.nanmax(flows, 0))


def test_tiles_leave_no_seam(tmp_path):
    before, after, _ = planted_pair((128, 760), np.s_[:, 400:640])
    paths = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", np.roll(after, (2, -5), (1, 2)))
    detect_changes(*paths, method="siftflow", align=False, extras={"flow": tmp_path / "flow.tif"})
    flow = read(tmp_path / "flow.tif")
    assert (flow[:, 20:-20, 30:370] == np.reshape((-5, 2), (2, 1, 1))).all()
    assert np.hypot(*flow[:, :, 500:524]).mean() > 8  # the border at 512 crosses a change
    jumps = np.abs(np.diff(flow)).mean((0, 1))
    assert jumps[511] < 2 * jumps[420:620].mean()


def test_the_threshold_is_the_users_or_rises_with_the_usual_flow():
    flows = [np.full(9, length, "f4") for length in (0, 1, 9)]
    assert [SiftFlow().scorer().threshold(flow) for flow in flows] == [3, 7, 18]
    assert SiftFlow(threshold=0.5).scorer().threshold(flows[2]) == 0.5


def test_the_defaults_locate_a_new_district_in_another_season_and_out_of_line(tmp_path):
    town = generate_town(size=512, changes=False)
    after, truth = town.after.copy(), np.zeros((512, 512), bool)
    truth[180:340, 150:330] = True
    after[:, truth] = np.rot90(after, axes=(1, 2))[:, 20:180, 300:480].reshape(3, -1)
    paths = write(tmp_path / "a.tif", town.before), write(tmp_path / "b.tif", np.roll(after, (1, 2), (1, 2)))
    detect_changes(*paths, method="siftflow", align=False, output=tmp_path / "m.tif")
    assert f1(read(tmp_path / "m.tif") == 1, truth) > 0.6


def test_the_algorithm_marks_a_planted_change_and_writes_the_flow(run, tmp_path):
    before, after, truth = planted_pair(block=np.s_[50:150, 50:150])
    images = {"BEFORE": write(tmp_path / "a.tif", before), "AFTER": write(tmp_path / "b.tif", after)}
    outputs = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "SCORE", "FLOW")}
    run("siftflow", **images, **outputs, ALIGN=0)
    assert f1(read(outputs["OUTPUT"]) == 1, truth) > 0.75
    np.testing.assert_allclose(read(outputs["SCORE"]), np.hypot(*read(outputs["FLOW"])), rtol=1e-6)
