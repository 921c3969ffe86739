"""Imagery with a known physical meaning: farmland in reflectance, terrain, and files that say what they hold."""

import cv2
import numpy as np
from osgeo import gdal
from support import UTM, write

ROLES = "blue", "green", "red", "nir", "swir1", "swir2"
SPECTRA = {
    "plants": (0.03, 0.06, 0.035, 0.40, 0.18, 0.08),
    "soil": (0.08, 0.12, 0.16, 0.24, 0.32, 0.26),
    "water": (0.03, 0.04, 0.025, 0.015, 0.008, 0.005),
    "muddy water": (0.10, 0.15, 0.18, 0.12, 0.02, 0.01),
    "burn": (0.03, 0.04, 0.045, 0.08, 0.16, 0.17),
    "sand": (0.22, 0.32, 0.42, 0.50, 0.60, 0.52),
    "roof": (0.50, 0.52, 0.53, 0.54, 0.50, 0.45),
    "snow": (0.85, 0.85, 0.83, 0.75, 0.08, 0.06),
    "cloud": (0.60, 0.60, 0.61, 0.66, 0.50, 0.38),
}


def spectrum(name):
    return np.array(SPECTRA[name], "f4")[:, None, None]


def noise(shape, sigma, seed):
    """Smooth, with a deviation of 1."""
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape).astype("f4"), (0, 0), sigma)
    return field / field.std()


def farmland(shape=(160, 160), seed=0):
    """Fields from bare to green, in the bands ROLES."""
    fields = np.random.default_rng(seed).random((shape[0] // 14 + 1, shape[1] // 22 + 1)).astype("f4") ** 0.6
    cover = fields.repeat(14, 0).repeat(22, 1)[: shape[0], : shape[1]]
    return (cover * spectrum("plants") + (1 - cover) * spectrum("soil")) * (1 + 0.04 * noise(shape, 1, seed))


def terrain(shape=(160, 160), relief=150):
    hills = sum(noise(shape, sigma, sigma) * sigma for sigma in (2, 6, 20))
    return 300 + relief * (hills - hills.min()) / np.ptp(hills)


def saved(path, values, names="", metres=10, nodata=None, **metadata):
    """A GeoTIFF with these band descriptions and this metadata."""
    write(path, values, (UTM[0], metres, 0, UTM[3], 0, -metres) if metres else None, nodata=nodata)
    dataset = gdal.Open(str(path), gdal.GA_Update)
    for number, name in enumerate(names.split() if isinstance(names, str) else names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    dataset.SetMetadata(metadata)
    dataset.FlushCache()
    return str(path)
