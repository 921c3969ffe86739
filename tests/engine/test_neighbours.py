import numpy as np
import pytest

from changescope.engine import neighbours


@pytest.mark.parametrize("most", [0, 10**6])
def test_the_index_finds_what_comparing_all_boxes_finds(monkeypatch, most):
    monkeypatch.setattr(neighbours, "MOST_ENTRIES", most)
    random = np.random.default_rng(0)
    corners = random.integers(-40, 500, (300, 2))
    boxes = np.hstack([corners, corners + random.exponential(30, (300, 2)).round()])
    starts_in_time = (boxes[:, None, :2] <= boxes[:, 2:]).all(2)
    expected = np.argwhere(starts_in_time & starts_in_time.T & ~np.eye(300, dtype=bool))
    found = neighbours.BoxIndex(boxes).meeting(np.arange(0, 300, 2))
    assert np.array_equal(found, expected[expected[:, 0] % 2 == 0])
