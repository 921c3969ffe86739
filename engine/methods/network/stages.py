"""Cuts a model's graph into stages that run one after another, each in pieces of its own size.

A network's fine layers take the most memory, and only its coarse ones see far. Apart, the fine ones can run on small
pieces with narrow margins, which stay in the processor's cache, and the last ones only where a result is wanted.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from . import protobuf

INPUTS = ("before", "after")
IR_VERSION = 6
WIDE_MARGIN = 64  # pixels
STAGE_NOTE = "stage {}, margin {}"  # each node's doc string. A graph without any is one stage
_STAGE_NOTE = re.compile(STAGE_NOTE.format(r"(\d)", r"(\d{1,3})"))
# Field numbers in onnx.proto: of ModelProto, GraphProto, NodeProto, TensorProto and ValueInfoProto.
_IR_VERSION, _GRAPH, _OPSET = 1, 7, 8
_NODE, _GRAPH_NAME, _WEIGHTS, _INPUT, _OUTPUT, _INNER = 1, 2, 5, 11, 12, 13
_READS, _WRITES, _NOTE = 1, 2, 6
_WEIGHTS_NAME = 8
_VALUE_NAME, _TYPE = 1, 2
_TENSOR, _ELEMENT, _SHAPE, _AXIS, _LENGTH, _SYMBOL = 1, 1, 2, 1, 1, 2  # and of the messages in a value's type
_FLOAT = 1


@dataclass(frozen=True)
class Stage:
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    margin: int  # pixels of the image, beyond which its inputs do not affect its outputs
    reaches: tuple[int, ...]  # how far around a result each output is needed
    graph: list[protobuf.Field]
    opsets: list[protobuf.Field]

    @property
    def sees_far(self) -> bool:
        """Small pieces would then be mostly margin."""
        return self.margin >= WIDE_MARGIN

    @property
    def is_coarse(self) -> bool:
        """It sees far, through what other stages have reduced. It takes the most memory, but little of the time."""
        return self.sees_far and INPUTS[0] not in self.inputs

    @property
    def piece_side(self) -> int:
        """The longest core of a piece, in pixels."""
        return 768 if self.is_coarse else 1280 if self.sees_far else 352

    def file(self, side: int | None = None) -> bytes:
        """As ONNX. With `side`, inputs from other stages are declared at their size for a square image of that side."""
        graph = [(number, _sized(part, side) if side and number == _INPUT else part) for number, part in self.graph]
        model = [(_GRAPH, protobuf.encoded(graph)), *self.opsets]
        return protobuf.integer(_IR_VERSION, IR_VERSION) + protobuf.encoded(model)


def stages_of(data: bytes, margin: int) -> list[Stage]:
    """`margin` is the whole model's. The last stage's only output is the model's."""
    model = list(protobuf.fields(data))
    graph = list(protobuf.fields(dict(model)[_GRAPH]))
    values = {
        protobuf.texts(value, _VALUE_NAME)[0]: value for number, value in graph if number in (_INPUT, _OUTPUT, _INNER)
    }
    weights = {protobuf.texts(value, _WEIGHTS_NAME)[0]: value for number, value in graph if number == _WEIGHTS}
    groups: dict[tuple[int, ...], list[memoryview]] = {}
    for node in (value for number, value in graph if number == _NODE):
        noted = _STAGE_NOTE.fullmatch("".join(protobuf.texts(node, _NOTE)))
        groups.setdefault(tuple(map(int, noted.groups())) if noted else (0, margin), []).append(node)
    reaches, reach, stages = dict.fromkeys(protobuf.texts(dict(graph)[_OUTPUT], _VALUE_NAME), 0), 0, []
    for (_, own_margin), nodes in sorted(groups.items(), reverse=True):
        reads, writes = (
            dict.fromkeys(name for node in nodes for name in protobuf.texts(node, field)) for field in (_READS, _WRITES)
        )
        inputs = tuple(name for name in reads if name not in writes and name not in weights)
        outputs = tuple(name for name in writes if name in reaches)
        needed, reach = tuple(reaches[name] for name in outputs), reach + own_margin
        reaches.update(dict.fromkeys(inputs, reach))
        parts: list[protobuf.Field] = [
            *((_NODE, node) for node in nodes),
            (_GRAPH_NAME, b"stage"),
            *((_WEIGHTS, weights[name]) for name in reads if name in weights),
            *((_INPUT, values[name]) for name in inputs),
            *((_OUTPUT, values[name]) for name in outputs),
        ]
        stages.append(Stage(inputs, outputs, own_margin, needed, parts, [each for each in model if each[0] == _OPSET]))
    return stages[::-1]


def _sized(value: memoryview | bytes, side: int) -> bytes:
    """Axes that are named like 'rows/4' get their lengths."""
    parts, axes = dict(protobuf.fields(value)), list[protobuf.Field]()
    tensor = dict(protobuf.fields(parts[_TYPE]))[_TENSOR]
    for _, axis in protobuf.fields(dict(protobuf.fields(tensor))[_SHAPE]):
        scale = "".join(protobuf.texts(axis, _SYMBOL)).partition("/")[2]
        axes.append((_AXIS, protobuf.integer(_LENGTH, side // int(scale)) if scale else axis))
    sized = protobuf.integer(_ELEMENT, _FLOAT) + protobuf.encoded([(_SHAPE, protobuf.encoded(axes))])
    return protobuf.encoded([(_VALUE_NAME, parts[_VALUE_NAME]), (_TYPE, protobuf.encoded([(_TENSOR, sized)]))])
