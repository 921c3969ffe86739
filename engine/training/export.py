"""Networks to ONNX files and back.

The graph is written from a `torch.fx` trace: PyTorch's own exporters change between releases, and write nodes
that OpenCV 4.6 cannot read. Weights keep their PyTorch names, so that training can go on from a file.
"""

from __future__ import annotations

import copy
import operator
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import fx, nn
from torch.nn import functional

from ..errors import InputError
from ..methods.network.card import METADATA_KEY, ModelCard
from ..methods.network.model import Model
from ..methods.network.stages import INPUTS, IR_VERSION, STAGE_NOTE
from ..version import VERSION
from .architectures import ARCHITECTURES, ChangeNetwork

OPSET = 11
CLIPPING_OPSET = 10  # the last whose Clip OpenCV 4.6 reads. It has no bilinear Resize by pixel centres
_PLAIN = {operator.add: "Add", operator.sub: "Sub", functional.relu: "Relu", "abs": "Abs", "float": "Identity"}
_RESIZING = {
    "nearest": {"mode": "nearest", "coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"},
    "bilinear": {"mode": "linear", "coordinate_transformation_mode": "half_pixel"},
}


class _Tracer(fx.Tracer):
    def is_leaf_module(self, module: nn.Module, name: str) -> bool:
        return isinstance(module, nn.Conv2d) or super().is_leaf_module(module, name)


def to_onnx(network: ChangeNetwork, card: ModelCard) -> bytes:
    """The model file of `network`."""
    network = copy.deepcopy(network).cpu().eval()
    *traced, result = _Tracer().trace(network).nodes
    opset = CLIPPING_OPSET if any(isinstance(layer, nn.ReLU6) for layer in network.modules()) else OPSET
    nodes = [_translated(node, network, opset) for node in traced if node.op != "placeholder"]
    weights = {name: value.numpy() for name, value in network.state_dict().items() if value.is_floating_point()}
    weights.update(no_region=np.zeros(0, np.float32), doubling=np.array([1, 1, 2, 2], np.float32))
    graph = helper.make_graph(
        nodes,
        card.architecture,
        [_image(name, card.bands) for name in INPUTS],
        [_image(result.all_input_nodes[0].name, len(card.outputs))],
        [numpy_helper.from_array(value, name) for name, value in weights.items()],
    )
    model = helper.make_model(
        graph,
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", opset)],
        producer_name="ChangeScope",
        producer_version=VERSION,
    )
    if network.stages:
        _note_stages(model, [node for node in traced if node.op != "placeholder"], network)
    helper.set_model_props(model, {METADATA_KEY: card.as_json(model.graph.SerializeToString())})
    return model.SerializeToString()


def from_onnx(model: Model) -> ChangeNetwork:
    """The network in a model file, ready to be trained further."""
    card = model.card
    stored = {tensor.name: tensor for tensor in onnx.load_from_string(model.data).graph.initializer}
    try:
        network = ARCHITECTURES[card.architecture](card.bands, len(card.outputs))
        for name, value in network.state_dict().items():
            if value.is_floating_point():
                value.copy_(torch.tensor(numpy_helper.to_array(stored[name])))
    except (KeyError, RuntimeError) as error:
        raise InputError(
            f"The model '{model.name}' has layers that this version cannot train: start from another model."
        ) from error
    return network


def _note_stages(model: onnx.ModelProto, traced: list[fx.Node], network: ChangeNetwork) -> None:
    """Tells each node its stage, and declares the values that pass between stages."""
    stages: dict[fx.Node, int] = {}
    for node, written in zip(traced, model.graph.node):
        if node.op == "call_module":
            own = (i for i, (layers, _) in enumerate(network.stages) if str(node.target).startswith(layers))
            stages[node] = next(own, len(network.stages) - 1)
        else:
            stages[node] = max(stages.get(source, 0) for source in node.all_input_nodes)
        written.doc_string = STAGE_NOTE.format(stages[node], network.stages[stages[node]][1])
    passed = {node.name for node in traced if any(stages.get(user, 0) > stages[node] for user in node.users)}
    probe = copy.deepcopy(model)
    for image in probe.graph.input:
        for axis in image.type.tensor_type.shape.dim[2:]:
            axis.dim_value = network.stride
    for value in onnx.shape_inference.infer_shapes(probe).graph.value_info:
        if value.name in passed:
            _, channels, rows, _ = (axis.dim_value for axis in value.type.tensor_type.shape.dim)
            model.graph.value_info.append(_image(value.name, channels, f"/{network.stride // rows}"))


def _image(name: str, bands: int, scale: str = "") -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, bands, f"rows{scale}", f"columns{scale}"])


def _translated(node: fx.Node, network: nn.Module, opset: int) -> onnx.NodeProto:
    inputs = [source.name for source in node.all_input_nodes]

    def made(kind: str, *constants: str, **attributes: Any) -> onnx.NodeProto:
        return helper.make_node(kind, [*inputs, *constants], [node.name], node.name, **attributes)

    if node.target in _PLAIN:
        return made(_PLAIN[node.target])
    if node.target is torch.cat:
        return made("Concat", axis=1)
    if node.target is functional.interpolate:
        if opset == CLIPPING_OPSET:
            return made("Resize", "doubling", mode="nearest")
        return made("Resize", "no_region", "doubling", **_RESIZING[str(node.kwargs["mode"])])
    layer = network.get_submodule(str(node.target))
    weights = [f"{node.target}.{name}" for name, value in layer.state_dict().items() if value.is_floating_point()]
    if isinstance(layer, nn.Conv2d):
        shape = {"kernel_shape": layer.kernel_size, "strides": layer.stride, "pads": 2 * layer.padding}
        return made("Conv", *weights, group=layer.groups, **shape)
    if isinstance(layer, nn.ConvTranspose2d):
        return made("ConvTranspose", *weights, kernel_shape=layer.kernel_size, strides=layer.stride)
    if isinstance(layer, nn.ReLU6):
        return made("Clip", min=0.0, max=6.0)
    if isinstance(layer, nn.BatchNorm2d):
        return made("BatchNormalization", *weights, epsilon=layer.eps)
    if isinstance(layer, nn.MaxPool2d):
        return made(
            "MaxPool", kernel_shape=[layer.kernel_size] * 2, strides=[layer.stride] * 2, pads=[layer.padding] * 4
        )
    if isinstance(layer, nn.ReLU):
        return made("Relu")
    raise NotImplementedError(f"No ONNX form is known for {layer}.")
