"""Finds the files of one product, from its folder, its archive, its metadata file or any one band."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from osgeo import gdal

from ...bands import OPTICAL, RADAR
from ...bands.dates import date_in
from ...bands.names import band_name_in, named_bands, role_named, words
from ...bands.sensors import sensor_named_in
from ...errors import InputError
from ..gdal_errors import quiet
from ..source import Source
from .product import Member, Product, squeezed, stem
from .vendors import calibrated, planet_products

RASTERS = (".tif", ".tiff", ".jp2", ".img", ".vrt", ".png", ".bil", ".bsq")
ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}
CLOUD_MASKS = ("scl", "qa_pixel", "fmask", "clm")
MAX_FILES = 50_000
# The air, the time of day or another pixel size would make these differ more than the ground does.
LEFT_OUT = ("coastal", "vapour", "cirrus", "thermal", "pan")
_VARIANTS = r"\d+m|r\d|fre|sre|raw|clip(?:ped)?|cog"  # words in which the files of one product differ


def find_product(given: str) -> Product:
    path = (os.path.abspath(given) if os.path.exists(given) else given).replace("\\", "/").rstrip("/")
    name = posixpath.basename(path)
    root, is_file = _root(path)
    files = tuple(sorted(islice(_walk(root, deep=not is_file or root.upper().endswith(".SAFE")), MAX_FILES)))
    if not files:
        raise InputError(f"'{name}' is missing, empty or damaged: choose a product's folder, its archive, or one band.")
    products = planet_products(files) or _by_name(files, root) or _unnamed(files, root, is_file)
    if is_file:
        products = [product for product in products if _belongs(path, product)] or (
            products if not path.lower().endswith(RASTERS) or root.upper().endswith(".SAFE") else []
        )
    if not products:
        raise InputError(
            f"No product with a file for each band was found at '{name}': choose a product's folder or archive. "
            "An image that already holds all its bands needs no stacking."
        )
    if len(products) > 1:
        titles = ", ".join(f"'{product.title}'" for product in products[:2])
        raise InputError(
            f"'{name}' holds {len(products)} products, such as {titles}: choose one band of the one you want."
        )
    return calibrated(products[0])


def is_product(given: str) -> bool:
    try:
        find_product(given)
    except InputError:
        return False
    return True


def is_band_of_product(source: Source) -> bool:
    """Whether it is one band under a vendor's name, or with other bands beside it."""
    bands = source.description.bands
    name = _band_name(source.path)
    if len(source.band_names) != 1 or not name or not bands or bands[0].role not in (*OPTICAL, *RADAR):
        return False
    if source.description.sensor and bands[0].role in OPTICAL:
        return True
    beside = islice(_walk(os.path.dirname(source.path), deep=False), 2000)
    others = [path for path in beside if path.lower().endswith(RASTERS) and _band_name(path) not in ("", name)]
    return any(_key(path) == _key(source.path) for path in others)


def _root(path: str) -> tuple[str, bool]:
    """The folder to search, and whether `path` is one file in it."""
    for ending, reader in ARCHIVES.items():
        if path.lower().endswith(ending) and not os.path.isdir(path):
            return reader + path, False
    status = gdal.VSIStatL(path)
    if status is None or status.IsDirectory():
        return path, False
    if safe := re.match(r"(?i).*\.SAFE(?=/)", path):
        return safe[0], True
    folder = posixpath.dirname(path)
    return posixpath.dirname(folder) if folder.endswith("/MASKS") else folder, True


def _walk(folder: str, *, deep: bool, depth: int = 0) -> Iterator[str]:
    names: list[str] = []
    with quiet():
        names = gdal.ReadDir(folder) or []
    for name in (name.rstrip("/") for name in names if not name.startswith((".", "__MACOSX"))):
        path = f"{folder}/{name}"
        status = None if name.lower().endswith(RASTERS) else gdal.VSIStatL(path)
        if status is None or not status.IsDirectory():
            yield path
        elif depth < 8 and (deep or name == "MASKS"):
            yield from _walk(path, deep=deep, depth=depth + 1)


