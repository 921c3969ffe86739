"""Fill that files do not declare, and dark or bright ground that is no fill."""

import cv2
import numpy as np
import pytest
from imagery import farmland, noise, saved, terrain
from support import Recorder, ground, write

from changescope.engine import ChangeScopeError, Raster, detect_changes
from changescope.engine.raster.inputs import open_source

SHAPE = 160, 160
ROWS, COLUMNS = np.indices(SHAPE)
COLOUR, BAND = ground(SHAPE).astype("u1"), (farmland()[3] * 10000).astype("u2")
POWER = (farmland()[4] ** 2 * np.random.default_rng(0).gamma(4, 1 / 4, SHAPE)).astype("f4")
SWATH = COLUMNS < 25 + ROWS // 5
TILE = (abs(ROWS - 80) < 20) & (abs(COLUMNS - 90) < 20)
SEA = COLUMNS + 12 * noise(SHAPE, 4, 0)[:, :1] < 45
LAKE = np.hypot(ROWS - 80, COLUMNS - 80) + 4 * noise(SHAPE, 4, 0) < 30
SHORE = cv2.distanceTransform((~SEA).astype("u1"), cv2.DIST_L2, 3).clip(0, 12) / 12
MOTTLE = np.random.default_rng(0).integers(0, 4, COLOUR.shape).astype("u1")


def missing(given):
    with open_source(given) as source:
        return ~source.read(source.bounds)[1]


@pytest.mark.parametrize(
    ("values", "name", "fill"),
    [
        (BAND * ~SWATH, "", SWATH),
        (np.where(SWATH, MOTTLE, COLOUR), "", SWATH),
        (COLOUR * ~TILE, "", TILE),
        (BAND * ~TILE, "", TILE),
        (COLOUR * ~SEA, "", SEA),  # a drone's mosaic
        (np.where(LAKE, -9999, terrain()).astype("f4"), "", LAKE),
        (np.where(SWATH, 1e-5 * (COLUMNS > 8), POWER).astype("f4"), "VV", SWATH),
        (np.where(SWATH, -50, 10 * np.log10(POWER)).astype("f4"), "VV", SWATH),
    ],
)
def test_undeclared_fill_is_nodata(tmp_path, values, name, fill):
    found = missing(saved(tmp_path / "a.tif", values, name))
    assert found[fill].all()
    assert found[~fill].mean() < 0.015


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (np.where(SEA, MOTTLE, COLOUR), ""),
        ((COLOUR * SHORE).astype("u1"), ""),  # water that a stretch has clipped
        (COLOUR * ~LAKE, ""),
        (COLOUR[0] * ~SEA, ""),
        (np.where(TILE, 255, COLOUR).astype("u1"), ""),  # a roof
        ((255 - (255 - COLOUR) * SHORE).astype("u1"), ""),  # a cloud
        (np.where(SWATH, POWER / 30, POWER), "VV"),  # calm water behind a dyke
        (terrain() * ~SEA, "DEM"),
    ],
)
def test_dark_water_and_bright_ground_stay(tmp_path, values, name):
    assert not missing(saved(tmp_path / "a.tif", values, name)).any()


def test_declared_white_hides_fill_but_not_bright_ground(tmp_path):
    glare = cv2.GaussianBlur((np.hypot(ROWS - 30, COLUMNS - 130) < 9).astype("f4"), (0, 0), 3)
    values = np.where(SWATH | TILE, 255, (COLOUR + 400 * glare).clip(0, 255)).astype("u1")
    values[0, 140:] = 255
    assert np.array_equal(missing(saved(tmp_path / "a.tif", values, nodata=255)), SWATH | TILE)


def test_a_layers_nodata_ranges_and_open_options_are_honoured(run, tmp_path):
    from qgis.core import QgsRasterLayer, QgsRasterRange
    from support import read

    path = write(tmp_path / "a.tif", COLOUR[0])
    layer = QgsRasterLayer(path)
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(200, np.nan, QgsRasterRange.BoundsType.IncludeMax)])
    run("classic", BEFORE=layer, AFTER=path, ALIGN=0, OUTPUT=tmp_path / "m.tif")
    assert np.array_equal(read(tmp_path / "m.tif") == 255, COLOUR[0] > 200)

    (tmp_path / "a.tfw").write_text("2\n0\n0\n-2\n1001\n1999\n")
    layer = QgsRasterLayer(f"{path}|option:GEOREF_SOURCES=WORLDFILE")
    run("classic", BEFORE=layer, AFTER=layer, ALIGN=0, OUTPUT=tmp_path / "w.tif")
    assert QgsRasterLayer(str(tmp_path / "w.tif")).extent() == layer.extent()
    assert layer.extent().xMinimum() == 1000
    assert missing(Raster(path, nodata_ranges=((1, 0, 255),))).all()


def test_an_absurdly_long_raster_is_refused_at_once(tmp_path):
    path = tmp_path / "long.vrt"
    path.write_text('<VRTDataset rasterXSize="2000000000" rasterYSize="400"><VRTRasterBand band="1"/></VRTDataset>')
    with pytest.raises(ChangeScopeError, match="a side over the limit"):
        detect_changes(path, path)


@pytest.mark.parametrize("wests", [(260, -100), (-100, 260), (179.995, -180.005)])
def test_longitudes_a_turn_apart_are_one_place(tmp_path, wests):
    before, after = (
        write(tmp_path / f"{west}.tif", image, (west, 1e-4, 0, 30, 0, -1e-4), 4326)
        for west, image in zip(wests, (COLOUR, np.where(TILE, 255 - COLOUR, COLOUR)))
    )
    found = detect_changes(before, after, method="classic", align=False, feedback=Recorder())
    assert found.changed_percent == pytest.approx(100 * TILE.mean(), rel=0.2)
