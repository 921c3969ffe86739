"""Windows, filling, tails, and the direction of imports."""

import ast

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import ROOT

from changescope.engine.image import filled
from changescope.engine.statistics.nfa import log10_binomial_tail, log10_chi2_tail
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


def test_holes_take_the_nearest_valid_value():
    valid = np.zeros((5, 9), bool)
    valid[:, [2, 7]] = True
    assert (filled(np.indices((5, 9))[1:].astype("f4"), valid) == [2] * 5 + [7] * 4).all()


@pytest.mark.parametrize("p", [1e-6, 0.02, 0.5, 0.97])
def test_the_binomial_tail_agrees_with_scipy_and_never_underflows(p):
    for trials in (1, 30, 3000):
        successes = np.unique(np.linspace(0, trials, 40).astype(int))
        terms = stats.binom.logpmf(np.arange(trials + 1), trials, p)
        expected = [special.logsumexp(terms[k:]) / np.log(10) for k in successes]
        np.testing.assert_allclose(log10_binomial_tail(trials, successes, p), expected, rtol=1e-5, atol=1e-9)


def test_the_chi_square_tail_never_underflows():
    values = np.geomspace(0.01, 1e7, 50)
    np.testing.assert_allclose(log10_chi2_tail(values, 2), -values / 2 / np.log(10), rtol=1e-6)
    np.testing.assert_allclose(
        log10_chi2_tail(values, 1), np.log10(2) + special.log_ndtr(-np.sqrt(values)) / np.log(10), rtol=1e-6
    )


# Each part may import only those on its own line or on later ones. Loose modules of the engine come last.
LAYERS = [
    ["provider"],
    ["algorithms"],
    ["engine.jobs"],
    ["engine.training"],
    ["engine.pipeline"],
    ["engine.report", "engine.sample"],
    ["engine.raster", "engine.methods"],
    ["engine.alignment"],
    ["engine.statistics"],
    ["engine"],
]


def layer_of(module):
    return next(i for i, parts in enumerate(LAYERS) if any(f"{module}.".startswith(f"{part}.") for part in parts))


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield ".".join([*base, *filter(None, [node.module])]), node.level > 0


def test_imports_run_one_way():
    sources = [path for part in ("provider", "algorithms", "engine") for path in (ROOT / part).rglob("*.py")]
    faults = []
    for path in sources:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for name, ours in imports(path):
            top = name.split(".")[0]
            if ours:
                wrong = layer_of(name) < layer_of(module) and module != "engine.__init__"
                wrong |= module.startswith("engine.methods") and name.startswith("engine.raster")
                wrong |= module.startswith("engine.jobs") and name.startswith("engine.jobs")
            else:
                wrong = top in ("qgis", "processing") and module.startswith("engine")
                wrong |= top == "osgeo" and not module.startswith("engine.raster")
                wrong |= top == "torch" and not module.startswith("engine.training")
                wrong |= top in ("changescope", "cv2", "PyQt5", "PyQt6", "pickle", "multiprocessing")
            if wrong:
                faults.append(f"{module} imports {name}")
    assert len(sources) > 50
    assert not faults
