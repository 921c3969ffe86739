"""Atomic outputs: files are written aside, and take their places only when all are complete."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType

from .errors import OutputError

STALE_SUFFIXES = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")  # they would describe the file that is replaced
STALE_SHAPEFILE_PARTS = (".prj", ".qix", ".cpg", ".sbn", ".sbx")


class Staging:
    """A context in which to write outputs. If it ends in an error, no output appears and no earlier file changes."""

    def __init__(self, inputs: Iterable[str] = ()) -> None:
        self._inputs: list[str] = []
        self._folders: dict[Path, Path] = {}
        self._scratch: list[Path] = []
        self.protect(inputs)

    def protect(self, inputs: Iterable[str]) -> None:
        """Refuse from now on any output that is one of these files."""
        self._inputs += [path for path in inputs if os.path.exists(path)]

    def __enter__(self) -> Staging:
        return self

    def path(self, output: str | os.PathLike[str]) -> str:
        """Where to write `output` for now. Companion files written beside it move with it."""
        target = Path(os.path.realpath(output))
        if target.exists() and any(target.samefile(path) for path in self._inputs):
            raise OutputError(f"The output '{target.name}' would overwrite an input: choose another file name.")
        if target in self._folders:
            raise OutputError(f"Two outputs are both called '{target.name}': give each its own file.")
        if target.is_dir():
            raise OutputError(f"The output '{target}' is a folder: give a file name.")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            self._folders[target] = Path(tempfile.mkdtemp(prefix=".changescope-", dir=target.parent))
        except OSError as error:
            raise unwritable(str(target), error.strerror) from error
        return str(self._folders[target] / target.name)

    def scratch(self) -> Path:
        """A folder for working files, beside an output if there is one: the system's may be small, or in memory."""
        parent = next(iter(self._folders)).parent if self._folders else None
        self._scratch.append(Path(tempfile.mkdtemp(prefix=".changescope-", dir=parent)))
        return self._scratch[-1]

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            if error is None:
                self._commit()
        except OSError as failure:
            error = failure
        finally:
            for folder in [*self._folders.values(), *self._scratch]:
                shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError):
            name = os.path.basename(error.filename2 or error.filename or next(iter(self._folders), "result"))
            raise unwritable(name, error.strerror or str(error)) from error

    def _commit(self) -> None:
        moves: list[tuple[Path, Path]] = []
        for target, folder in self._folders.items():
            written = sorted(folder.iterdir())
            old = {target.parent / path.name for path in written}
            old |= {target.with_name(target.name + suffix) for suffix in STALE_SUFFIXES}
            if target.suffix.lower() == ".shp":
                old |= {target.with_suffix(suffix) for suffix in STALE_SHAPEFILE_PARTS}
            if written:
                moves += [(path, folder / f"{index}.old") for index, path in enumerate(sorted(old)) if path.is_file()]
                moves += [(path, target.parent / path.name) for path in written]
        for done, (source, destination) in enumerate(moves):
            try:
                os.replace(source, destination)
            except OSError:
                for source, destination in reversed(moves[:done]):
                    os.replace(destination, source)
                raise


def unwritable(name: str, cause: str | None) -> OutputError:
    return OutputError(
        f"'{name}' cannot be written ({cause}): check the folder and its free space, and close the file if it is open."
    )
