"""Runs tiles on a caller's executor or on a Dask cluster, after checking that the cluster can do it."""

from __future__ import annotations

import asyncio
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import islice
from typing import Any, Callable

from ...errors import ClusterError
from ...feedback import Feedback, stop_if_cancelled
from ...lazy import require
from ...raster.source import Source
from ...threads import Item, Outcome
from ...version import VERSION
from ..scoring import other_version
from .runner import POLL_SECONDS, Runner

CONNECT_SECONDS = 5
WORKER_WAIT_SECONDS = 60  # time for a lost worker to be restarted, or for a busy one to answer
FAREWELL_SECONDS = 2  # for each step of leaving: a frozen machine must not hold up the end of the run
LIGHT_GROUP = 8
FOREIGN_WORKERS = 32  # assumed of an executor that cannot be asked


@contextmanager
def tile_runner(executor: Executor | str | None, local: Runner, sources: list[Source]) -> Iterator[Runner]:
    """The runner that takes the tiles: `local`, or one on an executor or at a Dask scheduler's address."""
    if executor is None:
        yield local
    elif not isinstance(executor, str):
        workers = getattr(executor, "_max_workers", FOREIGN_WORKERS)
        yield _RemoteRunner(local.feedback, executor, workers, "The executor")
    else:
        distributed, name = require("distributed"), f"The cluster at {executor}"
        client = _connected(distributed, executor)
        try:
            _check(client, executor, sources, local.feedback)
            yield _DaskRunner(local.feedback, client, name)
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
            raise _lost(name, error) from error
        finally:
            releases = _published.cache_clear, *(source.close for source in sources)
            wait([_started(client.run, release, on_error="ignore") for release in releases], FAREWELL_SECONDS)
            wait([_started(client.close)], FAREWELL_SECONDS)


def _lost(name: str, error: BaseException) -> ClusterError:
    return ClusterError(
        f"{name} lost the job ({type(error).__name__}): "
        "check that the scheduler runs and that the workers have enough memory."
    )


def _started(function: Callable[..., Any], *arguments: Any, **options: Any) -> Future[Any]:
    """Dask's calls wait without limit, so each gets a thread that can be left behind."""
    future: Future[Any] = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, name="changescope-dask", daemon=True).start()
    return future


def _answer(question: Future[Any], name: str, feedback: Feedback) -> Any:
    end = time.monotonic() + WORKER_WAIT_SECONDS
    while not wait([question], POLL_SECONDS).done:
        stop_if_cancelled(feedback)
        if time.monotonic() > end:
            raise ClusterError(f"{name} does not answer: restart the machine that is frozen, and run again.")
    if error := question.exception():
        raise _lost(name, error) from error
    return question.result()


def _connected(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, asyncio.TimeoutError) as error:
        raise ClusterError(
            f"No Dask scheduler answers at '{address}': start one, or correct the address (tcp://HOST:8786)."
        ) from error


def _inspector() -> Callable[[list[str]], tuple[str, list[str]]]:
    # A nested function is sent whole, so it also runs where the package is missing.
    def inspect(paths: list[str]) -> tuple[str, list[str]]:
        import importlib
        import os

        try:
            version = importlib.import_module("changescope.engine.version").VERSION
            importlib.import_module("changescope.engine.pipeline.scoring")
            importlib.import_module("cv2")
        except ImportError as error:
            version = f"none ({error})"
        return version, [path for path in paths if not os.access(path, os.R_OK)]

    return inspect


def _check(client: Any, address: str, sources: list[Source], feedback: Feedback) -> None:
    name = f"The cluster at {address}"
    paths = [path for source in sources for path in source.files if not path.startswith("/vsi")]
    answers = _answer(_started(client.run, _inspector(), paths), name, feedback)
    if not answers:
        raise ClusterError(f"The Dask scheduler at {address} has no workers: start some with 'dask worker'.")
    answers = {f"The worker at {worker}": answer for worker, answer in answers.items()}
    answers["The scheduler"] = _answer(_started(client.run_on_scheduler, _inspector(), []), name, feedback)
    for who, (version, unseen) in answers.items():
        if version != VERSION:
            raise other_version(who, version, VERSION)
        if unseen:
            raise ClusterError(
                f"{who} cannot see '{unseen[0]}': put the images on shared storage, under the same path."
            )


def _each(function: Callable[[Item], Outcome], items: list[Item]) -> list[Outcome]:
    return [function(item) for item in items]


@lru_cache(2)  # two users may share a cluster
def _published(name: str) -> Callable[[Any], Any]:
    return require("distributed").get_client().get_dataset(name)


def _call_published(name: str, item: Any) -> Any:
    return _published(name)(item)


class _RemoteRunner(Runner):
    def __init__(self, feedback: Feedback, executor: Executor, workers: int, name: str) -> None:
        super().__init__(feedback, executor, workers)
        self._name = name

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        todo = list(items)
        return list(self._grouped(function, todo, None, len(todo), len(todo)))

    def stream_light(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], progress: tuple[float, float], count: int
    ) -> Iterator[Outcome]:
        return self._grouped(function, items, progress, count, LIGHT_GROUP)

    def _grouped(
        self,
        function: Callable[[Item], Outcome],
        items: Iterable[Item],
        progress: tuple[float, float] | None,
        count: int,
        most: int,
    ) -> Iterator[Outcome]:
        """Up to `most` items in a task, while every worker still gets some. A task costs the client milliseconds."""
        todo, size = iter(items), max(min(count // self._in_flight, most), 1)
        groups = iter(lambda: list(islice(todo, size)), [])
        for outcomes in self.stream(partial(_each, function), groups, progress, count=-(-count // size)):
            yield from outcomes

    def submit(self, function: Callable[[Item], Outcome], item: Item) -> Future[Outcome]:
        try:
            return super().submit(function, item)
        except Exception as error:  # once it has closed, Dask raises RuntimeError or an error of its own
            raise _lost(self._name, error) from error

    def abandon(self, futures: Iterable[Future[Outcome]]) -> None:
        wait([_started(super().abandon, futures)], FAREWELL_SECONDS)


class _DaskRunner(_RemoteRunner):
    def __init__(self, feedback: Feedback, client: Any, name: str) -> None:
        threads = _answer(_started(client.nthreads), name, feedback)
        feedback.info(f"Scoring on {len(threads)} Dask workers with {sum(threads.values())} threads.")
        super().__init__(feedback, client.get_executor(pure=False), sum(threads.values()), name)
        self._client, self._staffed = client, time.monotonic()

    @contextmanager
    def shared(self, function: Callable[[Item], Outcome]) -> Iterator[Callable[[Item], Outcome]]:
        """Each worker fetches it once from the scheduler. As a dependency, it would tie the tasks to its holders."""
        name = f"changescope-{uuid.uuid4().hex}"
        try:
            _answer(_started(self._client.publish_dataset, function, name=name), self._name, self.feedback)
            yield partial(_call_published, name)
        finally:
            wait([_started(self._client.unpublish_dataset, name)], FAREWELL_SECONDS)

    def submit(self, function: Callable[[Item], Outcome], item: Item) -> Future[Outcome]:
        self._staffed = time.monotonic()
        return super().submit(function, item)

    def while_waiting(self) -> None:
        super().while_waiting()
        if time.monotonic() - self._staffed > CONNECT_SECONDS:
            if _answer(_started(self._client.nthreads), self._name, self.feedback):
                self._staffed = time.monotonic()
            elif time.monotonic() - self._staffed > WORKER_WAIT_SECONDS:
                raise ClusterError(f"{self._name} has lost all its workers: restart them and run again.")
