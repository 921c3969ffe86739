"""The networks. Each maps two (batch, bands, rows, columns) images to (batch, outputs, rows, columns) logits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Callable

import torch
from torch import Tensor, nn
from torch.nn import functional


def _unit(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def _doubled(features: Tensor) -> Tensor:
    return functional.interpolate(features, scale_factor=2.0, mode="nearest")


def _enlarged(logits: Tensor) -> Tensor:
    return functional.interpolate(logits.float(), scale_factor=2.0, mode="bilinear", align_corners=False)


def _compared(
    pairs: Iterable[Sequence[Tensor]], fusers: Iterable[nn.Module], decoder: Iterable[nn.Module]
) -> Tensor | None:
    """Fuses |a - b| and a + b of both dates' features, from coarse to fine."""
    decoded = None
    for (a, b), fuse, decode in zip(pairs, fusers, decoder):
        fused = fuse(torch.cat([(a - b).abs(), a + b], 1))
        decoded = decode(fused if decoded is None else fused + _doubled(decoded))
    return decoded


class ChangeNetwork(nn.Module):
    name: str
    stride: int  # image sides must be multiples of it
    margin: int  # pixels of context that a tile needs
    learning_rate: float
    # It is run in stages: each one's layers, and the pixels that it sees. The last takes the layers not named before.
    stages: tuple[tuple[tuple[str, ...], int], ...] = ()
    head: nn.Conv2d | nn.ConvTranspose2d

    def parameter_groups(self) -> list[dict[str, Any]]:
        """For the optimiser, each with its highest learning rate."""
        return [{"params": list(self.parameters()), "peak": self.learning_rate}]

    def _of_both(self, features: Callable[[Tensor], list[Tensor]], *dates: Tensor) -> list[Sequence[Tensor]]:
        if self.training:  # one batch, so that both dates are normalised alike, as they are in use
            return [both.chunk(2) for both in features(torch.cat(dates))]
        return list(zip(*map(features, dates)))


class Compact(ChangeNetwork):
    """A Siamese U-Net that fuses |a - b| and a + b at four scales, so the order of the dates does not matter."""

    name, stride, margin, learning_rate = "compact", 16, 64, 4e-3

    def __init__(self, bands: int, outputs: int = 1) -> None:
        super().__init__()
        self.encoder = nn.ModuleList(
            [
                _unit(bands, 16, 4, 2),
                nn.Sequential(_unit(16, 32, 3, 2), _unit(32, 32)),
                nn.Sequential(_unit(32, 64, 3, 2), _unit(64, 64)),
                _unit(64, 96, 3, 2),
            ]
        )
        self.fusers = nn.ModuleList([_unit(32, 16, 1), _unit(64, 32, 1), _unit(128, 64, 1), _unit(192, 96, 1)])
        self.decoder = nn.ModuleList([_unit(16, 16), _unit(32, 16), _unit(64, 32), _unit(96, 64)])
        self.head = nn.Conv2d(16, outputs, 1)

    def _features(self, image: Tensor) -> list[Tensor]:
        features = []
        for stage in self.encoder:
            image = stage(image)
            features.append(image)
        return features

    def forward(self, before: Tensor, after: Tensor) -> Tensor:
        pairs = self._of_both(self._features, before, after)
        return _enlarged(self.head(_compared(pairs[::-1], reversed(self.fusers), reversed(self.decoder))))


class _Bottleneck(nn.Module):
    def __init__(self, inputs: int, width: int, stride: int) -> None:
        super().__init__()
        norm = nn.BatchNorm2d(4 * width)
        nn.init.zeros_(norm.weight)  # each block starts as the identity, so a deep network learns from step one
        last = nn.Sequential(nn.Conv2d(width, 4 * width, 1, bias=False), norm)
        self.branch = nn.Sequential(_unit(inputs, width, 1), _unit(width, width, 3, stride), last)
        self.shortcut = nn.Sequential() if inputs == 4 * width else _unit(inputs, 4 * width, 1, stride)[:2]

    def forward(self, features: Tensor) -> Tensor:
        return functional.relu(self.branch(features) + self.shortcut(features))


def _stage(inputs: int, width: int, blocks: int, stride: int) -> nn.Sequential:
    rest = (_Bottleneck(4 * width, width, 1) for _ in range(blocks - 1))
    return nn.Sequential(_Bottleneck(inputs, width, stride), *rest)


class SingleLong(ChangeNetwork):
    """Jin et al.'s SLN: both dates stacked into one ResNet-50, and a decoder that is fed by each of its stages."""

    name, stride, margin, learning_rate = "sln", 32, 256, 1e-3

    def __init__(self, bands: int, outputs: int = 1) -> None:
        super().__init__()
        self.encoder = nn.ModuleList(
            [
                _unit(2 * bands, 64, 7, 2),
                nn.Sequential(nn.MaxPool2d(3, 2, 1), _stage(64, 64, 3, 1)),
                _stage(256, 128, 4, 2),
                _stage(512, 256, 6, 2),
                _stage(1024, 512, 3, 2),
            ]
        )
        widths = ((64, 32), (256, 64), (512, 128), (1024, 256), (2048, 256))
        self.skips = nn.ModuleList([_unit(inputs, width, 1) for inputs, width in widths])
        self.decoder = nn.ModuleList([_unit(32, 16), _unit(64, 32), _unit(128, 64), _unit(256, 128)])
        self.head = nn.Conv2d(16, outputs, 1)

    def forward(self, before: Tensor, after: Tensor) -> Tensor:
        features, skipped = torch.cat([before, after], 1), []
        for stage, skip in zip(self.encoder, self.skips):
            features = stage(features)
            skipped.append(skip(features))
        decoded = skipped.pop()
        for decode in reversed(self.decoder):
            decoded = decode(skipped.pop() + _doubled(decoded))
        return _enlarged(self.head(decoded))


