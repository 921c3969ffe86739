"""What to say when an output cannot take its place."""

from __future__ import annotations

from ..errors import OutputError


class Busy(OutputError):
    """Something else is using the destination, and may let go of it."""


def unwritable(name: str, cause: str | None) -> OutputError:
    return OutputError(
        f"'{name}' cannot be written ({cause}): check the folder and its free space, and close the file if it is open."
    )


def in_use(name: str, cause: str | None) -> Busy:
    return Busy(f"'{name}' is in use ({cause}): close the file in every program, or choose another name.")


def overwrites_input(name: str) -> OutputError:
    return OutputError(f"The output '{name}' would overwrite an input: choose another file name.")
