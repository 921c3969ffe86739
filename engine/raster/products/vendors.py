"""What each vendor's metadata says of its values: the scale and offset to reflectance, and the fill."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from ...bands.dates import date_in
from ...bands.optical import LANDSAT_SURFACE
from ...bands.sensors import MSS_EARLY, MSS_LATE, OLI, PLANETSCOPE, SENTINEL_1, SENTINEL_2, TM, band_number
from ..source import open_dataset
from .product import Member, Product, stem

_NUMBER = r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
PLANET_BANDS = {
    3: ("red", "green", "blue"),
    4: ("blue", "green", "red", "nir"),
    5: ("blue", "green", "red", "rededge", "nir"),
    8: ("", "blue", "", "green", "yellow", "red", "rededge", "nir"),  # less the coastal band and the second green
}


def calibrated(product: Product) -> Product:
    """Where no scale is found, the stack's own pixels are left to tell it."""
    title = product.title.lower()
    if title.startswith("hls"):
        return _scaled(product, 1e-4, 0, nodata=-9999)
    if re.match(r"sentinel2[a-dx]_\d{8}_\d{6}", title):  # Theia
        return _scaled(product, 1e-4, 0, nodata=-10000)
    if product.sensor == SENTINEL_2:
        return _sentinel_2(product)
    if product.sensor in (OLI, TM, MSS_EARLY, MSS_LATE):
        return _landsat(product)
    return replace(product, nodata=0) if product.sensor == SENTINEL_1 else product


def _scaled(product: Product, scale: float, offset: float, *, nodata: float) -> Product:
    members = tuple(replace(member, scale_offset=(scale, offset)) for member in product.members)
    return replace(product, members=members, nodata=nodata)


def _number(key: str, text: str) -> float | None:
    """The first value of `key` in XML, JSON or Landsat's text."""
    found = re.search(rf'\b{key}\b(?:"?\s*[=:]\s*"?|[^<>=]*(?:="[^"]*")?>\s*){_NUMBER}', text)
    return float(found[1]) if found else None


def _sentinel_2(product: Product) -> Product:
    text = product.text("mtd_msil2a.xml", "mtd_msil1c.xml", "product_metadata.xml")
    if steps := _number("(?:L2A_)?(?:BOA_)?QUANTIFICATION_VALUE", text):
        return _scaled(product, 1 / steps, (_number("(?:BOA|RADIO)_ADD_OFFSET", text) or 0) / steps, nodata=0)
    item = product.text(".json")  # a STAC item
    baseline = _number("s2:processing_baseline", item)
    if re.search(r'boa_offset_applied"\s*:\s*true', item) or (baseline and baseline < 4):
        return _scaled(product, 1e-4, 0, nodata=0)
    named = re.search(r"_N(\d\d)(\d\d)_", product.members[0].path)
    baseline = baseline or (float(f"{named[1]}.{named[2]}") if named else None)
    return replace(product, nodata=0, metadata={"PROCESSING_BASELINE": f"{baseline:05.2f}"} if baseline else {})


def _landsat(product: Product) -> Product:
    if "_L2S" in product.title:
        return _scaled(product, *LANDSAT_SURFACE, nodata=0)
    text = product.text("_mtl.txt") or product.text("_mtl.xml") or product.text("_mtl.json")
    sun = math.sin(math.radians(_number("SUN_ELEVATION", text) or 0))

    def at_top_of_atmosphere(member: Member) -> Member:
        scale, offset = (
            _number(f"REFLECTANCE_{term}_BAND_{band_number(member.name)}", text) for term in ("MULT", "ADD")
        )
        return replace(member, scale_offset=(scale / sun, (offset or 0) / sun)) if scale and sun > 0 else member

    return replace(product, members=tuple(map(at_top_of_atmosphere, product.members)), nodata=0)


def planet_products(files: tuple[str, ...]) -> list[Product]:
    """Planet's images hold all their bands. Stacking adds the names, the scale and the cloud mask."""
    images: dict[str, str] = {}
    rasters = [path for path in files if path.lower().endswith((".tif", ".tiff"))]
    for path in sorted(rasters, key=lambda path: "_SR" not in stem(path)):
        scene = re.match(r"(.+?)(?:_[13][AB])?_(?:AnalyticMS|BGRN_(?:SR|Analytic)|analytic)", stem(path))
        composite = (
            re.fullmatch(r".*composite", stem(path)) and path.replace("composite.", "composite_udm2.") in rasters
        )
        if "udm" not in stem(path).lower() and (scene or composite):
            images.setdefault(scene[1] if scene else stem(path), path)
    return [_planet(title, path, rasters, files) for title, path in images.items()]


def _planet(title: str, path: str, rasters: list[str], files: tuple[str, ...]) -> Product:
    count = open_dataset(path, f"'{stem(path)}'").RasterCount
    own = tuple(other for other in files if stem(other).startswith(title + "_"))
    masks = tuple(other for other in rasters if other in own and "udm2" in stem(other))
    product = Product(title, (), masks, own, PLANETSCOPE, date_in(title), nodata=0)
    scales: list[float | None] = [1e-4 if "_SR" in stem(path) or "toar" in stem(path) else None] * count
    coefficients = re.findall(rf"reflectanceCoefficient>\s*{_NUMBER}", product.text(".xml"))
    if scales[0] is None and len(coefficients) == count:  # radiance
        scales = [float(coefficient) for coefficient in coefficients]
    roles = PLANET_BANDS.get(count)
    members = [
        Member(path, f"band {number}", roles[number - 1] if roles else "", number, (scale, 0) if scale else None)
        for number, scale in enumerate(scales, 1)
        if not roles or roles[number - 1]
    ]
    return replace(product, members=tuple(members))
