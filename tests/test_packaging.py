"""The ZIP and the pip package, installed outside the checkout."""

import configparser
import json
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import build_zip
import pytest
from installed import Profile
from support import ROOT, f1, features, planted_pair, read, write

from changescope.algorithms.registry import ALGORITHMS
from changescope.engine.version import VERSION
from changescope.provider.packages import GROUPS

SHIPPABLE = {".json", ".js", ".css", ".jpg", ".md", ".model3", ".onnx", ".png", ".py", ".qml", ".svg", ".txt"}


@pytest.fixture
def pair(tmp_path):
    before, after, truth = planted_pair()
    return write(tmp_path / "before.tif", before), write(tmp_path / "after.tif", after), truth


def test_the_zip_meets_the_plugin_repositorys_rules(tmp_path):
    path = build_zip.build(tmp_path)
    names = zipfile.ZipFile(path).namelist()
    assert path.name == f"changescope-{VERSION}.zip" and path.stat().st_size < 25e6
    assert all(name.startswith("changescope/") and "/." not in name for name in names)
    assert [name for name in names if Path(name).suffix not in SHIPPABLE] == ["changescope/LICENSE"]
    assert {"changescope/__init__.py", "changescope/metadata.txt"} <= set(names)
    assert path.read_bytes() == build_zip.build(tmp_path / "again").read_bytes()


def test_the_metadata_is_complete():
    parser = configparser.ConfigParser()
    parser.read(ROOT / "metadata.txt", encoding="utf-8")
    general = parser["general"]
    assert all(general[key] for key in ("name", "description", "about", "author", "email", "repository", "tracker"))
    assert general["version"] == VERSION and general["hasProcessingProvider"] == "yes"
    assert (general["qgisMinimumVersion"], general["qgisMaximumVersion"]) == ("3.22", "4.99")
    assert general["supportsQt6"] == "True" and (ROOT / general["icon"]).is_file()


def test_the_plugin_and_pip_ask_for_the_same_packages():
    project = (ROOT / "pyproject.toml").read_text()
    assert all(f'"{package.requirement}"' in project for group in GROUPS.values() for package in group)


def test_the_zip_detects_in_an_empty_profile(tmp_path, pair):
    before, after, truth = pair
    output, regions = tmp_path / "change.tif", tmp_path / "regions.gpkg"
    profile = Profile(tmp_path / "my profile")
    results = profile.run("changescope:detect", BEFORE=before, AFTER=after, OUTPUT=output, REGIONS=regions)
    assert f1(read(output) == 1, truth) > 0.7
    assert results["REGION_COUNT"] == len(features(regions))


def test_without_opencv_it_lists_everything_says_what_to_do_and_then_works(tmp_path, pair):
    if subprocess.run(["/usr/bin/python3", "-s", "-c", "import cv2"], capture_output=True).returncode == 0:
        pytest.skip("this system's own Python has OpenCV")
    profile = Profile(tmp_path / "my profile", bare=True)
    listed = json.loads(profile.call("--json", "list").stdout)["providers"]["changescope"]["algorithms"]
    assert set(listed) == {f"changescope:{algorithm.identifier}" for algorithm in ALGORITHMS}
    parameters = {"BEFORE": pair[0], "AFTER": pair[1], "OUTPUT": tmp_path / "change.tif"}
    with pytest.raises(AssertionError, match="needs OpenCV.*Check or install packages") as refusal:
        profile.run("changescope:detect", **parameters)
    assert "Traceback" not in str(refusal.value)

    assert profile.run("changescope:dependencies", INSTALL="true", WHEELS=opencv_wheel(tmp_path))["READY"]
    assert profile.run("changescope:detect", **parameters)["REGION_COUNT"] >= 1


def opencv_wheel(folder):
    """The real OpenCV, packed again from the .venv, so that no network is needed."""
    opencv = distribution("opencv-python-headless")
    tag = re.search(r"Tag: (\S+)", opencv.read_text("WHEEL"))[1]
    with zipfile.ZipFile(folder / f"opencv_python_headless-{opencv.version}-{tag}.whl", "w") as wheel:
        for file in opencv.files:
            if file.suffix != ".pyc":
                wheel.write(file.locate(), str(file))
    return folder


def test_it_loads_with_opencv_pytorch_and_dask_absent(tmp_path):
    script = """
import os, sys
sys.modules.update(dict.fromkeys(["cv2", "torch", "onnx", "dask", "distributed", "skimage"]))
from qgis.core import QgsApplication
app = QgsApplication([], False)
import changescope
plugin = changescope.classFactory(None)
plugin.initProcessing()
for algorithm in app.processingRegistry().providerById("changescope").algorithms():
    print(algorithm.name(), *algorithm.canExecute(), flush=True)
os._exit(0)
"""
    zipfile.ZipFile(build_zip.build(tmp_path)).extractall(tmp_path)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    verdicts = dict(line.split(" ", 1) for line in done.stdout.splitlines())
    assert set(verdicts) == {algorithm.identifier for algorithm in ALGORITHMS}, done.stderr
    assert verdicts["dependencies"].startswith("True") and verdicts["detect"].startswith("False This needs OpenCV,")
    assert "PyTorch" in verdicts.get("train", "PyTorch")


def pip(*arguments):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *options], check=True)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_pip_installs_the_whole_engine_which_needs_neither_qgis_nor_pytorch(tmp_path, pair, origin):
    source, site = tmp_path / "any-name", tmp_path / "site"
    for path in [*build_zip.shipped(), "pyproject.toml"]:
        (source / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, source / path)
    if origin == "wheel":
        pip("wheel", source, "--wheel-dir", tmp_path)
        pip("install", *tmp_path.glob("changescope-*-py3-none-any.whl"), "--target", site, "--no-compile")
    else:
        for step in (["init"], ["add", "."], ["commit", "-m", "All"]):
            author = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
            subprocess.run(["git", *author, *step], cwd=source, check=True, capture_output=True)
        pip("install", f"git+{source.as_uri()}", "--target", site, "--no-compile")

    package = site / "changescope"
    engine = {path for path in build_zip.shipped() if path.parts[0] == "engine"}
    assert {path.relative_to(package) for path in package.rglob("*") if path.is_file()} == {
        Path("__init__.py"),
        *engine,
    }
    script = """
import sys
from changescope.engine import detect_changes
detect_changes(sys.argv[1], sys.argv[2], output="change.tif", regions="regions.gpkg", report="report.html")
print(sys.modules["changescope"].__file__, *{"qgis", "PyQt5", "PyQt6", "torch"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script, *pair[:2]], cwd=site, capture_output=True, text=True)
    assert done.stdout.strip() == str(package / "__init__.py"), done.stderr
    assert f1(read(site / "change.tif") == 1, pair[2]) > 0.7
