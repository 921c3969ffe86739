"""Jin et al.'s loop, with a plain difference standing in for the network."""

import cv2
import numpy as np
import pytest
from geometry import ArraySource, miss, planted_transform, seen_through
from support import Recorder, ground, planted_pair, read, write

from changescope.engine import detect_changes
from changescope.engine.alignment import affine
from changescope.engine.alignment.iterative_registration import (
    MAX_BLOCKS,
    blocks_of,
    ransac_affine,
    register_iteratively,
)
from changescope.engine.window import Window

SHAPE = (448, 448)
CASE_B = planted_transform(SHAPE, -2, 1.04, (18, 18))


def estate(seed):
    """Copies of one house, strewn over faint ground that gives few keypoints. Only the noise depends on `seed`."""
    random, image = np.random.default_rng(0), np.full(SHAPE, 90, "f4")
    house = cv2.resize(random.uniform(0, 255, (4, 4)).astype("f4"), (16, 16), interpolation=cv2.INTER_NEAREST)
    for top in range(0, 420, 42):
        for left in range(0, 420, 42):
            row, column = np.add((top, left), random.integers(0, 22, 2))
            image[row : row + 16, column : column + 16] = house
    return cv2.GaussianBlur(image, (0, 0), 0.8) + np.random.default_rng(seed).normal(0, 2, SHAPE)


def differs(before, after):
    return np.abs(cv2.blur(before.values[0] - after.values[0], (9, 9))) > 25


def loop(before, after, detector=differs, **options):
    def moved(matrix):
        return ArraySource(seen_through(after, affine.inverse(matrix)))

    return register_iteratively(
        ArraySource(before), ArraySource(after), moved, Window.covering(SHAPE), detector, **options
    )


def test_the_loop_recovers_a_planted_transform_among_identical_buildings():
    before, after, said = estate(1), seen_through(estate(2), CASE_B), Recorder()
    assert miss(loop(before, after, matches=40, feedback=said), CASE_B, SHAPE) < 1
    assert said.lines[0].startswith("Round 1:") and any("settled" in line for line in said.lines)
    by_distance_alone = loop(before, after, matches=1)
    assert by_distance_alone is None or miss(by_distance_alone, CASE_B, SHAPE) > 10


def test_matches_in_changed_ground_are_dropped():
    image, said = ground(SHAPE, 1)[0], Recorder()
    assert loop(image, image, lambda before, after: np.ones(before.valid.shape, bool), feedback=said) is None
    assert "the 0 reliable matches" in said.lines[0]


@pytest.mark.parametrize("later", ["the same", "unrelated", "flat"])
def test_the_start_is_kept_when_nothing_betters_it(later):
    image = ground(SHAPE, 1)[0]
    after = {"the same": image, "unrelated": ground(SHAPE, 1, 7)[0], "flat": np.ones(SHAPE)}[later]
    assert loop(image, after, aligned=True) is None


def test_matches_along_one_line_fix_no_transform():
    points = np.column_stack([np.arange(20) * 50.0, np.arange(20) % 3])
    assert ransac_affine(np.hstack([points, points + 5]), 128**2) is None


def test_a_huge_scene_costs_no_more_blocks():
    assert MAX_BLOCKS / 2 < len(blocks_of(Window(0, 0, 40_000, 90_000), 128)) <= MAX_BLOCKS


def test_network_registers_from_the_papers_start(tmp_path):
    image, said = ground(SHAPE), Recorder()
    before = write(tmp_path / "a.tif", image)
    after = write(tmp_path / "b.tif", np.stack([seen_through(band, CASE_B) for band in image]))
    result = detect_changes(before, after, method="network", settings={"start": "paper"}, feedback=said)
    assert result.changed_percent < 0.5 and any("keeps round" in line for line in said.lines)


def test_a_change_stays_where_the_later_image_shows_it_after_a_slight_correction_only(tmp_path):
    before, after, truth = planted_pair()
    settings, columns = {"zoom": "1", "rounds": 1, "look_for": "structure"}, []
    for shift in (0, 9, 24):
        pair = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", np.roll(after, shift, 2))
        detect_changes(*pair, score=tmp_path / "s.tif", method="network", settings=settings)
        score = np.nan_to_num(read(tmp_path / "s.tif").squeeze(), nan=-99)
        columns.append(np.median(np.nonzero(score >= np.sort(score, None)[-truth.sum()])[1]))
    assert np.subtract(columns[1:], columns[0]) == pytest.approx([9, 0], abs=2.5)


def test_the_papers_start_runs_the_loop_without_automatic_alignment(tmp_path):
    image, said = ground((256, 256)), Recorder()
    pair = write(tmp_path / "a.tif", image), write(tmp_path / "b.tif", np.roll(image, 12, 2))
    detect_changes(*pair, method="network", settings={"preset": "paper", "rounds": 1}, align=False, feedback=said)
    assert "Registration in turns keeps round 1." in said.lines


def test_the_paper_keeps_its_last_round_though_it_shows_no_less_change():
    image = ground(SHAPE, 1)[0]

    def blind(before, after):
        return np.zeros(before.valid.shape, bool)

    assert loop(image, seen_through(image, CASE_B), blind) is None
    assert miss(loop(image, seen_through(image, CASE_B), blind, keep_last=True), CASE_B, SHAPE) < 1
