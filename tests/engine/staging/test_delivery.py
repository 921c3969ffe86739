"""Whatever fails and whenever, earlier files stay whole, and finished results are not discarded."""

import errno
import os
import random
import shutil
import sqlite3
import stat
import sys
import tempfile
from contextlib import closing

import pytest
from destinations import (
    Midway,
    add_layer,
    be_impatient,
    content,
    deliver,
    edit,
    give_verdict,
    imitate_windows,
    layers,
    open_files,
    score_raster,
    snapshot,
    verdicts,
)
from support import Recorder, read

from changescope.engine import ChangeScopeError
from changescope.engine.pipeline.outputs import staged_vector
from changescope.engine.raster.outputs import datasets, geopackage
from changescope.engine.staging import Staging

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and a limit on file size")
RESCUED = "changescope-results"


@pytest.fixture(params=["project.gpkg", "r.shp"])
def rerun(request, tmp_path, monkeypatch):
    """`rerun.reset()` lays out a reviewed run of 2 regions in `rerun.folder`, and `rerun()` writes 4 over it."""
    be_impatient(monkeypatch)
    score, name, first = score_raster(tmp_path), request.param, tmp_path / "first"

    def run(count=4, folder=tmp_path / "again"):
        deliver(score, count, output=folder / "m.bil", regions=folder / name)

    def reset():
        shutil.rmtree(run.folder, ignore_errors=True)
        shutil.copytree(first, run.folder)

    run(2, first)
    edit(first / name, give_verdict)
    if name.endswith(".gpkg"):
        add_layer(first / name, "parcels")
    run.folder, run.name, run.reset, run.earlier = tmp_path / "again", name, reset, snapshot(first)
    return run


def assert_delivered(rerun):
    path = rerun.folder / rerun.name
    assert (read(rerun.folder / "m.bil") == 1).sum() == 4 * 64 - 4
    assert layers(path) == ({"project": 4, "parcels": 1} if path.suffix == ".gpkg" else {"r": 4})
    assert verdicts(path.with_stem(f"{path.stem}_kept")) == ["real", "unreviewed"]


def assert_untouched(rerun):
    now = snapshot(rerun.folder)
    assert {name: held for name, held in now.items() if name != RESCUED} == rerun.earlier


class Faults:
    """Counts the steps that change the disk, and fails those from `first` to before `last`."""

    def __init__(self, patch, first=-1, last=-1):
        self.count, self.span = 0, range(first, last)
        for name in ("replace", "rename", "mkdir", "fsync"):
            patch.setattr(os, name, self.failing(getattr(os, name), OSError(errno.EIO, "Input/output error")))
        for name in ("sql", "_succeed"):  # `_succeed` follows its step, and nothing can undo a commit
            patch.setattr(geopackage, name, self.failing(getattr(geopackage, name), RuntimeError("disk I/O error")))

    def failing(self, function, error):
        def call(*arguments, **options):
            if sys._getframe(1).f_code.co_name != "commit":
                self.count += 1
                if self.count - 1 in self.span:
                    raise error
            return function(*arguments, **options)

        return call


@pytest.mark.parametrize("lasting", [False, True], ids=["once", "for good"])
def test_a_fault_at_a_random_step_leaves_earlier_files_whole(rerun, monkeypatch, lasting):
    rerun.reset()
    with monkeypatch.context() as patch:
        faults = Faults(patch)
        rerun()
    assert_delivered(rerun)
    rescues = 0
    for step in random.Random(lasting).sample(range(faults.count), 16):
        rerun.reset()
        try:
            with monkeypatch.context() as patch:
                Faults(patch, step, 10_000 if lasting else step + 1)
                rerun()
        except ChangeScopeError as error:
            rescues += "finished results" in str(error)
            if lasting:  # nothing could be moved back, and a later run must not sweep it away
                deliver(score_raster(rerun.folder.parent), 1, output=rerun.folder / "later.tif")
                held = [content(path) for path in rerun.folder.rglob("*") if path.is_file()]
                assert all(each in held for each in rerun.earlier.values()), step
            else:
                assert_untouched(rerun)
                if "finished results" in str(error):
                    assert (read(next((rerun.folder / RESCUED).glob("m*.[bt]i[lf]"))) == 1).sum() == 4 * 64 - 4
        else:
            assert_delivered(rerun)
    assert rescues >= 4


