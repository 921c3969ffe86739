"""Time and peak memory on mosaics of the buildings pairs, each run in a process of its own."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from xml.sax.saxutils import escape

import cv2
from osgeo import gdal

from changescope.engine import detect_changes, threads
from changescope.engine.window import Window

PAIR_SIDE = 1024
LAYOUTS = {
    "tiled": ["TILED=YES"],
    "striped": ["COMPRESS=DEFLATE", "ZLEVEL=1"],
    "jpeg": ["TILED=YES", "COMPRESS=JPEG", "PHOTOMETRIC=YCBCR"],
    "vrt": [],
}


def mosaic(images: list[Path], side: int, layout: str, path: Path) -> str:
    first = gdal.Open(str(images[0]))
    virtual = gdal.GetDriverByName("VRT").Create(str(path.with_suffix(".vrt")), side, side, 3)
    virtual.SetGeoTransform(first.GetGeoTransform())
    virtual.SetProjection(first.GetProjection())
    for index, tile in enumerate(Window(0, 0, side, side).tiles(PAIR_SIDE)):
        size = f'xSize="{tile.columns}" ySize="{tile.rows}"'
        for band in (1, 2, 3):
            source = (
                f"<SimpleSource><SourceFilename>{escape(str(images[index % len(images)].resolve()))}</SourceFilename>"
                f'<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" {size}/>'
                f'<DstRect xOff="{tile.left}" yOff="{tile.top}" {size}/></SimpleSource>'
            )
            virtual.GetRasterBand(band).SetMetadataItem(f"source_{index}", source, "new_vrt_sources")
    virtual.FlushCache()
    if layout == "vrt":
        return str(path.with_suffix(".vrt"))
    gdal.Translate(str(path), virtual, creationOptions=[*LAYOUTS[layout], "BIGTIFF=IF_SAFER"]).FlushCache()
    return str(path)


def cost(*command: str) -> tuple[float, float]:
    """Seconds and GiB."""
    began = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return time.perf_counter() - began, usage.ru_maxrss / 2**20


def child(method: str, before: str, after: str, work: str, cores: str, align: str, opencv: str) -> None:
    if opencv == "True":
        sys.modules["onnxruntime"] = None
    threads.core_count = lambda: int(cores)
    cv2.setNumThreads(int(cores))
    options = {"method": "classic", "settings": {"method": "mad"}} if method == "mad" else {"method": method}
    options.update({} if method == "mad" else {"regions": f"{work}/r.gpkg"})
    detect_changes(before, after, align=align == "True", output=f"{work}/m.tif", score=f"{work}/s.tif", **options)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("methods", nargs="+", help="detectors, or 'mad', which is also timed against Orfeo ToolBox's")
    cli.add_argument("--sides", type=int, nargs="+", default=[2560, 8192], help="of the mosaics, in pixels")
    cli.add_argument("--layout", choices=LAYOUTS, default="tiled")
    cli.add_argument(
        "--cores", default=str(threads.core_count()), help="start the threads of so many, for their memory"
    )
    cli.add_argument("--align", action="store_true", help="with automatic alignment, as by default")
    cli.add_argument("--opencv", action="store_true", help="as if ONNX Runtime were not installed")
    arguments = cli.parse_args()
    pairs = sorted((arguments.scenes / "buildings").iterdir())
    for side in arguments.sides:
        with tempfile.TemporaryDirectory() as work:
            with ProcessPoolExecutor(2) as others:  # or the memory that this takes would count as the child's
                names = "before.tif", "after.tif"
                images, paths = (
                    [[pair / name for pair in pairs] for name in names],
                    [Path(work, name) for name in names],
                )
                before, after = others.map(mosaic, images, [side] * 2, [arguments.layout] * 2, paths)
            for method in arguments.methods:
                options = arguments.cores, str(arguments.align), str(arguments.opencv)
                seconds, memory = cost(sys.executable, __file__, "--child", method, before, after, work, *options)
                print(f"{method}, {side**2 / 1e6:.1f} Mpx: {seconds:.1f} s, {memory:.2f} GiB", flush=True)
                if method == "mad" and (orfeo := shutil.which("otbcli_MultivariateAlterationDetector")):
                    os.environ["OTB_LOGGER_LEVEL"] = "CRITICAL"
                    peer, _ = cost(orfeo, "-in1", before, "-in2", after, "-out", f"{work}/o.tif", "-progress", "0")
                    print(f"  Orfeo ToolBox: {peer:.1f} s, {peer / seconds:.1f} times as long", flush=True)


if __name__ == "__main__":
    child(*sys.argv[2:]) if sys.argv[1:2] == ["--child"] else main()
