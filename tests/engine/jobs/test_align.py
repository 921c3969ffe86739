"""The `align` algorithm, from files to files."""

import cv2
import numpy as np
import pytest
from geometry import planted_transform, seen_through
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import UTM, Recorder, features, ground, read, write

from changescope.engine import detect_changes
from changescope.engine.errors import ChangeScopeError
from changescope.engine.jobs.align import align_images

GROUND = ground((200, 240)).round()
OFF = (UTM[0] + 7, 1.0, 0.0, UTM[3] + 6, 0.0, -1.0)  # 7 px to the right, 6 up


def close_to_ground(path, within=1.5):
    return np.abs(read(path) - GROUND)[:, 40:-40, 40:-40].mean() < within


def test_wrong_georeferencing_is_corrected_and_reported(run, tmp_path):
    before, after = write(tmp_path / "a.tif", GROUND[0]), write(tmp_path / "b.tif", GROUND.astype("u2"), OFF)
    result = run("align", BEFORE=before, AFTER=after, OUTPUT=tmp_path / "o.tif", TIE_POINTS=tmp_path / "t.gpkg")
    figures = [result[name] for name in ("SHIFT_X", "SHIFT_Y", "ROTATION", "SCALE")]
    np.testing.assert_allclose(figures, (7, -6, 0, 1), atol=0.05)
    assert result["RESIDUAL"] < 0.2 and "tie points" in run.log
    assert gdal.Open(result["OUTPUT"]).GetGeoTransform() == UTM
    assert read(result["OUTPUT"]).dtype == "u2" and close_to_ground(result["OUTPUT"], 0.5)
    points = features(result["TIE_POINTS"])
    assert len(points) == result["TIE_POINT_COUNT"] >= 20
    for point in points:
        assert abs(point["shift_x"] - 7) < 0.5 and abs(point["shift_y"] + 6) < 0.5 and point["residual"] < 0.5
        assert 0 < point["geometry"].GetX() - UTM[0] < 240 and 0 < UTM[3] - point["geometry"].GetY() < 200


def test_unrelated_images_are_refused_and_nothing_is_written(run, tmp_path):
    before, after = write(tmp_path / "a.tif", GROUND), write(tmp_path / "b.tif", ground((200, 240), seed=9))
    with pytest.raises(QgsProcessingException, match="No trustworthy match.*a.tif.*b.tif"):
        run("align", BEFORE=before, AFTER=after, OUTPUT=tmp_path / "o.tif")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif"]


def test_a_pair_that_lines_up_keeps_every_value(tmp_path):
    image = GROUND.astype("u1")
    image[:, 90:99, 90:99] = 0
    found = align_images(write(tmp_path / "a.tif", GROUND), write(tmp_path / "b.tif", image), output=tmp_path / "o.tif")
    assert not found.needed and (read(tmp_path / "o.tif") == image).all()


def test_ground_out_of_view_is_nodata_and_black_ground_is_not(tmp_path):
    image = GROUND.astype("u1")
    image[:, 90:99, 90:99] = 0
    before, after = write(tmp_path / "a.tif", GROUND), write(tmp_path / "b.tif", image[:, :, :200], OFF)
    align_images(before, after, output=tmp_path / "o.tif")
    dataset = gdal.Open(str(tmp_path / "o.tif"))
    valid = dataset.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0
    assert valid[:, :200].all() and not valid[:, 200:].any()


def test_a_coarser_image_is_written_on_the_earlier_grid_with_all_its_bands(tmp_path):
    coarse = GROUND.reshape(3, 100, 2, 120, 2).mean((2, 4))
    after = write(tmp_path / "b.tif", coarse, (OFF[0], 2.0, 0.0, OFF[3], 0.0, -2.0))
    found = align_images(write(tmp_path / "a.tif", GROUND), after, output=tmp_path / "o.tif", bands_after=[2])
    np.testing.assert_allclose(found.shift, (7, -6), atol=0.25)
    enlarged = np.stack([cv2.resize(band, (240, 200), interpolation=cv2.INTER_CUBIC) for band in coarse])
    assert np.abs(read(tmp_path / "o.tif") - enlarged)[:, 10:-10, 10:-10].mean() < 1.5


@pytest.mark.parametrize("earlier, later", [(None, None), (UTM, None), (None, OFF)])
def test_an_image_without_georeferencing_is_placed_by_matching(tmp_path, earlier, later):
    planted = planted_transform((200, 240), 30, 1.3, (60, 70))
    photograph = np.stack([seen_through(band, planted, (340, 360)) for band in GROUND])
    before, after = write(tmp_path / "a.tif", GROUND, earlier), write(tmp_path / "b.tif", photograph, later)
    found = align_images(before, after, output=tmp_path / "o.tif")
    assert found.rotation == pytest.approx(30, abs=0.1) and close_to_ground(tmp_path / "o.tif")
    assert bool(gdal.Open(str(tmp_path / "o.tif")).GetProjection()) == bool(earlier)


def test_an_input_is_never_overwritten(tmp_path):
    before, after = write(tmp_path / "a.tif", GROUND), write(tmp_path / "b.tif", GROUND, OFF)
    with pytest.raises(ChangeScopeError, match="input"):
        align_images(before, after, output=after)


def test_a_detector_sees_no_change_in_a_misplaced_copy(tmp_path):
    before, after = write(tmp_path / "a.tif", GROUND), write(tmp_path / "b.tif", GROUND, OFF)
    said = Recorder()
    assert detect_changes(before, after, method="classic", feedback=said).changed_percent < 0.1
    assert any("shift +7.0" in line for line in said.lines)
