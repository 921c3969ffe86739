"""Packages that QGIS may lack, imported at first use so that the plugin loads without them.

Take OpenCV from here, and touch it only inside functions.
"""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import Any

from .errors import MissingPackageError


def require(module: str) -> ModuleType:
    """Import `module`, or say how to get it."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:  # a broken PyTorch raises OSError
        raise MissingPackageError(
            f"The Python package '{module}' cannot be loaded ({error}): "
            "install it with ChangeScope's 'Check or install packages' algorithm, or with pip."
        ) from error


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(require(self._module), name)
        setattr(self, name, value)
        return value


cv2: Any = _Deferred("cv2")