class _Depthwise(nn.Conv2d):
    """Never trained: its kernels' gradients would take most of a step's time, for a twentieth of the weights."""

    def __init__(self, width: int, kernel: int, stride: int) -> None:
        super().__init__(width, width, kernel, stride, kernel // 2, groups=width)
        self.requires_grad_(False)

    def forward(self, features: Tensor) -> Tensor:
        if self.stride == (1, 1) or features.dtype == torch.float32 or not features.requires_grad:
            return super().forward(features)
        with torch.autocast(features.device.type, enabled=False):  # strided, bfloat16 is far slower backwards
            return super().forward(features.float()).to(features.dtype)


class _InvertedResidual(nn.Module):
    """EfficientNet-Lite's block, with its batch normalisation folded into the convolutions."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1, expansion: int = 6) -> None:
        super().__init__()
        width = inputs * expansion
        self.layers = nn.Sequential(
            *((nn.Conv2d(inputs, width, 1), nn.ReLU6(inplace=True)) if expansion > 1 else ()),
            _Depthwise(width, kernel, stride),
            nn.ReLU6(inplace=True),
            nn.Conv2d(width, outputs, 1),
        )
        self.keeps_shape = inputs == outputs and stride == 1

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layers(features) if self.keeps_shape else self.layers(features)


def _blocks(inputs: int, outputs: int, kernel: int, stride: int, count: int) -> list[nn.Module]:
    rest = (_InvertedResidual(outputs, outputs, kernel) for _ in range(count - 1))
    return [_InvertedResidual(inputs, outputs, kernel, stride), *rest]


class Lite(ChangeNetwork):
    """A U-Net on EfficientNet-Lite0's first eleven blocks reads each date alone, and a second decoder compares them.

    With more than two outputs, the last two are each date's own buildings. It needs pretrained weights.
    """

    name, stride, margin, learning_rate = "lite", 16, 208, 3e-3
    stages = (
        (("encoder.0", "encoder.1", "skips.0", "skips.1"), 16),
        (("encoder.2", "skips.2"), 32),
        (("encoder.3", "skips.3"), 144),
        ((), 32),
    )
    ENCODER_PACE = 0.1  # of the learning rate: what the encoder knows of real photographs is easily lost

    def __init__(self, bands: int, outputs: int = 1) -> None:
        super().__init__()
        stem = nn.Conv2d(bands, 32, 3, 2, 1)
        self.encoder = nn.ModuleList(
            [
                nn.Sequential(stem, nn.ReLU6(inplace=True), _InvertedResidual(32, 16, 3, expansion=1)),
                nn.Sequential(*_blocks(16, 24, 3, 2, 2)),
                nn.Sequential(*_blocks(24, 40, 5, 2, 2)),
                nn.Sequential(*_blocks(40, 80, 3, 2, 3), *_blocks(80, 112, 5, 1, 3)),
            ]
        )
        self.skips = nn.ModuleList([_unit(16, 16, 1), _unit(24, 32, 1), _unit(40, 64, 1), _unit(112, 96, 1)])
        self.decoder = nn.ModuleList([_unit(16, 16), _unit(32, 16), _unit(64, 32), _unit(96, 64)])
        self.roof = nn.ConvTranspose2d(16, 1, 2, 2) if outputs > 2 else None
        self.fusers = nn.ModuleList([_unit(32, 16, 1), _unit(64, 32, 1), _unit(128, 48, 1), _unit(192, 64, 1)])
        self.comparer = nn.ModuleList([_unit(16, 16, 1), _unit(32, 16), _unit(48, 32), _unit(64, 48)])
        self.head = nn.ConvTranspose2d(16, outputs - 2 if self.roof else outputs, 2, 2)
        # The first stages cost the most to train, and have the least to learn of colour images.
        if bands == 3:
            self.encoder[:2].requires_grad_(False)

    def parameter_groups(self) -> list[dict[str, Any]]:
        stem: list[nn.Parameter] = []
        encoder: list[nn.Parameter] = []
        for name, weights in self.encoder.named_parameters():
            if weights.requires_grad:
                (stem if name.startswith("0.0.") else encoder).append(weights)  # other bands start with no weight
        rest = [weights for name, weights in self.named_parameters() if not name.startswith("encoder")]
        return [
            {"params": rest + stem, "peak": self.learning_rate},
            {"params": encoder, "peak": self.ENCODER_PACE * self.learning_rate, "weight_decay": 0},
        ]

    def features(self, image: Tensor) -> list[Tensor]:
        """Of one date, from coarse to fine."""
        skipped = []
        for stage, skip in zip(self.encoder, self.skips):
            image = stage(image)
            skipped.append(skip(image))
        features = [skipped.pop()]
        for decode in reversed(self.decoder[1:]):
            features.append(skipped.pop() + _doubled(decode(features[-1])))
        return [*features[:-1], self.decoder[0](features[-1])]

    def forward(self, before: Tensor, after: Tensor) -> Tensor:
        pairs = self._of_both(self.features, before, after)
        change = self.head(_compared(pairs, reversed(self.fusers), reversed(self.comparer)))
        return torch.cat([change, *map(self.roof, pairs[-1])], 1) if self.roof else change


ARCHITECTURES = {architecture.name: architecture for architecture in (Compact, SingleLong, Lite)}
