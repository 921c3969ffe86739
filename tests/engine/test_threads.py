import gc
import threading
import weakref

import numpy as np
import pytest

from changescope.engine import threads
from changescope.engine.threads import at_work, helped, reserved


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 2)


def test_an_idle_core_joins_in():
    meeting = threading.Barrier(2, timeout=30)  # one thread alone would never pass it

    def square(number):
        meeting.wait()
        return number**2

    assert helped(square, [2, 3]) == [4, 9]


def test_a_busy_core_is_left_alone():
    started, finish = threading.Event(), threading.Event()
    other = threading.Thread(target=at_work, args=(lambda _: (started.set(), finish.wait()), None))
    other.start()
    started.wait()
    used = helped(lambda _: threading.active_count(), range(5))
    alone = threading.active_count()
    finish.set()
    other.join()
    assert max(used) <= alone


def test_reserved_cores_are_left_alone():
    alone = threading.active_count()
    with reserved(2):
        assert max(helped(lambda _: threading.active_count(), range(5))) <= alone
    assert not threads._reserved


def test_nested_work_keeps_its_order():
    assert helped(lambda n: helped(lambda m: n * m, range(n)), range(6)) == [
        [n * m for m in range(n)] for n in range(6)
    ]


def test_an_error_reaches_the_caller_and_frees_the_cores():
    with pytest.raises(ZeroDivisionError):
        helped(lambda number: 1 / number, [3, 2, 0, 1])
    assert not threads._at_work


def test_what_the_work_held_is_freed_without_the_collector():
    tile = np.zeros(3)
    alive = weakref.ref(tile)
    gc.disable()
    try:
        helped(tile.item, range(3))
        del tile
        assert alive() is None
    finally:
        gc.enable()
