"""The Python packages that QGIS may lack: which they are, whether they are here, and where the profile keeps them."""

from __future__ import annotations

import importlib
import importlib.util
import platform
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from qgis.core import QgsApplication


@dataclass(frozen=True)
class Package:
    title: str
    module: str
    requirement: str  # as in pyproject.toml


GROUPS = {
    # The headless build: the other one brings a Qt of its own, which crashes QGIS.
    "core": (Package("OpenCV", "cv2", "opencv-python-headless>=4.6,<5"),),
    "train": (Package("PyTorch", "torch", "torch>=2.2"), Package("ONNX", "onnx", "onnx")),
    "cluster": (Package("Dask", "distributed", "distributed"),),
}


def folder() -> Path:
    """Outside the plugin's folder, to outlive upgrades. Compiled packages suit one Python, processor and NumPy."""
    build = f"{sys.implementation.cache_tag}-{platform.machine()}-numpy{np.__version__.split('.')[0]}"
    return Path(QgsApplication.qgisSettingsDirPath(), "python", "changescope-packages", build)


def upgrades() -> Path:
    """Newer copies of helper libraries, such as SymPy for PyTorch. Never of NumPy, SciPy, GDAL or Qt."""
    return folder().with_name(f"{folder().name}-upgrades")


def activate() -> None:
    """Make the profile's packages importable. But for `upgrades`, they come last, so that QGIS's own win."""
    if folder().is_dir() and str(folder()) not in sys.path:
        sys.path.append(str(folder()))
    if upgrades().is_dir() and str(upgrades()) not in sys.path:
        sys.path.insert(0, str(upgrades()))
    importlib.invalidate_caches()


def is_present(module: str) -> bool:
    """Whether `module` can be found, without importing it."""
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return False
    return spec is not None and spec.origin is not None  # a bare folder left by an uninstall has no origin


def absent(groups: Iterable[str]) -> list[Package]:
    return [package for group in groups for package in GROUPS[group] if not is_present(package.module)]


def missing(groups: Iterable[str]) -> str:
    """Nothing, or a sentence on what `groups` lack and how to get it."""
    groups = list(groups)
    titles = " and ".join(package.title for package in absent(groups))
    if not titles:
        return ""
    ticks = " and ".join(GROUPS[group][0].title for group in groups if group != "core" and absent([group]))
    return (
        f"This needs {titles}, which QGIS lacks: in the Processing Toolbox, run ChangeScope > Check or install "
        f"packages, and tick 'Install what is missing'{f' and {ticks}' if ticks else ''}."
    )
