"""A real Dask scheduler and two workers, as separate processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import ROOT, Recorder, features, in_tiles, planted_pair, read, write

from changescope.engine import Cancelled, ChangeScopeError, detect_changes
from changescope.engine.alignment import pyramid
from changescope.engine.pipeline import outlining, scoring, writing
from changescope.engine.pipeline.execution import cluster as clusters
from changescope.engine.raster.blocks import BlockLayout

distributed = pytest.importorskip("distributed")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        (folder / "changescope").symlink_to(ROOT)
        self.start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        deadline = time.monotonic() + 120
        while not (folder / "scheduler.json").exists() or not (folder / "scheduler.json").read_text().endswith("}"):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        self.address = json.loads((folder / "scheduler.json").read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def start(self, role, *options):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard", *options]
        command += ["--scheduler-file", str(self.folder / "scheduler.json")]
        environment = {**os.environ, "PYTHONPATH": str(self.folder)}
        self.processes.append(subprocess.Popen(command, env=environment, cwd=self.folder, stderr=subprocess.DEVNULL))

    def staff(self):
        for _ in range(2 - sum(process.poll() is None for process in self.processes[1:])):
            self.start("worker", "--no-nanny", "--nthreads", "1", "--dashboard-address", "127.0.0.1:0")
        self.client.wait_for_workers(2, timeout=120)
        return self.address


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.client.close()
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.fixture
def pair(tmp_path, monkeypatch):
    in_tiles(monkeypatch, 64)
    before, after, _ = planted_pair((256, 320))
    return write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", np.roll(after, 3, 2))


def test_a_scheduler_without_workers_is_refused(cluster, pair):
    assert len(cluster.processes) == 1, "this test comes first"
    with pytest.raises(ChangeScopeError, match="no workers"):
        detect_changes(*pair, executor=cluster.address)


def test_the_cluster_gives_the_local_result(cluster, pair, run, tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "OVERVIEW_PIXELS", 200**2)  # so that workers read for the alignment too
    given = {"BEFORE": pair[0], "AFTER": pair[1], "OUTPUT": "TEMPORARY_OUTPUT", "OUTLINE": 1}
    local = run("detect", **given, SCORE=tmp_path / "local.tif", REGIONS=tmp_path / "local.gpkg")
    for module, step in ((scoring, "label_tile"), (writing, "outlines"), (outlining, "_clean"), (BlockLayout, "pack")):
        monkeypatch.setattr(module, step, None)  # only the workers can now take it
    remote = run(
        "detect", **given, SCORE=tmp_path / "remote.tif", REGIONS=tmp_path / "remote.gpkg", SCHEDULER=cluster.staff()
    )
    ours, theirs = (
        [{**row, "geometry": row["geometry"].ExportToWkt()} for row in features(tmp_path / name)]
        for name in ("remote.gpkg", "local.gpkg")
    )
    assert ours == theirs and np.array_equal(read(remote["OUTPUT"]), read(local["OUTPUT"]))
    assert "2 Dask workers" in run.log and not cluster.client.list_datasets()
    assert not any(cluster.client.run(lambda: clusters._published.cache_info().currsize).values())
    assert remote["CHANGED_AREA"] == local["CHANGED_AREA"] > 0
    assert np.array_equal(read(tmp_path / "remote.tif"), read(tmp_path / "local.tif"), equal_nan=True)
    assert not any(cluster.client.run(lambda: "qgis" in __import__("sys").modules).values())


def test_a_dask_executor_serves_as_any_other(cluster, pair):
    cluster.staff()
    assert detect_changes(*pair, executor=cluster.client.get_executor()) == detect_changes(*pair)


def test_a_path_that_workers_cannot_see_is_named(cluster, pair):
    with open(pair[1], "rb") as file, pytest.raises(ChangeScopeError, match="cannot see '/proc/self/fd/900'"):
        os.dup2(file.fileno(), 900)  # a path that exists for this process alone
        try:
            detect_changes(pair[0], "/proc/self/fd/900", executor=cluster.staff())
        finally:
            os.close(900)


def test_another_version_on_a_worker_is_named(cluster, pair, monkeypatch):
    monkeypatch.setattr(clusters, "VERSION", "0.0.1")
    with pytest.raises(ChangeScopeError, match="worker at tcp.* has ChangeScope version .*, not 0.0.1"):
        detect_changes(*pair, executor=cluster.staff())


def test_a_worker_killed_midway_changes_nothing(cluster, pair, tmp_path):
    address, victim = cluster.staff(), cluster.processes[-1]

    class Killer(Recorder):
        def progress(self, share):
            if share > 0.25:
                victim.kill()

    detect_changes(*pair, score=tmp_path / "local.tif")
    detect_changes(*pair, score=tmp_path / "remote.tif", executor=address, feedback=Killer())
    assert victim.wait(10) != 0
    assert np.array_equal(read(tmp_path / "remote.tif"), read(tmp_path / "local.tif"), equal_nan=True)


@pytest.mark.parametrize(("frozen", "share"), [(-1, None), (-1, 0.25), (0, 0.25)], ids=["check", "worker", "scheduler"])
def test_cancel_does_not_wait_for_a_frozen_machine(cluster, pair, monkeypatch, frozen, share):
    monkeypatch.setattr(clusters, "FAREWELL_SECONDS", 0.2)
    address, victim = cluster.staff(), cluster.processes[frozen]

    class Freezer(Recorder):
        deadline = float("inf")

        def freeze(self):
            victim.send_signal(signal.SIGSTOP)
            self.deadline = min(self.deadline, time.monotonic() + 1)

        def progress(self, done):
            if share and done > share:
                self.freeze()

        def cancelled(self):
            return time.monotonic() > self.deadline

    feedback = Freezer()
    if share is None:
        feedback.freeze()
    with ThreadPoolExecutor(1) as thread:
        try:
            run = thread.submit(detect_changes, *pair, executor=address, feedback=feedback)
            assert isinstance(run.exception(timeout=50), Cancelled)  # sooner than any wait gives up
        finally:
            victim.send_signal(signal.SIGCONT)


def test_a_worker_that_never_answers_is_one_sentence(cluster, pair, monkeypatch):
    monkeypatch.setattr(clusters, "FAREWELL_SECONDS", 0.2)
    monkeypatch.setattr(clusters, "WORKER_WAIT_SECONDS", 0.5)
    address, victim = cluster.staff(), cluster.processes[-1]
    victim.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(ChangeScopeError, match="does not answer.*frozen"):
            detect_changes(*pair, executor=address)
    finally:
        victim.send_signal(signal.SIGCONT)


def test_a_connection_that_has_closed_before_scoring_is_one_sentence(cluster, pair, monkeypatch):
    """A client closes when its scheduler dies, which may happen while the images are aligned."""
    connect, clients = clusters._connected, []
    monkeypatch.setattr(clusters, "_connected", lambda *given: clients.append(connect(*given)) or clients[-1])

    class Closer(Recorder):
        def progress(self, share):
            clients[0].close()

    with pytest.raises(ChangeScopeError, match="cluster at tcp.* lost the job"):
        detect_changes(*pair, executor=cluster.staff(), feedback=Closer())
    with pytest.raises(ChangeScopeError, match="executor lost the job"):
        detect_changes(*pair, executor=clients[0].get_executor())


def test_losing_the_whole_cluster_is_one_sentence(cluster, pair, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "WORKER_WAIT_SECONDS", 3)
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 2)

    class Killer(Recorder):
        def progress(self, share):
            for process in cluster.processes if share > 0.25 else ():
                process.kill()

    with pytest.raises(ChangeScopeError, match="cluster at tcp.* lost"):
        detect_changes(*pair, output=tmp_path / "m.tif", executor=cluster.address, feedback=Killer())
    assert not (tmp_path / "m.tif").exists()


def test_an_unreachable_scheduler_is_named(pair, monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ChangeScopeError, match="No Dask scheduler answers at 'tcp://127.0.0.1"):
            detect_changes(*pair, executor=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