def test_a_disk_that_fills_at_a_random_size_leaves_earlier_files_whole(rerun):
    import resource

    rerun.reset()
    size, limits, outcomes = (
        (rerun.folder / rerun.name).stat().st_size,
        resource.getrlimit(resource.RLIMIT_FSIZE),
        set(),
    )
    choose = random.Random(0).randrange
    for limit in [*(choose(1000, 200_000) for _ in range(8)), *(size + choose(-8000, 30_000) for _ in range(8)), 10**7]:
        rerun.reset()
        resource.setrlimit(resource.RLIMIT_FSIZE, (abs(limit), limits[1]))
        try:
            rerun()
            failed = False
        except ChangeScopeError:
            failed = True
            assert not [name for name in open_files() if str(rerun.folder) in name]  # GDAL can crash on one
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        (assert_untouched if failed else assert_delivered)(rerun)
        outcomes.add(failed)
    assert outcomes == {True, False}


def test_when_the_second_of_two_geopackages_fails_the_first_keeps_its_review(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "BUSY_MILLISECONDS", 20)
    score, paths = score_raster(tmp_path), [tmp_path / "first.gpkg", tmp_path / "second.gpkg"]
    deliver(score, 4, regions=tmp_path / "new.gpkg")
    for path in paths:
        deliver(score, 2, regions=path)
        edit(path, give_verdict)
    with closing(sqlite3.connect(paths[1], isolation_level=None)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM second").fetchall()
        with (
            pytest.raises(ChangeScopeError, match="Only some .*'second.gpkg' is in use"),
            Staging(Recorder()) as staging,
        ):
            for path in paths:
                shutil.copy(tmp_path / "new.gpkg", staged_vector(staging, path))
    assert layers(paths[0]) == {"first": 4} and layers(tmp_path / RESCUED / "second.gpkg") == {"second": 4}
    assert verdicts(tmp_path / "first_kept.gpkg") == verdicts(paths[1]) == ["real", "unreviewed"]


@pytest.fixture
def windows(tmp_path, monkeypatch):
    """The score, with one run already in the folder."""
    imitate_windows(monkeypatch)
    deliver(score := score_raster(tmp_path), 2, output=tmp_path / "m.tif", regions=tmp_path / "r.shp")
    return score


@pytest.mark.parametrize("name", ["m.tif", "r.dbf"])
def test_on_windows_an_open_file_is_found_before_the_work(windows, tmp_path, monkeypatch, name):
    be_impatient(monkeypatch)
    before, feedback = snapshot(tmp_path), Recorder()
    with open(tmp_path / name, "rb"), pytest.raises(ChangeScopeError, match=f"^'{name}' is in use.*close the file"):
        deliver(windows, 4, feedback, output=tmp_path / "m.tif", regions=tmp_path / "r.shp")
    assert not feedback.shares and snapshot(tmp_path) == before


def test_on_windows_a_file_opened_during_the_run_costs_no_work(windows, tmp_path, monkeypatch):
    be_impatient(monkeypatch)
    before, held = snapshot(tmp_path), []
    feedback = Midway(lambda: held.append((tmp_path / "r.dbf").open("rb")))
    with pytest.raises(ChangeScopeError, match=f"^'r.dbf' is in use.*results are in '{tmp_path / RESCUED}'"):
        deliver(windows, 4, feedback, output=tmp_path / "m.tif", regions=tmp_path / "r.shp")
    held[0].close()
    assert snapshot(tmp_path) == {**before, RESCUED: None}
    assert layers(tmp_path / RESCUED / "r.shp") == {"r": 4} and (read(tmp_path / RESCUED / "m.tif") == 1).sum() == 252


def test_on_windows_a_file_that_is_closed_again_is_waited_for(windows, tmp_path):
    class Scanner(Midway):  # as a virus scanner holds a file for a moment
        def cancelled(self):
            if self.lines:
                self.file.close()
            return False

    feedback = Scanner(lambda: setattr(feedback, "file", (tmp_path / "m.tif").open("rb")))
    deliver(windows, 4, feedback, output=tmp_path / "m.tif")
    assert feedback.file.closed and (read(tmp_path / "m.tif") == 1).sum() == 252


def test_outputs_wait_in_a_folder_with_ordinary_permissions(tmp_path, monkeypatch):
    """On Windows, files would keep those of a private folder."""
    monkeypatch.delattr(tempfile, "mkdtemp")
    (tmp_path / "ordinary").mkdir()
    modes = set()
    feedback = Midway(lambda: modes.update(path.stat().st_mode for path in tmp_path.glob(".changescope-*/**")))
    deliver(score_raster(tmp_path), 2, feedback, output=tmp_path / "m.tif")
    assert set(filter(stat.S_ISDIR, modes)) == {(tmp_path / "ordinary").stat().st_mode}


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    score, mkdir, attempts = score_raster(tmp_path), os.mkdir, []

    def denying(path, *arguments):
        if os.path.dirname(path) != str(tmp_path):
            return mkdir(path, *arguments)
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denying)
    with pytest.raises(ChangeScopeError, match="m.tif' cannot be written .Access is denied"):
        deliver(score, 2, output=tmp_path / "m.tif")
    assert len(attempts) == 1
