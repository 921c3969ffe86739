"""The panel in the real QGIS window. One QGIS plays every scenario of `scenarios.py`, with keys and the mouse."""

import ast
import json
import os
import subprocess
from pathlib import Path

import cv2
import pytest
from support import ROOT

HERE = Path(__file__).parent
SCENARIOS = [
    node.name
    for node in ast.parse((HERE / "scenarios.py").read_text("utf-8")).body
    if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
]
SETTINGS = """
[PythonPlugins]
changescope=true
processing=true
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
httpsfeedqgisorg\\disabled=true
[plugin-manager]
automatically-check-for-updates=false
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
"""


@pytest.fixture(scope="module")
def display():
    """A screen of its own: the QGIS window does not open without one."""
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.fixture(scope="module")
def played(tmp_path_factory, display):
    """Each scenario's failure, or "" if it passed; and what QGIS printed."""
    folder = tmp_path_factory.mktemp("window")
    profile = folder / "profiles" / "default"
    for part in ("python/plugins", "QGIS"):
        (profile / part).mkdir(parents=True)
    (profile / "python" / "plugins" / "changescope").symlink_to(ROOT)
    (profile / "QGIS" / "QGIS3.ini").write_text(SETTINGS)
    (folder / "play.py").write_text("import analyst, scenarios\nanalyst.play(scenarios)\n")
    environment = {
        **os.environ,
        "DISPLAY": display,
        "QT_QPA_PLATFORM": "xcb",
        "HOME": str(folder),
        "QGIS_CUSTOM_CONFIG_PATH": str(folder),
        "PATH": f"/usr/bin:{os.environ['PATH']}",  # QGIS finds its Python through PATH
        "PYTHONPATH": os.pathsep.join(map(str, (HERE, ROOT / "tests", Path(cv2.__file__).parents[1]))),
        "PYTHONFAULTHANDLER": "1",
        "MALLOC_PERTURB_": "165",  # so that freed memory is never used unnoticed
    }
    command = ["qgis", "--nologo", "--noversioncheck", "--code", str(folder / "play.py")]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True, timeout=900)
    results = folder / "played.json"
    return json.loads(results.read_text()) if results.exists() else {}, done.stderr[:6000]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_in_the_window(played, scenario):
    failures, printed = played
    assert scenario in failures, f"QGIS ended before it was over:\n{printed}"
    assert not failures[scenario], failures[scenario]
