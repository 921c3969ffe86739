"""What runs a stage of a network: ONNX Runtime where it is installed, and otherwise OpenCV."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any, ClassVar, Protocol

import numpy as np

from ...lazy import cv2, require
from ...threads import thread_count
from .stages import Stage

MAX_THREADS = 4  # for one piece of a network that takes too much memory to run in several at once


class Runtime(Protocol):
    name: ClassVar[str]
    has_threads: bool  # of its own, for each piece

    def run(self, inputs: Sequence[np.ndarray], is_last: bool) -> Sequence[np.ndarray]:
        """Arrays are float32 (1, channels, rows, columns), in the stage's order. Any thread may call it.

        is_last: no piece follows for now, so its buffers may be freed.
        """


def runtime_for(stage: Stage, has_threads: bool) -> Runtime:
    with suppress(Exception):  # it is optional, and a broken copy may raise anything
        return OnnxRuntime(stage, has_threads)
    return OpenCV(stage)


class OnnxRuntime:
    name: ClassVar[str] = "ONNX Runtime"

    def __init__(self, stage: Stage, has_threads: bool) -> None:
        library = require("onnxruntime")
        library.disable_telemetry_events()
        options = library.SessionOptions()
        options.log_severity_level = 4
        options.intra_op_num_threads = min(thread_count(), MAX_THREADS) if has_threads else 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # other tiles want the cores
        self._session = library.InferenceSession(stage.file(), options, ["CPUExecutionProvider"])
        self._freeing = library.RunOptions()  # or each stage would keep its largest buffers for good
        self._freeing.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
        # A coarse stage is short and takes most memory, so only half the threads may be in it at once.
        self._turns = threading.Semaphore(-(-thread_count() // 2)) if stage.is_coarse else nullcontext()
        self._stage, self.has_threads = stage, has_threads

    def run(self, inputs: Sequence[np.ndarray], is_last: bool) -> Sequence[np.ndarray]:
        feed = dict(zip(self._stage.inputs, inputs))
        with self._turns:
            return self._session.run(self._stage.outputs, feed, self._freeing if is_last else None)


class OpenCV:
    name: ClassVar[str] = "OpenCV"
    has_threads = True

    def __init__(self, stage: Stage) -> None:
        self._stage, self._idle = stage, list[Any]()  # a network serves one thread at a time

    def run(self, inputs: Sequence[np.ndarray], is_last: bool) -> Sequence[np.ndarray]:
        try:
            network = self._idle.pop()
        except IndexError:
            # It checks that inputs of different scales fit together as it reads, and then takes any size.
            network = cv2.dnn.readNetFromONNX(np.frombuffer(self._stage.file(side=256), np.uint8))
        for name, values in zip(self._stage.inputs, inputs):
            network.setInput(values, name)
        outputs = network.forward(list(self._stage.outputs))
        self._idle.append(network)
        return outputs
