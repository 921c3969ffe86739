"""What a model file says about itself, read from the ONNX container without the `onnx` package."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...image import STRETCH_PERCENTILES, Image, clip_in_place
from . import protobuf

FORMAT = 1
METADATA_KEY = "changescope"
MAX_BANDS = 256
# Field numbers in onnx.proto: of ModelProto, then of its key and value pairs.
_GRAPH, _METADATA, _KEY, _VALUE = 7, 14, 1, 2


@dataclass(frozen=True)
class Normalisation:
    """From bands scaled so that the scene's two `percentiles` are 0 and 255, to the network's input."""

    percentiles: tuple[float, ...] = STRETCH_PERCENTILES
    low: float = -64.0
    high: float = 384.0
    centre: float = 128.0
    spread: float = 64.0

    def __call__(self, scaled: np.ndarray) -> np.ndarray:
        values = clip_in_place(scaled.astype(np.float32), self.low, self.high)
        values -= self.centre
        values /= self.spread
        return values


@dataclass(frozen=True)
class ModelCard:
    architecture: str
    bands: int
    any_imagery: bool  # it reads any image as red, green and blue, in place of exactly `bands` bands
    outputs: tuple[str, ...]
    stride: int
    margin: int
    pixel_size: float | None = None  # metres
    threshold: float = 0.0  # on the logits
    normalisation: Normalisation = Normalisation()
    note: str = ""

    def __post_init__(self) -> None:
        whole = all(isinstance(number, int) for number in (self.bands, self.stride, self.margin))
        scaling = self.normalisation
        if not (
            whole
            and 1 <= self.bands <= MAX_BANDS
            and self.stride in (1, 2, 4, 8, 16, 32)
            and self.margin in range(0, 513, self.stride)
            and self.outputs
            and (self.pixel_size is None or 0 < self.pixel_size < math.inf)
            and math.isfinite(self.threshold + scaling.low + scaling.high + scaling.centre)
            and scaling.spread > 0
            and scaling.percentiles == STRETCH_PERCENTILES
        ):
            raise ValueError("a value is out of range")

    def inputs(self, image: Image) -> np.ndarray:
        """The bands of `image` that the model reads, on the 0 to 255 scale."""
        if not self.any_imagery and len(image.values) != self.bands:
            raise InputError(
                f"The model was trained on {self.bands} band(s) but an image has {len(image.values)}: "
                "choose the same bands as in training, or train a model on these images."
            )
        return bands_read(image, self.any_imagery)

    def as_json(self, graph: bytes) -> str:
        return json.dumps({"format": FORMAT, **dataclasses.asdict(self), "sha256": hashlib.sha256(graph).hexdigest()})

    @classmethod
    def read(cls, data: bytes, name: str) -> ModelCard:
        """The card of a model file's `data`. The checksum keeps a damaged graph away from OpenCV."""
        try:
            fields = list(protobuf.fields(data))
            entries = [dict(protobuf.fields(value)) for number, value in fields if number == _METADATA]
            texts = [bytes(entry[_VALUE]) for entry in entries if entry.get(_KEY) == METADATA_KEY.encode()]
            if not texts:
                raise InputError(f"'{name}' is not a ChangeScope model: make one with the 'train' algorithm.")
            stored = dict(json.loads(texts[0]))
            if stored.pop("format") > FORMAT:
                raise InputError(f"The model '{name}' was made by a newer ChangeScope: update the plugin.")
            graph = b"".join(value for number, value in fields if number == _GRAPH)
            if stored.pop("sha256") != hashlib.sha256(graph).hexdigest():
                raise ValueError("wrong checksum")
            scaling = {**stored["normalisation"], "percentiles": tuple(stored["normalisation"]["percentiles"])}
            return cls(**{**stored, "outputs": tuple(stored["outputs"]), "normalisation": Normalisation(**scaling)})
        except (ValueError, TypeError, LookupError) as error:
            raise InputError(
                f"The model '{name}' is damaged or is not an ONNX file: copy it again, or train a new one."
            ) from error


def bands_read(image: Image, any_imagery: bool) -> np.ndarray:
    """Three bands are always put in colour order, so that a file stored as blue, green, red reads the same."""
    return image.rgb() if any_imagery or len(image.values) == len(image.stretch.rgb_bands) else image.scaled()
