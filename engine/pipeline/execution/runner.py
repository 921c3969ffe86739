"""Runs a function over many items on an executor, in order, with few in flight."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from itertools import islice
from typing import Callable

from ...feedback import Feedback, stop_if_cancelled
from ...threads import Item, Outcome, at_work, reserved, thread_count

POLL_SECONDS = 0.2


class Runner:
    """As a context, it owns its executor and ends it. Without one it uses local threads."""

    def __init__(self, feedback: Feedback, executor: Executor | None = None, workers: int | None = None) -> None:
        self.feedback = feedback
        self._workers = workers = workers or thread_count()
        self._in_flight = 2 * workers + 1
        self._is_local = executor is None
        self._executor = executor or ThreadPoolExecutor(workers, "changescope")

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        return list(self.stream(function, items))

    def stream(
        self,
        function: Callable[[Item], Outcome],
        items: Iterable[Item],
        progress: tuple[float, float] | None = None,
        *,
        count: int | None = None,
        holds_gil: bool = False,
    ) -> Iterator[Outcome]:
        """`progress` is the span of the whole job that these items make up.

        count: of the items. With it, each is made only when its turn comes.
        holds_gil: the function runs mostly Python, so local threads would only hinder each other.
        """
        if count is None:
            count = len(items := list(items))
        todo, in_flight = iter(items), 1 if holds_gil and self._is_local else self._in_flight
        flying: deque[Future[Outcome]] = deque()
        with ExitStack() as stack:
            stack.callback(self.abandon, flying)
            stack.enter_context(reserved(self._workers if self._is_local and count > self._in_flight else 0))
            for done in range(count):
                for item in islice(todo, in_flight - len(flying)):
                    flying.append(self.submit(function, item))
                stop_if_cancelled(self.feedback)
                while not wait([flying[0]], POLL_SECONDS).done:
                    self.while_waiting()
                if progress:
                    self.feedback.progress(progress[0] + (progress[1] - progress[0]) * (done + 1) / count)
                yield flying.popleft().result()

    def stream_light(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], progress: tuple[float, float], count: int
    ) -> Iterator[Outcome]:
        """`stream`, for items so small and quick that a cluster takes several at a time."""
        return self.stream(function, items, progress, count=count)

    def capped(self, threads: int) -> AbstractContextManager[Runner]:
        """A runner on no more than that many local threads, for work that takes much memory."""
        is_needed = self._is_local and threads < self._workers
        return Runner(self.feedback, workers=threads) if is_needed else nullcontext(self)

    def shared(self, function: Callable[[Item], Outcome]) -> AbstractContextManager[Callable[[Item], Outcome]]:
        """A stand-in for a `function` that holds much data, so that a cluster is not sent it with every item."""
        return nullcontext(function)

    def submit(self, function: Callable[[Item], Outcome], item: Item) -> Future[Outcome]:
        return self._executor.submit(partial(at_work, function) if self._is_local else function, item)

    def abandon(self, futures: Iterable[Future[Outcome]]) -> None:
        for future in futures:
            future.cancel()

    def while_waiting(self) -> None:
        stop_if_cancelled(self.feedback)
