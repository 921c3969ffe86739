"""A vector output in a GeoPackage. A file that exists is never swapped: the layer goes in, in one transaction."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import count
from pathlib import Path

from osgeo import gdal, ogr

from ...errors import OutputError
from ...staging.failures import in_use, overwrites_input, unwritable
from ...staging.host import Place
from ...staging.output import Output
from ...staging.transaction import Transaction
from ..gdal_errors import guarded
from ..masks import LAYER_MARK
from ..vectors import layer_name
from ..writers import abandon, close
from . import datasets
from .datasets import checksum, inspecting, is_locked, layer_names, open_dataset, opened, sql
from .layers import kept_path, kept_warning

CHECKSUM_KEY = "CHANGESCOPE_CHECKSUM"
REVIEW_FIELDS = {"rank", "score", "review"}  # they mark regions that were written without a checksum
UPDATE = gdal.OF_VECTOR | gdal.OF_UPDATE

# Layers are in the order of their rows in two tables. A bare path opens the first, and projects may count them.
NOTE_ORDER = """CREATE TEMP TABLE earlier_order AS
    SELECT table_name AS name, c.rowid AS in_contents, g.rowid AS in_columns
    FROM gpkg_contents c JOIN gpkg_geometry_columns g USING (table_name)"""
RESTORE_ORDER = (
    """UPDATE gpkg_contents SET rowid = (SELECT in_contents FROM earlier_order WHERE name = table_name)
    WHERE rowid != (SELECT in_contents FROM earlier_order WHERE name = table_name)""",
    """UPDATE gpkg_geometry_columns SET rowid = (SELECT in_columns FROM earlier_order WHERE name = table_name)
    WHERE rowid != (SELECT in_columns FROM earlier_order WHERE name = table_name)""",
)


class GeoPackageOutput(Output):
    def __init__(self, path: str | os.PathLike[str], layer: str = "") -> None:
        """By default the layer is named after the file."""
        super().__init__(path)
        self._path, self._layer = os.fspath(path), layer or layer_name(self.target)

    def check(self, is_input: bool) -> Place:
        if not self.is_occupied():
            return super().check(is_input)
        with inspecting(self.target), opened(self.target, UPDATE, "GPKG") as package:
            name, earlier = self._slot(package)
            # Which layer the job reads is not known. Of several, another is meant; an edited result is kept.
            alone = len(layer_names(package)) == 1
            if is_input and alone and not (earlier is not None and _is_result(earlier) and _is_edited(earlier)):
                raise overwrites_input(self.target.name)
            return Place(self.target, name, _index(package, name))

    def check_free(self) -> None:
        if not self.is_occupied():
            return super().check_free()
        with self._locked():
            pass

    def finish(self, staged: Path) -> None:
        with self._writing(), opened(staged, UPDATE) as package:
            layer = package.GetLayer(0)
            if layer.GetName() != self._layer:
                _rename(package, layer.GetName(), self._layer)
            layer.SetMetadataItem(CHECKSUM_KEY, checksum(layer))

    def deliver(self, folder: Path, transaction: Transaction) -> None:
        if not self.is_occupied():
            self.address = self._path
            return super().deliver(folder, transaction)
        package = transaction.enter_context(self._locked())
        with self._writing():
            name, earlier = self._slot(package)
            if earlier is not None and _is_edited(earlier):
                self._keep(package, name, folder, transaction)
        self._replace(package, name, folder / self.staged_name)
        with self._writing():
            self.address = self._path + (LAYER_MARK + name if len(layer_names(package)) > 1 else "")
        if name.lower() != self._layer.lower():
            transaction.warnings.append(
                f"'{self.target.name}' has a layer '{self._layer}' of your own, so the result is its layer '{name}'."
            )

        def commit() -> None:
            with self._writing():
                _succeed(package.CommitTransaction())

        transaction.defer_commit(commit)

    def _slot(self, package: gdal.Dataset) -> tuple[str, ogr.Layer | None]:
        """Our layer's name, and the layer that it replaces. Among several, only an earlier result is replaced."""
        taken = {name.lower() for name in sql(package, "SELECT name FROM sqlite_master")}
        tables = {name.lower() for name in sql(package, "SELECT name FROM sqlite_master WHERE type = 'table'")}
        for number in count(1):
            name = self._layer if number == 1 else f"{self._layer}_{number}"
            if name.lower() not in taken:
                break
            if name.lower() in tables and (index := _index(package, name)) is not None:
                layer = package.GetLayer(index)
                if _is_result(layer) or len(layer_names(package)) == 1:
                    return layer.GetName(), layer
        return name, None

    def _keep(self, package: gdal.Dataset, name: str, folder: Path, transaction: Transaction) -> None:
        """In a file of its own: beside the result, it would be the layer that the plain path opens."""
        kept, copy = kept_path(self.target), folder / "kept.tmp.gpkg"
        transaction.callback(copy.unlink, missing_ok=True)
        copy.unlink(missing_ok=True)
        options = {"format": "GPKG", "layers": [name], "layerName": layer_name(kept)}
        with self._writing():
            close(gdal.VectorTranslate(str(copy), package, options=["-preserve_fid"], **options))
        with self._writing(), opened(copy, gdal.OF_VECTOR) as written:
            if checksum(written.GetLayer(0)) != checksum(package.GetLayerByName(name)):
                raise RuntimeError("its earlier layer cannot be kept whole")
        with copy.open("r+b") as file:
            os.fsync(file.fileno())
        transaction.move(copy, kept)
        transaction.warnings.append(kept_warning(self.target, kept))

    def _replace(self, package: gdal.Dataset, name: str, staged: Path) -> None:
        # On a full disk SQLite may end the transaction by itself, while GDAL goes on writing. So the layer is filled
        # under a name that nothing had before, and each step is checked before the next.
        draft = f"changescope_{secrets.token_hex(4)}"
        with self._writing(), opened(staged, gdal.OF_VECTOR) as source:
            _copy(source.GetLayer(0), package, draft)
        with self._writing():
            package.FlushCache()
        with self._writing():
            sql(package, NOTE_ORDER)
            if _index(package, name) is not None:
                sql(package, f"DELLAYER:{name}")
        with self._writing():
            _rename(package, draft, name)
            for statement in RESTORE_ORDER:
                sql(package, statement)

    @contextmanager
    def _locked(self) -> Iterator[gdal.Dataset]:
        """The file, in a transaction that no other writer can enter. What is not committed is rolled back."""
        with self._writing():
            package = open_dataset(self.target, UPDATE, "GPKG")
        try:
            with self._writing():
                sql(package, f"PRAGMA busy_timeout = {datasets.BUSY_MILLISECONDS}")
                sql(package, "PRAGMA legacy_alter_table = ON")  # or a view of the earlier layer would stop the renaming
                _succeed(package.StartTransaction())
                sql(package, "DELETE FROM gpkg_contents WHERE 0")  # takes the lock
            yield package
        finally:
            with suppress(OutputError), self._writing():
                sql(package, "PRAGMA query_only = ON")  # on closing, GDAL would write what it has put off
            abandon(package)

    def _writing(self) -> AbstractContextManager[None]:
        name = self.target.name
        return guarded(
            lambda cause: in_use(name, "another program has locked it") if is_locked(cause) else unwritable(name, cause)
        )


