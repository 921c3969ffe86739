"""What rasters and vector layers share when their format is made from the file that the job wrote."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from ...errors import OutputError
from ...staging.output import Output
from ..gdal_errors import guarded, option
from .formats import Format


class ConvertedOutput(Output):
    def __init__(self, path: str | os.PathLike[str], file_format: Format) -> None:
        super().__init__(path)
        self.format = file_format

    def files(self) -> list[Path]:
        return list(dict.fromkeys([*super().files(), *map(self.target.with_suffix, self.format.parts)]))

    def convert(self, source: Path, destination: Path) -> None:
        raise NotImplementedError

    def finish(self, staged: Path) -> None:
        """If the format fails, what the job wrote is left whole, to be rescued."""
        if staged.name == self.target.name:
            return
        try:
            # Several formats keep the position or the nodata value in GDAL's .aux.xml file.
            with guarded(self._unfit), option("GDAL_PAM_ENABLED", "YES"):
                self.convert(staged, staged.with_name(self.target.name))
        except (OutputError, OSError):
            for path in set(staged.parent.iterdir()) - {staged}:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            raise
        staged.unlink()

    def _unfit(self, cause: str) -> OutputError:
        return OutputError(f"'{self.target.name}' cannot be written ({cause}): check the free space, and the format.")
