"""Packages that QGIS may lack, imported at first use so that the plugin loads without them.

Take OpenCV from here, and touch it only inside functions.
"""

from __future__ import annotations

import importlib
import re
from types import ModuleType
from typing import Any

from .errors import MissingPackageError

OLDEST = {"cv2": (4, 6), "onnxruntime": (1, 14), "torch": (2, 2)}
_REMEDY = "install it with ChangeScope's 'Check or install packages' algorithm, or with pip."


def release(version: str) -> tuple[int, ...]:
    """The numbers that a version starts with."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def require(module: str) -> ModuleType:
    """Import `module`, or say how to get it."""
    try:
        found = importlib.import_module(module)
    except (ImportError, OSError) as error:  # a broken PyTorch raises OSError
        raise MissingPackageError(f"The Python package '{module}' cannot be loaded ({error}): {_REMEDY}") from error
    version = str(getattr(found, "__version__", "of no known version"))
    if release(version) < OLDEST.get(module, ()):
        oldest = ".".join(map(str, OLDEST[module]))
        raise MissingPackageError(f"The Python package '{module}' is {version}, and {oldest} is needed: {_REMEDY}")
    return found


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
