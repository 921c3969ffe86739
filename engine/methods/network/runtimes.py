"""What runs a stage of a network: ONNX Runtime where it is installed, and otherwise OpenCV."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar, Protocol

import numpy as np

from ...lazy import cv2, require
from ...threads import thread_count
from .stages import Stage

MAX_THREADS = 4  # for one piece: they are too small for more


class Runtime(Protocol):
    name: ClassVar[str]

    def run(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        """Arrays are float32 (1, channels, rows, columns), in the stage's order. Any thread may call it."""


def runtime_for(stage: Stage) -> Runtime:
    with suppress(Exception):  # it is optional, and a broken copy may raise anything
        return OnnxRuntime(stage)
    return OpenCV(stage)


class OnnxRuntime:
    name: ClassVar[str] = "ONNX Runtime"

    def __init__(self, stage: Stage) -> None:
        library = require("onnxruntime")
        library.disable_telemetry_events()
        options = library.SessionOptions()
        options.enable_cpu_mem_arena = False  # or each stage would keep its largest buffers for good
        options.log_severity_level = 4
        options.intra_op_num_threads = min(thread_count(), MAX_THREADS)
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # other tiles want the cores
        self._session = library.InferenceSession(stage.file(), options, ["CPUExecutionProvider"])
        self._stage = stage

    def run(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        return self._session.run(self._stage.outputs, dict(zip(self._stage.inputs, inputs)))


class OpenCV:
    name: ClassVar[str] = "OpenCV"

    def __init__(self, stage: Stage) -> None:
        self._stage, self._idle = stage, list[Any]()  # a network serves one thread at a time

    def run(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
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