def _is_result(layer: ogr.Layer) -> bool:
    return bool(layer.GetMetadataItem(CHECKSUM_KEY)) or {field.GetName() for field in layer.schema} >= REVIEW_FIELDS


def _is_edited(layer: ogr.Layer) -> bool:
    """Also true of a layer that is not ours, or that cannot be told."""
    return bool(layer.GetMetadataItem(CHECKSUM_KEY) != checksum(layer))


def _index(package: gdal.Dataset, name: str) -> int | None:
    names = [package.GetLayer(index).GetName().lower() for index in range(package.GetLayerCount())]
    return names.index(name.lower()) if name.lower() in names else None


def _copy(source: ogr.Layer, package: gdal.Dataset, name: str) -> None:
    """`CopyLayer` would start a transaction of its own."""
    layer = package.CreateLayer(name, source.GetSpatialRef(), source.GetGeomType())
    for field in source.schema:
        _succeed(layer.CreateField(field))
    layer.SetMetadata(source.GetMetadata())
    _succeed(layer.SyncToDisk())
    for feature in source:
        copy = ogr.Feature(layer.GetLayerDefn())
        copy.SetFrom(feature)
        _succeed(layer.CreateFeature(copy))


def _rename(package: gdal.Dataset, name: str, new_name: str) -> None:
    quoted = ['"' + each.replace('"', '""') + '"' for each in (name, new_name)]
    sql(package, "ALTER TABLE {} RENAME TO {}".format(*quoted))


def _succeed(error_code: int) -> None:
    if error_code:
        raise RuntimeError(gdal.GetLastErrorMsg() or "GDAL gave no reason")
