"""The installer, with a real pip, on wheels made here."""

import importlib
import os
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingContext, QgsProcessingException
from qgis.gui import QgsGui, QgsProcessingGui
from qgis.PyQt.QtNetwork import QNetworkProxy
from support import Recorder

from changescope.engine import lazy
from changescope.engine.errors import Cancelled, MissingPackageError, OutputError
from changescope.provider import installer, packages, pip_process


def wheel(folder, name, version, needs=(), code=""):
    info = f"{name}-{version}.dist-info"
    files = {
        f"{name}/__init__.py": f"__version__ = '{version}'\n{code}",
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        + "".join(f"Requires-Dist: {need}\n" for need in needs),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{path},,\n" for path in [*files, f"{info}/RECORD"])
    path = folder / f"{name}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for member, text in files.items():
            archive.writestr(member, text)
    return path


@pytest.fixture
def wheels(qgis_app, tmp_path, monkeypatch):
    """A folder for wheels, and an empty profile. Both have awkward names."""
    monkeypatch.setattr(packages, "folder", lambda: tmp_path / "Zoë's profile & co" / "packages")
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = tmp_path / "my wheels 100%"
    folder.mkdir()
    yield folder
    for name in [name for name in sys.modules if name.startswith("toy_")]:
        del sys.modules[name]


def toys(*names):
    return [packages.Package(name, name, name) for name in names]


def version_of(module):
    return importlib.import_module(module).__version__


def profile_files():
    return sorted(path for path in packages.folder().parent.rglob("*") if path.is_file())


def test_it_picks_what_suits_qgis_numpy_and_never_adds_what_qgis_owns(wheels):
    wheel(wheels, "toy_vision", "1.0", ["numpy>=1.20", "scipy", "PyQt5", "GDAL", "toy_helper"])
    wheel(wheels, "toy_vision", "2.0", ["numpy>=99"])
    wheel(wheels, "toy_helper", "1.0")
    for name in ("numpy", "scipy", "PyQt5", "GDAL"):
        wheel(wheels, name, "99.0")
    assert not packages.is_present("toy_vision")

    installer.install(toys("toy_vision"), wheels, Recorder())

    assert (version_of("toy_vision"), version_of("toy_helper")) == ("1.0", "1.0")
    assert {path.name.split("-")[0] for path in packages.folder().iterdir()} == {"toy_vision", "toy_helper"}
    assert list(packages.folder().parent.iterdir()) == [packages.folder()]
    assert sys.path[-1] == str(packages.folder())


def test_only_a_library_that_is_too_old_gets_a_newer_copy(wheels, tmp_path):
    system = tmp_path / "system"
    for name in ("toy_old", "toy_fine"):
        zipfile.ZipFile(wheel(wheels, name, "1.0")).extractall(system)
        wheel(wheels, name, "2.0")
    wheel(wheels, "toy_learning", "1.0", ["toy_old>=2", "toy_fine>=1", "toy_fine>=2; extra == 'plots'"])
    sys.path.append(str(system))
    feedback = Recorder()

    installer.install(toys("toy_learning"), wheels, feedback)

    assert (version_of("toy_old"), version_of("toy_fine")) == ("2.0", "1.0")
    assert "'1.0'" in (system / "toy_old" / "__init__.py").read_text()
    assert len(feedback.warnings) == 1 and "restarted" in feedback.warnings[0]


def test_installing_again_replaces_the_earlier_copy(wheels):
    wheel(wheels, "toy_vision", "1.0")
    installer.install(toys("toy_vision"), wheels, Recorder())
    wheel(wheels, "toy_vision", "1.1")
    installer.install(toys("toy_vision"), wheels, Recorder())
    assert [path.name for path in packages.folder().parent.rglob("*.dist-info")] == ["toy_vision-1.1.dist-info"]
    assert version_of("toy_vision") == "1.1"


def test_a_package_that_needs_another_numpy_is_refused_whole(wheels):
    wheel(wheels, "toy_helper", "1.0")
    wheel(wheels, "toy_vision", "1.0", ["numpy>=99"])
    wheel(wheels, "numpy", "99.0")
    with pytest.raises(MissingPackageError, match="pip installed nothing .*toy.vision"):
        installer.install(toys("toy_helper", "toy_vision"), wheels, Recorder())
    assert not profile_files()


def test_cancelling_stops_pip_and_leaves_nothing(wheels):
    class Impatient(Recorder):
        def cancelled(self):
            return bool(self.lines)

    wheel(wheels, "toy_vision", "1.0")
    with pytest.raises(Cancelled):
        installer.install(toys("toy_vision"), wheels, Impatient())
    assert not profile_files()


def test_a_profile_that_cannot_be_written_gets_a_sentence(wheels):
    packages.folder().parent.write_text("a file where the folder should be")
    with pytest.raises(OutputError, match="cannot be written"):
        installer.install(toys("toy_vision"), wheels, Recorder())


@pytest.fixture
def toy_groups(monkeypatch):
    groups = {"core": "toy_vision", "speed": "toy_speed", "train": "toy_learning", "cluster": "toy_cluster"}
    for group, name in groups.items():
        monkeypatch.setitem(packages.GROUPS, group, (packages.Package(name, name, f"{name}>=2"),))


def test_the_algorithm_installs_only_on_request_and_only_what_is_ticked(run, wheels, toy_groups):
    for name in ("toy_vision", "toy_learning", "toy_cluster"):
        wheel(wheels, name, "2.0")
    assert run("dependencies", WHEELS=wheels) == {"READY": False, "MISSING": "toy_vision"}
    assert not profile_files()
    assert run("dependencies", INSTALL=True, DASK=True, WHEELS=wheels) == {"READY": True, "MISSING": ""}
    assert run("dependencies", PYTORCH=True, DASK=True)["MISSING"] == "toy_learning"
    run("dependencies", INSTALL=True, WHEELS=wheels)
    assert "Installing" not in run.log


def test_a_system_without_a_wheel_of_onnx_runtime_still_gets_opencv(run, wheels, toy_groups):
    wheel(wheels, "toy_vision", "2.0")
    assert run("dependencies", INSTALL=True, ONNXRUNTIME=True, WHEELS=wheels)["READY"]
    assert version_of("toy_vision") == "2.0" and "more slowly" in run.log
    wheel(wheels, "toy_speed", "2.0")
    run("dependencies", INSTALL=True, ONNXRUNTIME=True, WHEELS=wheels)
    assert version_of("toy_speed") == "2.0"


@pytest.mark.parametrize(
    ("version", "code", "complaint"), [("2.0", "raise OSError('bad DLL')", "bad DLL"), ("1.9", "", "older than 2")]
)
def test_a_broken_or_old_copy_is_reported_and_superseded(run, wheels, toy_groups, tmp_path, version, code, complaint):
    zipfile.ZipFile(wheel(tmp_path, "toy_vision", version, code=code)).extractall(tmp_path / "system")
    sys.path.append(str(tmp_path / "system"))
    wheel(wheels, "toy_vision", "2.1")
    assert not run("dependencies")["READY"] and complaint in run.log
    run("dependencies", INSTALL=True, WHEELS=wheels)
    sys.modules.pop("toy_vision")  # as a restart does
    assert version_of("toy_vision") == "2.1"


def test_an_old_opencv_leads_to_the_installer_and_then_to_a_restart(run, wheels, toy_groups, tmp_path):
    zipfile.ZipFile(wheel(tmp_path, "toy_vision", "1.9")).extractall(tmp_path / "system")
    sys.path.append(str(tmp_path / "system"))
    wheel(wheels, "toy_vision", "2.1")
    with pytest.raises(QgsProcessingException, match="toy_vision 1.9 is older than 2: .*Check or install packages"):
        run("detect")
    run("dependencies", INSTALL=True, WHEELS=wheels)
    assert "Restart QGIS to use what was installed" in run.log
    run("dependencies", INSTALL=True, WHEELS=wheels)
    assert "Installing" not in run.log
    with pytest.raises(QgsProcessingException, match="older than 2: restart QGIS"):
        run("detect")
    del sys.modules["toy_vision"]  # as a restart does
    assert packages.missing(["core"]) == ""


def test_the_engine_refuses_the_same_old_versions(monkeypatch):
    for package in (*packages.GROUPS["core"], packages.GROUPS["train"][0]):
        assert f">={'.'.join(map(str, lazy.OLDEST[package.module]))}" in package.requirement
    monkeypatch.setattr(lazy.require("cv2"), "__version__", "4.3.0")
    with pytest.raises(MissingPackageError, match="'cv2' is 4.3.0, and 4.6 is needed.*Check or install packages"):
        lazy.require("cv2")


@pytest.mark.parametrize(("numpy", "fetched"), [("1.24.2", "4.11.0.86"), ("2.2.4", "4.13.0.92")])
def test_only_one_opencv_is_fetched(wheels, monkeypatch, numpy, fetched):
    monkeypatch.setattr(np, "__version__", numpy)
    for version, need in (("4.11.0.86", "numpy>=1.21"), ("4.12.0.88", "numpy>=2"), ("4.13.0.92", "numpy>=2")):
        wheel(wheels, "opencv_python_headless", version, [need])
    installer.install(packages.GROUPS["core"], wheels, feedback := Recorder())
    opened = [line for line in feedback.lines if line.startswith("Processing") and "opencv" in line]
    assert len(opened) == 1 and fetched in opened[0]


def test_the_dialog_opens_with_the_install_ticked(qgis_app):
    parameter = qgis_app.processingRegistry().algorithmById("changescope:dependencies").parameterDefinition("INSTALL")
    wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
        parameter, QgsProcessingGui.WidgetType.Standard
    )
    context = QgsProcessingContext()
    assert wrapper.createWrappedWidget(context).isChecked() and parameter.defaultValue() is False


