"""Scores tiles on a caller's executor or on a Dask cluster, after checking that the cluster can do it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from typing import Any, Callable

from ...errors import ClusterError
from ...feedback import Feedback
from ...lazy import require
from ...raster.source import Source
from ...version import VERSION
from ..scoring import other_version
from .runner import Runner

CONNECT_SECONDS = 5
WORKER_WAIT_SECONDS = 60  # time for a lost worker to be restarted
FOREIGN_WORKERS = 32  # assumed of an executor that cannot be asked


@contextmanager
def tile_runner(executor: Executor | str | None, local: Runner, sources: list[Source]) -> Iterator[Runner]:
    """The runner that scores tiles: `local`, or one on an executor or at a Dask scheduler's address."""
    if executor is None:
        yield local
    elif not isinstance(executor, str):
        yield Runner(local.feedback, executor, getattr(executor, "_max_workers", FOREIGN_WORKERS))
    else:
        distributed = require("distributed")
        with _connected(distributed, executor) as client:
            try:
                _check(client, executor, sources)
                yield _DaskRunner(local.feedback, client, executor)
            except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
                raise ClusterError(
                    f"The cluster at {executor} lost the job ({type(error).__name__}): "
                    "check that the scheduler runs and that the workers have enough memory."
                ) from error
            finally:
                for source in sources:
                    with suppress(OSError, ImportError, AttributeError, CancelledError):
                        client.run(source.close, on_error="ignore")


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


def _check(client: Any, address: str, sources: list[Source]) -> None:
    paths = [path for source in sources for path in source.files if not path.startswith("/vsi")]
    answers = client.run(_inspector(), paths)
    if not answers:
        raise ClusterError(f"The Dask scheduler at {address} has no workers: start some with 'dask worker'.")
    answers = {f"The worker at {worker}": answer for worker, answer in answers.items()}
    answers["The scheduler"] = client.run_on_scheduler(_inspector(), [])
    for who, (version, unseen) in answers.items():
        if version != VERSION:
            raise other_version(who, version, VERSION)
        if unseen:
            raise ClusterError(
                f"{who} cannot see '{unseen[0]}': put the images on shared storage, under the same path."
            )


class _DaskRunner(Runner):
    def __init__(self, feedback: Feedback, client: Any, address: str) -> None:
        threads = client.nthreads()
        feedback.info(f"Scoring on {len(threads)} Dask workers with {sum(threads.values())} threads.")
        super().__init__(feedback, client.get_executor(pure=False), sum(threads.values()))
        self._client, self._address, self._staffed = client, address, time.monotonic()

    def while_waiting(self) -> None:
        super().while_waiting()
        if time.monotonic() - self._staffed > CONNECT_SECONDS and self._has_workers():
            self._staffed = time.monotonic()
        if time.monotonic() - self._staffed > WORKER_WAIT_SECONDS:
            raise ClusterError(f"The cluster at {self._address} has lost all its workers: restart them and run again.")

    def _has_workers(self) -> bool:
        with suppress(OSError):
            return self._client.status == "running" and bool(self._client.nthreads())
        return False
