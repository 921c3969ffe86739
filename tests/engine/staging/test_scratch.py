"""The folders of killed runs are swept, and those of live runs never."""

import os
import subprocess
import sys
import tempfile
import time

import pytest
from destinations import deliver, score_raster
from support import Recorder

from changescope.engine.staging import Staging, scratch

RUN = """
import os, sys
from changescope.engine.feedback import Feedback
from changescope.engine.staging import Staging

def wait(*_):
    print(flush=True)
    sys.stdin.read()

with Staging(Feedback()) as staging:
    with open(staging.path(sys.argv[1]), "w") as file:
        file.write("new")
    (staging.scratch() / "tile").write_text("scores")
    if sys.argv[2] == "working":
        wait()
    replace = os.replace
    os.replace = lambda *paths: (replace(*paths), wait())
"""


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("temporary")))


def start(path, pause):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": tempfile.gettempdir()}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", RUN, str(path), pause], env=environment, **pipes)
    assert process.stdout.readline()
    return process


def hidden(folder):
    return list(folder.glob(".changescope-*"))


def age(folder, days):
    for path in [folder, *folder.rglob("*")]:
        os.utime(path, (time.time() - days * 86400,) * 2)


@pytest.mark.parametrize("later", ["m.tif", "elsewhere/m.tif"])
def test_a_run_is_swept_once_it_is_killed_and_not_before(tmp_path, later):
    score = score_raster(tmp_path)
    with start(tmp_path / "page.html", "working") as process:
        (folder,) = hidden(tmp_path)
        age(folder, 100)
        deliver(score, 1, output=tmp_path / later)
        assert [path.read_text() for path in folder.glob("*/tile")] == ["scores"]
        process.kill()
    assert not deliver(score, 1, output=tmp_path / later)
    assert not hidden(tmp_path) and not list(scratch._register().iterdir())


def test_a_run_in_the_same_process_is_live(tmp_path):
    with Staging(Recorder()) as staging:
        staging.path(tmp_path / "page.html")
        folder = staging.scratch()
        deliver(score_raster(tmp_path), 1, output=tmp_path / "m.tif")
        assert folder.is_dir()
    assert not hidden(tmp_path) and not (tmp_path / "page.html").exists()


def test_a_run_killed_between_two_moves_loses_neither_file(tmp_path):
    (tmp_path / "page.html").write_text("earlier")
    with start(tmp_path / "page.html", "delivering") as process:
        process.kill()
    (warning,) = deliver(score_raster(tmp_path), 1, output=tmp_path / "m.tif")
    folder = tmp_path / "changescope-results"
    found = {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}
    assert found == {"page.html": "new", "earlier/page.html": "earlier"} and str(folder) in warning


@pytest.mark.parametrize(
    ("owner", "days", "swept"),
    [
        (None, 0.5, False),
        (None, 2, True),
        ("another computer", 7, False),
        ("another computer", 9, True),
        ("", 7, False),
    ],
)
def test_where_no_lock_can_tell_only_an_old_folder_goes(tmp_path, owner, days, swept):
    (folder := tmp_path / ".changescope-ab_d1234").mkdir()
    (folder / "tile").touch()
    if owner is not None:
        (folder / "owner").write_text(owner)
    age(folder, days)
    scratch.sweep([tmp_path])
    assert folder.exists() != swept


def test_nothing_else_is_swept(tmp_path):
    for name in (".changescope-my notes", "mine"):
        (tmp_path / name).mkdir()
        age(tmp_path / name, 100)
    (tmp_path / ".changescope-abcd1234").symlink_to(tmp_path / "mine")
    scratch._register().mkdir()
    (scratch._register() / ".changescope-abcd1234").write_text(str(tmp_path / "mine"))
    scratch.sweep([tmp_path])
    assert len(list(tmp_path.iterdir())) == 3
