"""The Python packages that QGIS may lack: which they are, whether they are here, and where the profile keeps them."""

from __future__ import annotations

import importlib
import importlib.util
import platform
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from qgis.core import QgsApplication

from ..engine.feedback import Feedback
from ..engine.lazy import release


@dataclass(frozen=True)
class Package:
    title: str
    module: str
    requirement: str  # as in pyproject.toml


GROUPS = {
    # The headless build: the other one brings a Qt of its own, which crashes QGIS.
    "core": (Package("OpenCV", "cv2", "opencv-python-headless>=4.6,<5"),),
    "speed": (Package("ONNX Runtime", "onnxruntime", "onnxruntime>=1.14"),),
    "train": (Package("PyTorch", "torch", "torch>=2.2"), Package("ONNX", "onnx", "onnx")),
    "cluster": (Package("Dask", "distributed", "distributed"),),
}


def to_install(package: Package) -> str:
    """The requirement for pip, which would otherwise download each newer OpenCV only to find that it needs NumPy 2."""
    return package.requirement + (",<4.12" if package.module == "cv2" and release(np.__version__) < (2,) else "")


def folder() -> Path:
    """Outside the plugin's folder, to outlive upgrades. Compiled packages suit one Python, processor and NumPy."""
    build = f"{sys.implementation.cache_tag}-{platform.machine()}-numpy{np.__version__.split('.')[0]}"
    return Path(QgsApplication.qgisSettingsDirPath(), "python", "changescope-packages", build)


def upgrades() -> Path:
    """What supersedes an old or broken copy, such as the SymPy that PyTorch needs. Never NumPy, SciPy, GDAL or Qt."""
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


def fault(package: Package) -> str:
    """Nothing, or why `package` cannot be used. This imports it."""
    if not is_present(package.module):
        return "is not installed"
    try:
        version = importlib.import_module(package.module).__version__
    except Exception as error:  # a broken package may raise anything
        return f"cannot be loaded ({error})"
    oldest = package.requirement.partition(">=")[2].split(",")[0]
    return f"{version} is older than {oldest}" if release(version) < release(oldest) else ""


def awaits_restart(package: Package) -> bool:
    """Whether a newer copy is installed, while Python still holds the one that it imported."""
    loaded = getattr(sys.modules.get(package.module), "__file__", None)
    return bool(loaded) and (upgrades() / package.module).is_dir() and upgrades() not in Path(str(loaded)).parents


def check(groups: Collection[str], feedback: Feedback) -> list[str]:
    """Log the state of every package, and return the titles of those in `groups` that do not work."""
    lacking = []
    for group, members in GROUPS.items():
        for package in members:
            if group not in groups:
                state = "installed" if is_present(package.module) else "not installed"
                feedback.info(f"{package.title} is optional, and {state}.")
            elif problem := fault(package):
                feedback.warn(f"{package.title} {problem}.")
                lacking.append(package.title)
            else:
                module = sys.modules[package.module]
                feedback.info(f"{package.title} {module.__version__} works, from {Path(str(module.__file__)).parent}.")
    if lacking:
        waiting = [package.title for members in GROUPS.values() for package in members if awaits_restart(package)]
        feedback.warn(
            "Restart QGIS to use what was installed."
            if set(lacking) <= set(waiting)
            else "Run this again with 'Install what is missing' ticked. If you just did, restart QGIS."
        )
    else:
        feedback.info("ChangeScope is ready.")
    return lacking


def absent(groups: Iterable[str]) -> list[Package]:
    return [package for group in groups for package in GROUPS[group] if not is_present(package.module)]


def missing(groups: Iterable[str]) -> str:
    """Nothing, or a sentence on what `groups` lack and how to get it."""
    groups = list(groups)
    titles = " and ".join(package.title for package in absent(groups))
    if not titles:
        return _unusable(GROUPS["core"] if "core" in groups else ())  # PyTorch takes seconds to import, and can wait
    ticks = " and ".join(GROUPS[group][0].title for group in groups if group != "core" and absent([group]))
    return (
        f"This needs {titles}, which QGIS lacks: in the Processing Toolbox, run ChangeScope > Check or install "
        f"packages, and tick 'Install what is missing'{f' and {ticks}' if ticks else ''}."
    )


def _unusable(present: Iterable[Package]) -> str:
    for package in present:
        if problem := fault(package):
            remedy = (
                "restart QGIS to use the newer one that is installed"
                if awaits_restart(package)
                else "in the Processing Toolbox, run ChangeScope > Check or install packages, and tick "
                "'Install what is missing'"
            )
            return f"QGIS's {package.title} {problem}: {remedy}."
    return ""