def _plain(path: str) -> str:
    return re.sub(r"\bband ?(?=\d)", "b", words(stem(path.replace("\\", "/"))))


def _band_name(path: str) -> str:
    return band_name_in(_plain(path))


def _key(path: str) -> str:
    """A file's name without its band's: the same for all files of a product."""
    name = re.sub(rf"\b{words(_band_name(path))}\b", "", _plain(path)) if _band_name(path) else _plain(path)
    name = re.sub(r"(?<=^s1[a-d] )(.*) \d{3}(?: cog)?$", r"\1", name)  # Sentinel-1 numbers its images
    return " ".join(word for word in name.split() if not re.fullmatch(_VARIANTS, word))


def _home(path: str) -> str:
    """The folder of a file's product, which tells apart products whose files are all called B04 and so on."""
    return re.sub(r"(?:/(?:R\d+m?|MASKS))?/[^/]*$", "", path)


def _belongs(path: str, product: Product) -> bool:
    own = [member.path for member in product.members]
    return (
        path in (*own, *product.masks)
        or (bool(squeezed(product.title)) and squeezed(_key(path)).startswith(squeezed(product.title)))
        or (not _key(path) and not _key(own[0]))
    )


def _by_name(files: tuple[str, ...], root: str) -> list[Product]:
    groups: dict[tuple[str, str], list[str]] = {}
    for path in files:
        if path.lower().endswith(RASTERS) and _band_name(path):
            groups.setdefault((_home(path), _key(path)), []).append(path)
    products = (_product(home, key, paths, files) for (home, key), paths in groups.items())
    return [product for product in products if product]


def _product(home: str, key: str, paths: list[str], files: tuple[str, ...]) -> Product | None:
    best: dict[str, str] = {}
    for path in sorted(paths, key=_preference):
        if role_named(_band_name(path)) not in ("quality", "angle"):
            best.setdefault(_band_name(path), path)
    if not best:
        return None
    first = next(iter(best.values()))
    folders = home.split("/")[::-1][:4]
    names = sorted(best, key=_natural)
    bands, sensor = named_bands(names, sensor_named_in(stem(first), *folders))
    members = [Member(best[name], name, band.role * band.role_declared) for name, band in zip(names, bands)]
    for kind in (set(OPTICAL) - set(LEFT_OUT), RADAR):
        if sensor and any(member.role in kind for member in members):
            members = [member for member in members if member.role in kind]
            break
    if all(member.role in OPTICAL for member in members):
        members.sort(key=lambda member: OPTICAL.index(member.role))
    members.sort(key=lambda member: member.role in ("vh", "hv"))
    masks = tuple(path for path in paths if _band_name(path) in CLOUD_MASKS)
    date = next(filter(None, map(date_in, (stem(first), *folders[:1]))), None)
    safe = re.match(r"(?i).*\.SAFE(?=/)", first)
    own = tuple(path for path in files if path.startswith((safe[0] if safe else home) + "/"))
    product = Product(key.upper().replace(" ", "_") or folders[0], tuple(members), masks, own, sensor, date)
    return product if len(members) > 1 or sensor else None


def _unnamed(files: tuple[str, ...], root: str, is_file: bool) -> list[Product]:
    """A folder of rasters whose names tell nothing, unless they are of different days."""
    paths = sorted((path for path in files if path.lower().endswith(RASTERS)), key=_natural)
    if is_file or len(paths) < 2 or len({(posixpath.dirname(path), date_in(stem(path))) for path in paths}) > 1:
        return []
    product = Product(posixpath.basename(root), tuple(Member(path, stem(path)) for path in paths))
    return [replace(product, date=date_in(stem(paths[0])))]


def _preference(path: str) -> tuple[int, bool]:
    """The finest pixels first, and Theia's slope-corrected reflectance before its plain one."""
    metres = re.search(r"\b(\d+)m\b", _plain(path))
    return int(metres[1]) if metres else 0, " sre " in _plain(path)


def _natural(name: str) -> list[tuple[int, str]]:
    return [(int(part), "") if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)]