def test_a_folder_without_wheels_is_refused(run, wheels):
    with pytest.raises(QgsProcessingException, match="no .whl file"):
        run("dependencies", INSTALL=True, WHEELS=wheels)


def test_packages_are_kept_apart_by_python_and_numpy(qgis_app):
    folder = packages.folder()
    assert Path(os.environ["QGIS_CUSTOM_CONFIG_PATH"]) in folder.parents
    assert sys.implementation.cache_tag in folder.name and folder.name.endswith(f"numpy{np.__version__[0]}")


def test_the_sentence_names_what_is_missing_and_what_to_tick(monkeypatch):
    assert packages.missing(["core", "train", "cluster"]) == ""
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert packages.missing(["core"]) == ""
    sentence = packages.missing(["core", "train"])
    assert "needs ONNX" in sentence and "Check or install packages" in sentence and "PyTorch" in sentence


VERSIONED = f"python3.{sys.version_info.minor}"


@pytest.mark.parametrize(
    ("executable", "prefix", "python"),
    [
        ("OSGeo4W/bin/qgis-ltr-bin.exe", "OSGeo4W/apps/Python312", "OSGeo4W/apps/Python312/python.exe"),
        ("OSGeo4W/apps/qgis/bin/qgis_process.exe", "OSGeo4W/apps/Python312", "OSGeo4W/apps/Python312/python.exe"),
        ("Contents/MacOS/QGIS", "Contents/MacOS", "Contents/MacOS/bin/python3"),
        ("Contents/MacOS/QGIS", "Contents/Frameworks", "Contents/MacOS/python"),
        ("Contents/MacOS/qgis_process.app/Contents/MacOS/qgis_process", "Contents/Frameworks", "Contents/MacOS/python"),
        ("build/QGIS", "vcpkg", f"vcpkg/tools/python3/{VERSIONED}"),
        ("usr/bin/qgis.bin", "usr", f"usr/bin/{VERSIONED}"),
    ],
)
def test_python_is_found_in_each_layout_and_qgis_is_never_taken_for_it(tmp_path, executable, prefix, python):
    for file in (tmp_path / executable, tmp_path / python):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    assert set(pip_process.python_candidates(tmp_path / executable, tmp_path / prefix)) == {tmp_path / python}


def test_another_python_is_not_used(qgis_app, tmp_path, monkeypatch):
    other = tmp_path / "python3"
    other.write_text("#!/bin/sh\necho cpython-27 1\n")
    other.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(other))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    with pytest.raises(MissingPackageError, match="Python was not found"):
        pip_process.find_python(tmp_path, Recorder())


def test_a_python_without_pip_runs_it_from_its_wheel(wheels, tmp_path, monkeypatch):
    (tmp_path / "pip.py").write_text("raise SystemExit('No module named pip')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    wheel(wheels, "toy_vision", "1.0")
    installer.install(toys("toy_vision"), wheels, Recorder())
    assert version_of("toy_vision") == "1.0"


def test_qgis_proxy_is_spelt_for_pip():
    proxy = QNetworkProxy(QNetworkProxy.ProxyType.HttpProxy, "localhost", 3128, "a b", "p@ss")
    assert pip_process.proxy_address(proxy) == "http://a%20b:p%40ss@localhost:3128"
    assert pip_process.proxy_address(QNetworkProxy(QNetworkProxy.ProxyType.NoProxy)) == ""
