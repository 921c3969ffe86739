"""Installs packages into the user's profile, adding only what QGIS lacks or has in too old a version."""

from __future__ import annotations

import importlib.metadata as metadata
import re
import shutil
import sys
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from ..engine.errors import InputError, MissingPackageError, OutputError
from ..engine.feedback import Feedback, stop_if_cancelled
from ..engine.lazy import release
from ..engine.staging.scratch import WORK, ScratchFolder, sweep
from . import packages
from .pip_process import run_pip

# A second copy of any of these crashes QGIS.
_QGIS_OWNS = re.compile(r"numpy|scipy|gdal|qgis|sip|(pyqt|pyside|shiboken).*")


def install_missing(groups: Iterable[str], wheels: Path | None, feedback: Feedback) -> None:
    if wheels and not any(wheels.glob("*.whl")):
        raise InputError(f"There is no .whl file in '{wheels}': choose the folder that holds them, or none.")
    wanted = [package for group in groups for package in packages.GROUPS[group] if packages.fault(package)]
    wanted = [package for package in wanted if not packages.awaits_restart(package)]
    if wanted:
        feedback.info(f"Installing {' and '.join(package.title for package in wanted)} into {packages.folder()}")
        install(wanted, wheels, feedback)


def install(wanted: Sequence[packages.Package], wheels: Path | None, feedback: Feedback) -> None:
    """Install from the folder `wheels`, or else from pip's index. Nothing changes unless pip succeeds."""
    try:
        packages.folder().parent.mkdir(parents=True, exist_ok=True)
        sweep([packages.folder().parent])
        with ExitStack() as stack:
            stack.callback((holder := ScratchFolder(packages.folder().parent)).delete)
            scratch = holder.subfolder(WORK)
            # With --target, pip never uninstalls. With wheels alone, it needs no compiler and runs no set-up script.
            arguments = ["install", "--target", str(scratch / "new"), "--no-user", "--only-binary", ":all:"]
            arguments += ["--no-compile", "--no-warn-conflicts", "--progress-bar", "off"]
            if wheels:
                arguments += ["--no-index", "--find-links", wheels.resolve().as_uri()]
            stand_ins = [_stand_in(name, scratch) for name in ("numpy", "scipy")]
            run_pip([*arguments, *stand_ins, *map(packages.to_install, wanted)], scratch, wheels, feedback)
            stop_if_cancelled(feedback)
            _adopt(_distributions([scratch / "new"]), wanted, feedback)
    except OSError as error:
        raise OutputError(
            f"The packages cannot be written to '{packages.folder()}' ({error.strerror or error}): "
            "free some disk space, or restart QGIS if they are in use, and try again."
        ) from error
    packages.activate()


def _stand_in(name: str, folder: Path) -> str:
    """An empty wheel with the version of QGIS's own package, so that pip picks what suits it and fetches no other."""
    version = ".".join(map(str, release(__import__(name).__version__)))
    path = folder / f"{name}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        info = f"{name}-{version}.dist-info"
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
    return path.name


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _distributions(folders: Iterable[Path | str]) -> dict[str, metadata.Distribution]:
    """By name. As with imports, the first folder wins."""
    found = list(metadata.distributions(path=[str(folder) for folder in folders]))
    return {_canonical(each.metadata["Name"]): each for each in reversed(found) if "Name" in (each.metadata or ())}


def _adopt(fetched: dict[str, metadata.Distribution], wanted: Sequence[packages.Package], feedback: Feedback) -> None:
    """Move into the profile what was asked for, what is absent, and what is too old."""
    present = _distributions(sys.path)
    asked = {_canonical(re.split(r"[<>=]", package.requirement)[0]): package.module for package in wanted}
    needs = [need for each in fetched.values() for need in each.requires or []]
    moves = []
    for name, distribution in fetched.items():
        if _QGIS_OWNS.fullmatch(name):
            continue
        if name in asked:
            faulty = packages.is_present(asked[name])
            moves.append((name, distribution, packages.upgrades() if faulty else packages.folder()))
        elif name not in present:
            moves.append((name, distribution, packages.folder()))
        elif not _satisfies(name, present[name].version, needs):
            feedback.warn(
                f"QGIS's {name} {present[name].version} is too old: this profile will use {distribution.version} "
                "once QGIS has been restarted."
            )
            moves.append((name, distribution, packages.upgrades()))
    ours = _distributions([packages.upgrades(), packages.folder()])
    for name, distribution, target in moves:
        if name in ours:
            _remove(ours[name])
        feedback.info(f"Adding {name} {distribution.version}")
        _move(distribution, target)


def _satisfies(name: str, version: str, needs: Iterable[str]) -> bool:
    try:
        from packaging.requirements import Requirement
    except ImportError:
        try:
            from pip._vendor.packaging.requirements import Requirement  # type: ignore[assignment]
        except ImportError as error:
            raise MissingPackageError("Versions cannot be compared: install the package 'packaging'.") from error
    try:
        return all(
            need.specifier.contains(version, prereleases=True)
            for need in map(Requirement, needs)
            if _canonical(need.name) == name and (not need.marker or need.marker.evaluate({"extra": ""}))
        )
    except ValueError:  # a version of a distribution's own making: leave QGIS's copy in charge
        return True


def _files(distribution: metadata.Distribution) -> list[tuple[Path, Path]]:
    """Each file's relative and full path. Commands, which lie outside the folder, are left out."""
    listed = {Path(file): Path(str(file.locate())) for file in distribution.files or [] if ".." not in file.parts}
    return [(relative, path) for relative, path in listed.items() if path.is_file()]


def _move(distribution: metadata.Distribution, target: Path) -> None:
    for relative, path in _files(distribution):
        (target / relative).parent.mkdir(parents=True, exist_ok=True)
        path.replace(target / relative)


def _remove(distribution: metadata.Distribution) -> None:
    for relative, path in _files(distribution):
        path.unlink(missing_ok=True)
        if relative.parent.suffix == ".dist-info":
            shutil.rmtree(path.parent, ignore_errors=True)
