"""How many threads a run may use. Each holds a tile, so this is what bounds memory on a machine of many cores."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Callable, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MAX_THREADS = 16
MAX_HELPERS = 3  # of one thread
TILES_BYTES = 2 << 30  # for all the tiles that are being scored
PIXEL_BYTES, BAND_BYTES = 100, 16  # roughly what scoring takes for a pixel, and for each band of each date

_at_work: set[int] = set()  # the threads that keep a core busy
_reserved: list[int] = []  # cores, for each long run of tiles


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return min(core_count(), MAX_THREADS)


def scoring_threads(side: int, bands: int, most: int | None) -> int:
    """For tiles of `side` pixels, margins included, with `bands` in all dates. `most` is a method's own limit."""
    fitting = max(TILES_BYTES // (side**2 * (PIXEL_BYTES + BAND_BYTES * bands)), 2)
    return min(thread_count(), fitting, most or MAX_THREADS)


def at_work(function: Callable[[Item], Outcome], item: Item) -> Outcome:
    """`function(item)`, during which this thread's core does not count as idle."""
    if (own := threading.get_ident()) in _at_work:
        return function(item)
    _at_work.add(own)
    try:
        return function(item)
    finally:
        _at_work.discard(own)


@contextmanager
def reserved(cores: int) -> Iterator[None]:
    """They do not count as idle between two tiles. A helper would gain little there, and keep a heap of its own."""
    _reserved.append(cores)
    try:
        yield
    finally:
        _reserved.remove(cores)


def helped(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`function` of each item, in order. The caller works through them, and idle cores join in. It may be nested.

    So a scene of one tile is not left to one core.
    """
    todo, done = deque(enumerate(items)), dict[int, Outcome]()
    errors, helpers = list[BaseException](), list[threading.Thread]()

    def work(before_each: Callable[[], None] | None) -> None:
        while not errors and (task := _next_of(todo)):
            try:
                if before_each:
                    before_each()
                done[task[0]] = function(task[1])
            except BaseException as error:
                errors.append(error)

    def call_for_help() -> None:
        idle = thread_count() - max(len(_at_work), sum(_reserved))
        for _ in range(min(len(todo), idle, MAX_HELPERS - len(helpers))):
            (helper := threading.Thread(None, at_work, "changescope", (work, None))).start()
            helpers.append(helper)

    was_at_work = threading.get_ident() in _at_work
    at_work(work, call_for_help)
    _at_work.discard(threading.get_ident())  # while it waits, its core may help those that it waits for
    for helper in helpers:
        helper.join()
    if was_at_work:
        _at_work.add(threading.get_ident())
    if errors:
        raise errors[0]
    return [done[index] for index in range(len(done))]


def _next_of(todo: deque[Item]) -> Item | None:
    try:
        return todo.popleft()
    except IndexError:
        return None
