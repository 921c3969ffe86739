"""Where a job's outputs wait, and how they take their places."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Callable

from ..errors import OutputError
from ..feedback import Feedback
from .failures import Busy, unwritable
from .host import Host, Place
from .output import Output
from .scratch import EARLIER, OUTPUT, WORK, ScratchFolder, sweep
from .transaction import Transaction

# Seconds to wait between attempts on a busy destination. Finished work is worth more patience.
PAUSES_BEFORE_WORK = (0.5, 1.0)
PAUSES_AFTER_WORK = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)


class Staging:
    """A context in which to write outputs. If it ends in an error, no output appears and no earlier file changes.

    Outputs that are finished but cannot take their places are left in a folder that the error names.
    """

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self._host = feedback if isinstance(feedback, Host) else Host()
        self._inputs: list[str] = []
        self._staged: dict[Output, Path] = {}
        self._folders: dict[Path | None, ScratchFolder] = {}  # by their parents

    def __enter__(self) -> Staging:
        return self

    def protect(self, inputs: Iterable[str]) -> None:
        """Refuse from now on any output that would overwrite one of these files."""
        self._inputs += inputs

    def path(self, destination: str | os.PathLike[str] | Output) -> str:
        """Where to write `destination` for now. Companion files written beside it move with it.

        Call it before the work: it refuses a destination that could not be written afterwards.
        """
        output = destination if isinstance(destination, Output) else Output(destination)
        target = output.target
        try:
            if any(os.path.normcase(target) == os.path.normcase(other.target) for other in self._staged):
                raise OutputError(f"Two outputs are both called '{target.name}': give each its own file.")
            if target.is_dir():
                raise OutputError(f"The output '{target}' is a folder: give a file name.")
            self._patiently(lambda: self._try_out(output), PAUSES_BEFORE_WORK)
            target.parent.mkdir(parents=True, exist_ok=True)
            self._staged[output] = self._folder(target.parent).subfolder(OUTPUT) / output.staged_name
        except OSError as error:
            raise unwritable(str(target), error.strerror) from error
        return str(self._staged[output])

    def scratch(self) -> Path:
        """A folder for working files, beside an output if there is one: the system's may be small, or in memory."""
        return self._folder(next(iter(self._folders), None)).subfolder(WORK)

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            try:
                self._deliver()
            except BaseException as failure:
                rescued = " and ".join(f"'{path}'" for each in self._folders.values() if (path := each.rescue()))
                if isinstance(failure, (OutputError, OSError)):
                    kept = f" The finished results are in {rescued}." if rescued else ""
                    raise OutputError(f"{self._explained(failure)}{kept}") from failure
                raise
        for folder in self._folders.values():
            folder.delete()
        if isinstance(error, OSError):
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> Exception:
        if not isinstance(error, OSError):
            return error
        names = [output.target.name for output in self._staged] or ["result"]
        name = os.path.basename(str(error.filename))
        return unwritable(name if name in names else names[0], error.strerror or str(error))

    def _folder(self, parent: Path | None) -> ScratchFolder:
        if parent not in self._folders:
            for folder in sweep([parent] if parent else []):
                self._feedback.warn(f"An earlier run was cut off while it saved its results: see '{folder}'.")
            self._folders[parent] = ScratchFolder(parent)
        return self._folders[parent]

    def _checked(self, output: Output) -> list[Place]:
        """What `output` will replace, if anything."""
        files, inputs = list(filter(Path.exists, output.files())), list(filter(os.path.exists, self._inputs))
        place = output.check(any(file.samefile(other) for file in files for other in inputs))
        return [place] if output.target.exists() else []

    def _try_out(self, output: Output) -> None:
        places = self._checked(output)
        self._host.check_saved(places)
        try:
            output.check_free()
        except Busy:
            self._host.while_released(places, output.check_free)

    def _deliver(self) -> None:
        self._staged = {output: path for output, path in self._staged.items() if any(path.parent.iterdir())}
        bins = {parent: folder.path / EARLIER for parent, folder in self._folders.items() if parent}
        for output, path in self._staged.items():
            output.finish(path)
        for folder in bins.values():
            folder.mkdir()
        warnings = []

        def commit() -> None:
            with Transaction(bins) as transaction:
                for output, path in self._staged.items():
                    output.deliver(path.parent, transaction)
                transaction.commit()
            warnings.extend(transaction.warnings)

        def attempt() -> None:
            self._host.while_released([place for output in self._staged for place in self._checked(output)], commit)

        self._patiently(attempt, PAUSES_AFTER_WORK)
        for warning in warnings:
            self._feedback.warn(warning)
        for output in self._staged:
            self._host.delivered(output.given, output.address)

    def _patiently(self, attempt: Callable[[], None], pauses: tuple[float, ...]) -> None:
        for index, pause in enumerate(pauses):
            try:
                return attempt()
            except Busy as error:
                if index == len(PAUSES_BEFORE_WORK):
                    self._feedback.warn(f"{error} Waiting up to {sum(pauses[index:]):.0f} seconds.")
                end = time.monotonic() + pause
                while time.monotonic() < end:
                    if self._feedback.cancelled():
                        raise
                    time.sleep(min(pause, 0.1))
        attempt()
