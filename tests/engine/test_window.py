"""The arithmetic of windows."""

from hypothesis import given, settings
from hypothesis import strategies as st

from changescope.engine.window import Window

windows = st.builds(Window, st.integers(-20, 20), st.integers(-20, 20), st.integers(1, 40), st.integers(1, 40))
quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)


def pixels(window):
    return [(row, column) for row in range(window.top, window.bottom) for column in range(window.left, window.right)]


@quick
@given(windows, windows)
def test_intersection_holds_the_common_pixels(first, second):
    assert set(pixels(first & second)) == set(pixels(first)) & set(pixels(second))


@quick
@given(windows, st.integers(1, 15))
def test_tiles_cover_a_window_once(window, side):
    assert sorted(pixel for tile in window.tiles(side) for pixel in pixels(tile)) == pixels(window)


@quick
@given(windows, st.integers(1, 15), st.integers(1, 30))
def test_spread_windows_lie_inside_and_apart(window, side, count):
    pieces = window.spread(side, count)
    covered = [pixel for piece in pieces for pixel in pixels(piece)]
    assert 1 <= len(pieces) <= count
    assert len(set(covered)) == len(covered)
    assert set(covered) <= set(pixels(window))


@quick
@given(windows, st.integers(1, 15), st.integers(1, 15))
def test_rounding_out_gives_the_cells_that_a_window_touches(window, rows, columns):
    cells = {(row // rows, column // columns) for row, column in pixels(window)}
    expected = {pixel for row, column in cells for pixel in pixels(Window(row * rows, column * columns, rows, columns))}
    assert set(pixels(window.rounded_out(rows, columns))) == expected
