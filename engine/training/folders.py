"""Finds the pairs in a dataset folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..raster.inputs import RasterLike

RASTERS = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".png", ".jpg", ".jpeg", ".bmp", ".webp")
POLYGONS = (".gpkg", ".shp", ".geojson")
MAX_PAIRS = 1_000_000


@dataclass(frozen=True)
class TrainingPair:
    """`labels` and `area`, the ground that they cover, are rasters or polygons."""

    before: RasterLike
    after: RasterLike
    labels: RasterLike | None = None
    area: RasterLike | None = None


def pairs_in(folder: Path) -> list[TrainingPair]:
    """From A/, B/ and label/ with matching file names, or from subfolders that hold before, after and label."""
    try:
        parts = {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_dir()}
        if "a" in parts and "b" in parts:
            pairs = _by_date(parts["a"], parts["b"], parts.get("label") or parts.get("labels"))
        else:
            pairs = [pair for place in (folder, *parts.values()) if (pair := _by_place(place))]
    except OSError as error:
        raise InputError(f"The dataset '{folder}' cannot be read ({error.strerror}): check the path.") from error
    if not pairs:
        raise InputError(
            f"'{folder}' holds no pairs: choose a folder with A, B and label folders of matching file names, "
            "or with one subfolder per pair that holds before, after and label files."
        )
    if len(pairs) > MAX_PAIRS:
        raise InputError(f"'{folder}' holds more than the limit of {MAX_PAIRS:,} pairs: choose a part of it.")
    bare = [pair for pair in pairs if pair.labels is None]
    if bare and len(bare) < len(pairs):
        raise InputError(f"'{bare[0].before}' has no label, although other pairs do: add one, or remove the pair.")
    return pairs


def _files(folder: Path, suffixes: tuple[str, ...]) -> dict[str, str]:
    """Paths by name, without the extension."""
    paths = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in suffixes]
    return {path.stem.lower(): str(path) for path in paths if not path.name.startswith(".")}


def _by_date(first: Path, second: Path, labelled: Path | None) -> list[TrainingPair]:
    earlier, later = _files(first, RASTERS), _files(second, RASTERS)
    labels = _files(labelled, RASTERS + POLYGONS) if labelled else {}
    for name in sorted(earlier.keys() ^ later.keys()):
        lonely = earlier.get(name) or later[name]
        raise InputError(f"'{lonely}' has no image of the same name for the other date: add one, or remove it.")
    if labelled and earlier and not labels.keys() & earlier.keys():
        raise InputError(f"No file in '{labelled}' is named like an image: give each label its pair's name.")
    return [TrainingPair(earlier[name], later[name], labels.get(name)) for name in earlier]


def _by_place(folder: Path) -> TrainingPair | None:
    files = _files(folder, RASTERS + POLYGONS)
    if "before" not in files and "after" not in files:
        return None
    if "before" not in files or "after" not in files:
        raise InputError(f"'{folder}' lacks its before or its after image: add it, or remove the folder.")
    return TrainingPair(files["before"], files["after"], files.get("label") or files.get("labels"), files.get("area"))
