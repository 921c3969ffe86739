"""Small rasters with known answers, shared by the tests."""

from pathlib import Path

import cv2
import numpy as np
from osgeo import gdal, gdal_array, ogr, osr

from changescope.engine.feedback import Feedback
from changescope.engine.image import Image, Stretch, Tile, fill_nodata
from changescope.engine.methods.detect import learning
from changescope.engine.methods.detect.scorer import DetectScorer
from changescope.engine.window import Window

ROOT = Path(__file__).resolve().parents[1]
UTM = (500000.0, 1.0, 0.0, 5000000.0, 0.0, -1.0)


def ground(shape=(200, 200), bands=3, seed=0):
    """Ground with detail at every scale and sharp-edged blocks: (bands, rows, columns), float32, 10 to 245."""
    random = np.random.default_rng(seed)

    def layer():
        return sum(s * cv2.GaussianBlur(random.normal(size=shape).astype("f4"), (0, 0), s) for s in (1, 3, 8))

    common = layer()
    image = np.stack([128 + 55 * common + 25 * layer() for _ in range(bands)])
    for _ in range(shape[0] * shape[1] // 900):
        row, column = random.integers(0, shape[0]), random.integers(0, shape[1])
        rows, columns = random.integers(5, 16, 2)
        image[:, row : row + rows, column : column + columns] += random.uniform(-70, 70)
    return image.clip(10, 245)


def planted_pair(shape=(200, 200), block=np.s_[70:130, 80:140], bands=3, seed=0):
    """Before, after (relit and noisy, with other ground in `block`) and the truth."""
    before, truth = ground(shape, bands, seed), np.zeros(shape, bool)
    truth[block] = True
    after = np.where(truth, ground(shape, bands, seed + 1000), before)
    after = 15 + 0.85 * after + np.random.default_rng(seed).normal(0, 1.5, after.shape)
    return before, after.astype("f4"), truth


def image_of(values):
    """A whole image held in memory, stretched by its own statistics. NaN is nodata."""
    values = np.array(values, np.float32, ndmin=3)
    valid = np.isfinite(values).all(0)
    return Image(fill_nodata(values, valid), valid, Stretch.learn(values[:, valid]))


def tile_of(before, after):
    """A whole pair held in memory."""
    first, second = image_of(before), image_of(after)
    window = Window.covering(first.valid.shape)
    return Tile(first, second, first.valid & second.valid, window, window)


def in_tiles(monkeypatch, side, scorer=DetectScorer):
    """Makes a method score a small scene tile by tile, as it does a large one."""
    monkeypatch.setattr(scorer, "tile_side", side)
    monkeypatch.setattr(learning, "_is_whole", lambda _: False)


def write(path, array, transform=UTM, epsg=32633, nodata=None, options=()):
    """A GeoTIFF; `transform=None` leaves out the georeferencing."""
    array = np.array(array, ndmin=3)
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(array.dtype)
    options = list(options) or ["PHOTOMETRIC=MINISBLACK"]
    out = gdal.GetDriverByName("GTiff").Create(str(path), array.shape[2], array.shape[1], len(array), kind, options)
    if transform:
        out.SetGeoTransform(transform)
        if epsg:
            out.SetSpatialRef(crs(epsg))
    for index, band in enumerate(array, 1):
        if nodata is not None:
            out.GetRasterBand(index).SetNoDataValue(nodata)
        out.GetRasterBand(index).WriteArray(band)
    out.FlushCache()
    return str(path)


def crs(epsg):
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(epsg)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def read(path):
    """(rows, columns) for one band, else (bands, rows, columns)."""
    return gdal.Open(str(path)).ReadAsArray()


def features(path):
    """Each feature's fields, with its shape under "geometry"."""
    source = ogr.Open(str(path))
    return [{**feature.items(), "geometry": feature.GetGeometryRef().Clone()} for feature in source.GetLayer(0)]


def f1(found, truth):
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


class Recorder(Feedback):
    """Keeps what the engine says."""

    def __init__(self):
        self.lines, self.warnings, self.shares = [], [], []

    def info(self, message):
        self.lines.append(message)

    def warn(self, message):
        self.warnings.append(message)

    def progress(self, share):
        self.shares.append(share)
