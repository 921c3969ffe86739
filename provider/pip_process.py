"""Runs pip on the Python that QGIS embeds."""

from __future__ import annotations

import os
import sys
import sysconfig
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import quote

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtCore import QProcess, QProcessEnvironment
from qgis.PyQt.QtNetwork import QNetworkProxy

from ..engine.errors import MissingPackageError
from ..engine.feedback import Feedback, stop_if_cancelled

_FINGERPRINT = "import sys; print(sys.implementation.cache_tag, sys.maxsize)"


def python_candidates(executable: Path, prefix: Path) -> list[Path]:
    """Where QGIS's Python may be. On Windows and macOS `executable` is QGIS itself, which must not be started."""
    versioned = f"python{sys.version_info.major}.{sys.version_info.minor}"
    places = [
        prefix / "python.exe",  # Windows: OSGeo4W, the standalone installer and conda
        prefix.parent / "MacOS" / "python",  # macOS: the bundle's wrapper, which sets PYTHONHOME
        executable,
        prefix / "bin" / versioned,  # Linux, conda and older macOS bundles
        prefix / "bin" / "python3",
        prefix / "tools" / "python3" / versioned,  # vcpkg builds
        executable.parent / "python3.exe",
        executable.parent / "bin" / "python3",
    ]
    return [path for path in places if path.name.lower().startswith("python") and path.is_file()]


def find_python(folder: Path, feedback: Feedback) -> Path:
    """An interpreter of the running version, since wheels are built for one."""
    for python in python_candidates(Path(sys.executable or ""), Path(sys.prefix)):
        said: list[str] = []
        _run(python, ["-c", _FINGERPRINT], folder, feedback, said.append)
        if f"{sys.implementation.cache_tag} {sys.maxsize}" in said:
            return python
    raise MissingPackageError(
        f"QGIS's Python was not found under '{sys.prefix}': install the packages by hand, as docs/install.md says."
    )


def run_pip(arguments: Sequence[str], folder: Path, wheels: Path | None, feedback: Feedback) -> None:
    """Run pip in `folder`, passing its words to the log."""
    python = find_python(folder, feedback)
    said: list[str] = []

    def listen(line: str) -> None:
        said.append(line)
        if not line.startswith(("Installing collected", "Successfully installed")):  # so far only downloaded
            feedback.info(line)

    command = [*_find_pip(python, folder, wheels, feedback), "--disable-pip-version-check", "--no-input", *arguments]
    if not _run(python, command, folder, feedback, listen):
        errors = [line.removeprefix("ERROR: ") for line in said if line.startswith("ERROR: ")]
        cause = (errors or said[::-1] or ["it gave no reason"])[0].rstrip(".")
        remedy = (
            "put the wheels for this Python, and for all that they need, in the folder"
            if wheels
            else "check the internet connection and QGIS's proxy settings, or name a folder of wheels"
        )
        raise MissingPackageError(f"pip installed nothing ({cause}): {remedy}.")


def _find_pip(python: Path, folder: Path, wheels: Path | None, feedback: Feedback) -> list[str]:
    """The arguments that start pip. Where it is not installed, it runs straight from its wheel."""
    places = [
        Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled"),
        sysconfig.get_config_var("WHEEL_PKG_DIR"),
        wheels,
    ]
    spares = [[str(wheel.resolve() / "pip")] for place in places if place for wheel in Path(place).glob("pip-*.whl")]
    for start in (["-m", "pip"], *spares):
        if _run(python, [*start, "--version"], folder, feedback, lambda line: None):
            return start
    raise MissingPackageError(
        "QGIS's Python has no pip: add the package python3-pip with your system's installer (OSGeo4W Setup on "
        "Windows), or put pip's own wheel in the folder of wheels."
    )


def proxy_address(proxy: QNetworkProxy) -> str:
    """QGIS's HTTP proxy as pip takes it, or nothing."""
    kinds = QNetworkProxy.ProxyType
    if proxy.type() not in (kinds.HttpProxy, kinds.HttpCachingProxy) or not proxy.hostName():
        return ""
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    return f"http://{login}{proxy.hostName()}:{proxy.port()}"


def _environment() -> QProcessEnvironment:
    variables = {**os.environ, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1", "PIP_REQUIRE_VIRTUALENV": "0"}
    if proxy := proxy_address(QgsNetworkAccessManager.instance().fallbackProxy()):
        variables.setdefault("PIP_PROXY", proxy)
    environment = QProcessEnvironment()
    for name, value in variables.items():
        environment.insert(name, value)
    return environment


def _run(
    python: Path, arguments: Sequence[str], folder: Path, feedback: Feedback, listen: Callable[[str], None]
) -> bool:
    """Whether it succeeded. QProcess uses no shell, and opens no console window on Windows."""
    process = QProcess()
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.setProcessEnvironment(_environment())
    process.setWorkingDirectory(str(folder))
    process.start(str(python), list(arguments))
    if not process.waitForStarted():
        return False
    try:
        while True:
            ended = process.waitForFinished(100) or process.state() == QProcess.ProcessState.NotRunning
            while process.canReadLine() or (ended and process.bytesAvailable()):
                if line := bytes(process.readLine()).decode(errors="replace").strip():
                    listen(line)
            if ended:
                return process.exitStatus() == QProcess.ExitStatus.NormalExit and process.exitCode() == 0
            stop_if_cancelled(feedback)
    finally:
        process.kill()
        process.waitForFinished()
