"""An output that replaces a file. Formats that need more care subclass it."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import OutputError
from .failures import in_use, overwrites_input
from .host import Place
from .transaction import Transaction

SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")  # they would describe the file that is replaced
CONTAINERS = (".gpkg", ".sqlite", ".db", ".mbtiles", ".qgs", ".qgz")


class Output:
    """`Staging` calls `check` before the work, and then `finish`, `check` again and `deliver`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.given = self.address = os.fspath(path)
        self.target = Path(os.path.realpath(path))
        self.staged_name = self.target.name

    def files(self) -> list[Path]:
        """The target, and the files that belong to it if they exist."""
        return [self.target, *(self.target.with_name(self.target.name + suffix) for suffix in SIDECARS)]

    def is_occupied(self) -> bool:
        return self.target.is_file() and self.target.stat().st_size > 0

    def check(self, is_input: bool) -> Place:
        """Refuse a destination where something would be lost. `is_input`: the job reads one of `files`."""
        if is_input:
            raise overwrites_input(self.target.name)
        if self.target.suffix.lower() in CONTAINERS and self.is_occupied():
            raise OutputError(f"'{self.target.name}' holds layers, which would be lost: choose another file name.")
        return Place(self.target)

    def check_free(self) -> None:
        """Raise `Busy` if a file cannot be replaced now. Windows refuses any renaming of a file that is open."""
        for path in filter(Path.is_file, self.files()):
            try:
                os.rename(path, path)
            except PermissionError as error:
                raise in_use(path.name, error.strerror) from error

    def finish(self, staged: Path) -> None:
        """Turn what the job wrote into the files to deliver, in the same folder."""

    def deliver(self, folder: Path, transaction: Transaction) -> None:
        written = sorted(folder.iterdir())
        for path in sorted({*self.files(), *(self.target.parent / path.name for path in written)}):
            if path.is_file():
                transaction.remove(path)
        for path in written:
            transaction.move(path, self.target.parent / path.name)


def unused_name(path: Path, suffixes: tuple[str, ...] = ()) -> Path:
    """`path`, or the first with _2, _3 and so on that is free, also under each of these other extensions."""
    candidate, number = path, 1
    while any(os.path.lexists(candidate.with_suffix(suffix)) for suffix in (path.suffix, *suffixes)):
        number += 1
        candidate = path.with_stem(f"{path.stem}_{number}")
    return candidate
