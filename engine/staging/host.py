"""What staging asks of a program that may have the destinations open, such as QGIS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from ..feedback import Feedback


@dataclass(frozen=True)
class Place:
    """What an output replaces: a whole file, or one layer of it."""

    path: Path
    layer: str | None = None
    layer_index: int | None = None  # 0 is also what the bare path opens


class Host(Feedback):
    """This one has nothing open."""

    def check_saved(self, places: Sequence[Place]) -> None:
        """Raise `Busy` if any of these has edits that are not saved."""

    def while_released(self, places: Sequence[Place], action: Callable[[], None]) -> None:
        """Do `check_saved`, close these, call `action`, and open them again. `action` may run on another thread."""
        action()

    def delivered(self, given: str, address: str) -> None:
        """The output that was asked for as `given` opens as `address`: a path, or `path|layername=name`."""
