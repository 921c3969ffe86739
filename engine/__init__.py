"""The ChangeScope engine. It never imports QGIS or Qt. The names in `__all__` are its whole public interface."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .errors import Cancelled, ChangeScopeError
from .feedback import Feedback

if TYPE_CHECKING:
    from .jobs.detect import detect_changes
    from .pipeline.outputs import Result
    from .raster.inputs import Raster

__all__ = ["Cancelled", "ChangeScopeError", "Feedback", "Raster", "Result", "detect_changes"]
_HOMES = {"detect_changes": ".jobs.detect", "Result": ".pipeline.outputs", "Raster": ".raster.inputs"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the array code can be used without the pipeline and GDAL."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
