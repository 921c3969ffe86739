"""Hidden working folders, and clearing away those of runs that were killed."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import socket
import stat
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from .output import unused_name

PREFIX = ".changescope-"
OWNER = "owner"  # locked while its run lives, and holds the computer's name
EARLIER = "earlier"  # files that outputs are replacing: it exists only while finished outputs take their places
OUTPUT, WORK = "out", "work"  # kinds of subfolder
RESCUED = "changescope-results"
DAY = 24 * 3600
UNOWNED_SECONDS = DAY
UNVERIFIABLE_SECONDS = 8 * DAY  # longer than the longest training, which writes nothing until its end


class ScratchFolder:
    """Not from `mkdtemp`: on Windows, files moved out of that stay private, and it spins where it may not write."""

    def __init__(self, parent: Path | None = None) -> None:
        """Without `parent` it is in the system's temporary folder, and private."""
        self.path = (parent or Path(tempfile.gettempdir())) / f"{PREFIX}{secrets.token_hex(4)}"
        self.path.mkdir(0o777 if parent else 0o700)
        self._count = 0
        try:
            self._owner = (self.path / OWNER).open("wb", buffering=0)
        except OSError:
            _delete(self.path)
            raise
        with suppress(OSError):  # without a lock the file stays empty, and only its age tells
            _lock(self._owner)
            self._owner.write(socket.gethostname().encode())
        with suppress(OSError):
            _register().mkdir(exist_ok=True)
            (_register() / self.path.name).write_bytes(os.fsencode(self.path.absolute()))

    def subfolder(self, kind: str) -> Path:
        self._count += 1
        (folder := self.path / f"{kind}{self._count}").mkdir()
        return folder

    def delete(self) -> None:
        with suppress(OSError):  # from here on, a sweep must not take what is left for something to rescue
            (self.path / EARLIER).rename(self.path / WORK)
        self._close()
        _delete(self.path)

    def rescue(self) -> Path | None:
        """See `_rescue`."""
        self._close()
        return _rescue(self.path)

    def _close(self) -> None:
        with suppress(OSError):
            self._owner.close()
        with suppress(OSError):
            (_register() / self.path.name).unlink()


def sweep(parents: Iterable[Path]) -> list[Path]:
    """Clear dead runs' folders out of `parents`, and out of wherever this user's runs left them.

    A run that died while its outputs took their places may hold the only copy of a file. Its folder is rescued
    instead, and returned.
    """
    found = {parent / name for parent in parents for name in _names(parent)}
    notes = {}
    for name in _names(_register()):
        with suppress(OSError):
            notes[Path(os.fsdecode((_register() / name).read_bytes()))] = _register() / name
    rescued = []
    for folder in sorted(found | set(notes)):
        with suppress(OSError):
            if _is_scratch(folder.name) and folder.is_dir() and not folder.is_symlink():
                if not _is_dead(folder):
                    continue
                if (folder / EARLIER).exists():
                    rescued.append(_rescue(folder))
                else:
                    _delete(folder)
            if folder in notes and (folder.name or time.time() - notes[folder].stat().st_mtime > DAY):
                notes[folder].unlink()
    return [folder for folder in rescued if folder]


def _register() -> Path:
    """A note of each folder, because a later run may never write in the same place."""
    return Path(tempfile.gettempdir(), f"changescope-runs-{os.getuid() if hasattr(os, 'getuid') else 0}")


def _is_scratch(name: str) -> bool:
    return bool(re.fullmatch(re.escape(PREFIX) + "[a-z0-9_]{8}", name))


def _names(parent: Path) -> list[str]:
    try:
        return list(filter(_is_scratch, os.listdir(parent)))
    except OSError:
        return []


def _lock(file: BinaryIO) -> None:
    """Raises OSError if another holds it. The system lets go when the file is closed or its process dies."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(4096)  # a locked byte cannot be read, so take one past the end
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(0)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_dead(folder: Path) -> bool:
    """A free lock proves it on this computer only: shared and synchronised folders may not carry locks."""
    if not (folder / OWNER).exists():
        return _idle_seconds(folder) > UNOWNED_SECONDS
    with (folder / OWNER).open("r+b", buffering=0) as owner:
        if computer := owner.read():
            try:
                _lock(owner)
            except OSError:
                return False
    return computer == socket.gethostname().encode() or _idle_seconds(folder) > UNVERIFIABLE_SECONDS


def _idle_seconds(folder: Path) -> float:
    return time.time() - max(path.lstat().st_mtime for path in [folder, *folder.rglob("*")])


def _delete(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform == "win32" and folder.exists():  # there, a read-only file cannot be deleted
        with suppress(OSError):
            for path in folder.rglob("*"):
                path.chmod(stat.S_IWRITE)
        shutil.rmtree(folder, ignore_errors=True)


def _rescue(folder: Path) -> Path | None:
    """Make it a plain folder of the outputs, and of earlier files that are not in their places. None if it has none."""
    with suppress(OSError):
        (folder / EARLIER).mkdir(exist_ok=True)  # if it stays hidden, the next sweep tries again
        for work in list(folder.glob(f"{WORK}*")):
            _delete(work)
        folder = folder.rename(unused_name(folder.with_name(RESCUED)))
        (folder / OWNER).unlink(missing_ok=True)
        outputs = [each for each in folder.iterdir() if re.fullmatch(rf"{OUTPUT}\d+", each.name)]
        for path in [path for output in outputs for path in output.iterdir()]:
            if not (folder / path.name).exists():
                path.rename(folder / path.name)
        for each in [*outputs, folder / EARLIER, folder]:
            with suppress(OSError):
                each.rmdir()
    return folder if folder.exists() else None
