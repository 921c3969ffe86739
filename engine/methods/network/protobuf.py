"""Just enough of protocol buffers to take an ONNX file apart and together, since QGIS has no `onnx` package."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Union

Field = tuple[int, Union[memoryview, bytes]]  # its number, and its content


def fields(message: memoryview | bytes) -> Iterator[tuple[int, memoryview]]:
    """The length-delimited fields. Integers are passed over, and the messages that we read hold nothing else."""
    message, position = memoryview(message), 0
    while position < len(message):
        tag, position = _read_varint(message, position)
        value, position = _read_varint(message, position)
        if tag & 7 == 2 and position + value <= len(message):
            yield tag >> 3, message[position : position + value]
            position += value
        elif tag & 7 or not tag:
            raise ValueError("not a protocol buffer")


def texts(message: memoryview | bytes, number: int) -> list[str]:
    return [str(content, "utf-8") for found, content in fields(message) if found == number]


def encoded(parts: Iterable[Field]) -> bytes:
    return b"".join(_varint(number << 3 | 2) + _varint(len(content)) + bytes(content) for number, content in parts)


def integer(number: int, value: int) -> bytes:
    return _varint(number << 3) + _varint(value)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _read_varint(message: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for index in range(10):
        byte = message[position + index]
        value |= (byte & 127) << 7 * index
        if byte < 128:
            return value, position + index + 1
    raise ValueError("not a protocol buffer")
