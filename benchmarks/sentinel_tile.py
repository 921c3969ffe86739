"""Time and peak memory of `stack` and `detect`, with default settings, on two whole Sentinel-2 tiles.

The tiles are made by mirroring a `sentinel2` pair over and over, and stored band by band as compressed GeoTIFFs.
The pair has four bands. The six of 20 m are mixed from them, so only their cost is true.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal
from scale import cost

from changescope.engine import detect_changes
from changescope.engine.jobs.stack import stack_product

FINE = "B02", "B03", "B04", "B08"
COARSE = {"B05": 0.3, "B06": 0.7, "B07": 0.9, "B8A": 1.0, "B11": 0.6, "B12": 0.3}  # shares of B08; the rest is B04
DATES = {"before": "20190219", "after": "20200219"}
LAND = 5  # in the scene classification


def product(image: Path, side: int, folder: Path) -> None:
    values = gdal.Open(str(image)).ReadAsArray()
    coarse = {name: share * values[3] + (1 - share) * values[2] for name, share in COARSE.items()}
    folder.mkdir()
    for name, band in {**dict(zip(FINE, values)), **coarse, "SCL": np.full_like(values[0], LAND)}.items():
        step = 1 if name in FINE else 2
        whole = np.pad(band.astype(np.uint16), [(0, side - length) for length in band.shape], "symmetric")[
            ::step, ::step
        ]
        options = ["TILED=YES", "BLOCKXSIZE=1024", "BLOCKYSIZE=1024", "COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=2"]
        out = gdal.GetDriverByName("GTiff").Create(
            str(folder / f"{name}.tif"), *whole.shape, 1, gdal.GDT_UInt16, options
        )
        out.SetGeoTransform((300_000, 10 * step, 0, 2_400_000, 0, -10 * step))
        out.SetProjection("EPSG:32649")
        out.WriteArray(whole)
        out.FlushCache()


def folder_of(work: str, date: str) -> Path:
    return Path(work, f"S2A_49QCD_{DATES[date]}_0_L2A")


def child(work: str) -> None:
    for date in DATES:
        stack_product(folder_of(work, date), f"{work}/{date}.vrt")
    outputs = {"output": f"{work}/m.tif", "score": f"{work}/s.tif", "regions": f"{work}/r.gpkg"}
    detect_changes(f"{work}/before.vrt", f"{work}/after.vrt", **outputs)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scene", type=Path, help="such as SCENES/sentinel2/beihai")
    cli.add_argument("--side", type=int, default=10_980)
    given = cli.parse_args()
    with tempfile.TemporaryDirectory() as work:
        for date in DATES:  # in processes of their own, or the memory that they take would count as the child's
            cost(sys.executable, __file__, "--product", str(given.scene / f"{date}.tif"), str(given.side), work, date)
        seconds, memory = cost(sys.executable, __file__, "--child", work)
    print(f"{given.side**2 / 1e6:.0f} Mpx: {seconds:.0f} s, {memory:.2f} GiB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--product"]:
        product(Path(sys.argv[2]), int(sys.argv[3]), folder_of(*sys.argv[4:6]))
    else:
        child(sys.argv[2]) if sys.argv[1:2] == ["--child"] else main()
