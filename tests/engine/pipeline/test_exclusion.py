"""Vendors' masks as the ground to ignore."""

import numpy as np
import pytest
from imagery import saved
from support import UTM, Recorder, ground, write

from changescope.engine import ChangeScopeError
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.window import Window

SHAPE = 60, 60
ZONES = np.indices(SHAPE)[1] // 10  # clear twice, then cloud, shadow, snow and water
HIDDEN = (ZONES == 2) | (ZONES == 3)


def coded(*values, dtype="u1"):
    return np.array([values[0], *values], dtype)[ZONES]


UDM2 = np.stack(
    [
        coded(1, 0, 0, 0, 1),
        ZONES == 4,
        ZONES == 3,
        ZONES * 0,
        ZONES * 0,
        ZONES == 2,
        ZONES * 0 + 90,
        coded(0, 2, 0, 0, 0),
    ]
)
MASKS = {
    "T33TWK_20200101T100000_SCL_20m": coded(4, 9, 3, 11, 6),
    "LC08_L2SP_008059_20191201_20200825_02_T1_QA_PIXEL": coded(21824, 22280, 23888, 30048, 21952, dtype="u2"),
    "HLS.S30.T13RCN.2024128T173909.v2.0.Fmask": coded(64, 66, 72, 80, 96),
    "20200101_101010_0f4e_3B_udm2": UDM2.astype("u1"),
}


def opened_with(folder, mask, feedback):
    image = saved(folder / "a.tif", ground(SHAPE))
    return open_scene(Inputs([image], image, exclude=mask), feedback)


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("name", MASKS)
def test_cloud_and_shadow_are_left_out_and_snow_and_water_stay(tmp_path, name, renamed):
    feedback = Recorder()
    with opened_with(tmp_path, saved(tmp_path / f"{'mask' if renamed else name}.tif", MASKS[name]), feedback) as opened:
        assert np.array_equal(~opened.scene.read(opened.scene.bounds).valid, HIDDEN)
    assert any("is read as" in line for line in feedback.lines) and not feedback.warnings


@pytest.mark.parametrize(
    ("name", "values"),
    [("scene_Fmask4", coded(0, 4, 2, 3, 1)), ("fmask", coded(1, 2, 3, 4, 5)), ("my_SCL_clouds", HIDDEN)],
)
def test_other_codings_under_the_same_names(tmp_path, name, values):
    with opened_with(tmp_path, saved(tmp_path / f"{name}.tif", values.astype("u1")), Recorder()) as opened:
        assert np.array_equal(~opened.scene.read(opened.scene.bounds).valid, HIDDEN)


def test_alignment_does_not_see_excluded_ground(tmp_path):
    with opened_with(tmp_path, saved(tmp_path / "m.tif", HIDDEN.astype("u1")), Recorder()) as opened:
        for date in (opened.scene.before, opened.scene.after):
            assert np.array_equal(~date.read(Window(0, 0, 30, 30), 2).valid, HIDDEN[::2, ::2])


def test_a_mask_of_nothing_or_of_everything_is_named(tmp_path):
    elsewhere = write(tmp_path / "far.tif", np.ones(SHAPE, "u1"), (UTM[0] + 9000, 10, 0, UTM[3], 0, -10))
    for mask, name in ((elsewhere, "far"), (saved(tmp_path / "empty.tif", np.zeros(SHAPE, "u1")), "empty")):
        feedback = Recorder()
        with opened_with(tmp_path, mask, feedback):
            assert f"'{name}.tif' excludes nothing" in feedback.warnings[0]
    full = saved(tmp_path / "full.tif", np.ones(SHAPE, "u1"))
    with pytest.raises(ChangeScopeError, match="'full.tif' excludes all"), opened_with(tmp_path, full, Recorder()):
        pass
