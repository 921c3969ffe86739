"""A vector output in a format other than GeoPackage. It replaces a whole file, and keeps one that was edited."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from osgeo import gdal

from ...staging.failures import overwrites_input
from ...staging.host import Place
from ...staging.output import unused_name
from ...staging.transaction import Transaction
from .. import crs as systems
from ..writers import close
from .converted import ConvertedOutput
from .datasets import file_checksum, holds_others, inspecting, layer_names, opened
from .formats import Format

CHECKSUM_SUFFIX = ".checksum"


def kept_path(target: Path, parts: tuple[str, ...] = ()) -> Path:
    return unused_name(target.with_stem(f"{target.stem}_kept"), parts)


def kept_warning(target: Path, kept: Path) -> str:
    return f"The earlier layer in '{target.name}' may hold your verdicts or edits, so it is kept as '{kept}'."


class LayerOutput(ConvertedOutput):
    def __init__(self, path: str | os.PathLike[str], file_format: Format) -> None:
        super().__init__(path, file_format)
        self.staged_name = f"{self.target.stem}.gpkg"
        self._note = self.target.with_name(self.target.name + CHECKSUM_SUFFIX)

    def check(self, is_input: bool) -> Place:
        if self.is_occupied() and self.format.container:
            with inspecting(self.target), opened(self.target, gdal.OF_VECTOR | gdal.OF_RASTER) as dataset:
                if len(layer_names(dataset)) > 1:
                    raise holds_others(self.target)
        if is_input and not (self._note.is_file() and self._is_edited()):
            raise overwrites_input(self.target.name)
        return Place(self.target)

    def _is_edited(self) -> bool:
        """Also true of a file that is not ours, or that cannot be told."""
        with suppress(OSError):
            return self._note.read_bytes() != str(file_checksum(self.target)).encode()
        return True

    def convert(self, source: Path, destination: Path) -> None:
        with opened(source, gdal.OF_VECTOR) as original:
            count, reference = original.GetLayer(0).GetFeatureCount(), original.GetLayer(0).GetSpatialRef()
            arguments = ["-unsetFid"]
            if not systems.wkt(reference):
                arguments += ["-a_srs", "NONE"]
            elif self.format.epsg_only and reference.GetAuthorityName(None) != "EPSG":
                arguments += ["-t_srs", "EPSG:4326"]
            if destination.suffix.lower() == ".kmz" and not destination.stem.isascii():  # GDAL could not read it
                arguments += ["-nln", "layer"]
            empty_flatgeobuf = self.format.driver == "FlatGeobuf" and not count  # without an index it gets no header
            options = {
                "format": self.format.driver,
                "layerCreationOptions": [] if empty_flatgeobuf else list(self.format.options),
            }
            close(gdal.VectorTranslate(str(destination), original, options=arguments, **options))
        if not destination.exists():  # some drivers write the extension in lower case
            destination.with_suffix(destination.suffix.lower()).rename(destination)
        if count:
            with opened(destination, gdal.OF_VECTOR) as copy:
                if not copy.GetLayerCount() or copy.GetLayer(0).GetFeatureCount() != count:
                    raise RuntimeError("the format loses features")

    def finish(self, staged: Path) -> None:
        super().finish(staged)
        staged.with_name(self._note.name).write_text(str(file_checksum(staged.with_name(self.target.name))))

    def deliver(self, folder: Path, transaction: Transaction) -> None:
        if self.target.is_dir():  # a geodatabase that was made during the run
            raise holds_others(self.target)
        if self.is_occupied() and self._is_edited():
            kept = kept_path(self.target, self.format.parts)
            for path in filter(Path.is_file, self.files()):
                transaction.move(path, path.with_name(kept.stem + path.name[len(self.target.stem) :]))
            transaction.warnings.append(kept_warning(self.target, kept))
        super().deliver(folder, transaction)
