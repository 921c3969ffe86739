"""Moves of files and writes to databases that stand or fall together."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Callable

from ..errors import OutputError
from .failures import in_use, unwritable


class Transaction(ExitStack):
    """If the context ends in an error, the moves are taken back, and databases close without committing."""

    def __init__(self, bins: Mapping[Path, Path]) -> None:
        """`bins` gives, for each destination folder, where the files that are removed from it wait."""
        super().__init__()
        self.warnings: list[str] = []  # to give once it has succeeded
        self._bins = bins
        self._moves: list[tuple[Path, Path]] = []
        self._commits: list[Callable[[], None]] = []
        self.push(self._end)

    def move(self, source: Path, destination: Path) -> None:
        try:
            os.replace(source, destination)
        except OSError as error:
            name = source.name if source.parent in self._bins else destination.name
            raise (in_use if isinstance(error, PermissionError) else unwritable)(name, error.strerror) from error
        self._moves.append((source, destination))

    def remove(self, path: Path) -> None:
        self.move(path, _free_in(self._bins[path.parent], path.name))

    def defer_commit(self, commit: Callable[[], None]) -> None:
        self._commits.append(commit)

    def commit(self) -> None:
        """Databases come last, because they alone cannot be taken back."""
        for done, commit in enumerate(self._commits):
            try:
                commit()
            except OutputError as error:
                if done:  # not `Busy`: half a delivery must not be tried again
                    raise OutputError(f"Only some outputs were written, because {error}") from error
                raise
            self._moves.clear()

    def _end(self, kind: object, error: BaseException | None, trace: object) -> None:
        for source, destination in reversed(self._moves) if error else ():
            try:
                os.replace(destination, source)
            except OSError as failure:  # going on could put a file where another has not left
                raise unwritable(source.name, failure.strerror) from error


def _free_in(folder: Path, name: str) -> Path:
    """Two outputs can share a companion, such as a .prj, which is then removed twice."""
    while (folder / name).exists():
        name += "~"
    return folder / name
