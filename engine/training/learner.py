"""One network and its optimiser, on the best device there is."""

from __future__ import annotations

import copy
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..methods.network.card import Normalisation
from .architectures import ChangeNetwork
from .examples import GAP, UNKNOWN, Example

WARM_UP_STEPS = 30
DECAY_SHARE = 0.5  # of the run, at its end, over which the learning rate falls to zero
AVERAGED_STEPS = 200
GAP_WEIGHT = 4  # a few pixels decide whether two houses are one region
DICE_SLACK = 0.002  # of a batch's pixels: or a batch without change would punish the faintest doubt
normalised = Normalisation()


class Learner:
    """`average` follows the weights' running mean, which is steadier than the last step: it is the one to keep."""

    def __init__(self, network: ChangeNetwork) -> None:
        self.device = _best_device()
        # Bands last is much faster, but Apple's GPUs support it only in part.
        self._layout = torch.contiguous_format if self.device.type == "mps" else torch.channels_last
        self.network = network.to(self.device).train()
        self.network.to(memory_format=self._layout)  # type: ignore[call-overload]
        self.average = copy.deepcopy(self.network).eval()
        self.steps = 0
        self._optimiser = torch.optim.AdamW(self.network.parameter_groups(), betas=(0.9, 0.99), weight_decay=0.05)
        self._half_precision = _has_fast_bfloat16(self.device)

    def step(self, batch: list[Example], progress: float) -> float:
        """Learn from `batch`, with `progress` of the run done (0 to 1). Returns the loss."""
        self.steps += 1
        pace = min(self.steps / WARM_UP_STEPS, 1) * min(max(1 - progress, 0) / DECAY_SHARE, 1)
        for group in self._optimiser.param_groups:
            group["lr"] = group["peak"] * pace
        loss = change_loss(self._forward(self.network, batch), self._tensor([e.label for e in batch]))
        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        self._optimiser.step()
        self._update_average(max(1 / AVERAGED_STEPS, 10 / (self.steps + 9)))
        return loss.item()

    def logits(self, batch: list[Example]) -> np.ndarray:
        """Of the averaged network: (batch, rows, columns, outputs)."""
        with torch.no_grad():
            return self._forward(self.average, batch).permute(0, 2, 3, 1).cpu().numpy()

    def state(self) -> dict[str, np.ndarray]:
        """All that `resume` needs, as plain arrays."""
        tensors = {f"network.{name}": value for name, value in self.network.state_dict().items()}
        tensors.update({f"average.{name}": value for name, value in self.average.state_dict().items()})
        for index, moments in self._optimiser.state_dict()["state"].items():
            tensors.update({f"{index}.{name}": value for name, value in moments.items()})
        return {"steps": np.array(self.steps), **{name: value.cpu().numpy() for name, value in tensors.items()}}

    def resume(self, state: dict[str, np.ndarray]) -> None:
        def part(prefix: str) -> dict[str, Tensor]:
            return {name[len(prefix) :]: torch.tensor(state[name]) for name in state if name.startswith(prefix)}

        self.steps = int(state["steps"])
        self.network.load_state_dict(part("network."))
        self.average.load_state_dict(part("average."))
        count = sum(len(group["params"]) for group in self._optimiser.param_groups)
        moments = {index: part(f"{index}.") for index in range(count)}
        self._optimiser.load_state_dict({**self._optimiser.state_dict(), "state": moments})

    def _tensor(self, arrays: list[np.ndarray]) -> Tensor:
        return torch.from_numpy(np.stack(arrays)).permute(0, 3, 1, 2).to(self.device, memory_format=self._layout)

    def _forward(self, network: ChangeNetwork, batch: list[Example]) -> Tensor:
        before = self._tensor([normalised(example.before) for example in batch])
        after = self._tensor([normalised(example.after) for example in batch])
        if not self._half_precision:
            return network(before, after)
        with torch.autocast(self.device.type, torch.bfloat16):
            return network(before, after).float()

    def _update_average(self, weight: float) -> None:
        for mean, value in zip(self.average.state_dict().values(), self.network.state_dict().values()):
            if mean.is_floating_point():
                mean.lerp_(value, weight)


def change_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy plus Dice, which keeps rare change from being ignored, over the known pixels of each output."""
    logits, labels = logits.contiguous(), labels.contiguous()
    known, changed = (labels != UNKNOWN).float(), (labels == 1).float()
    weight = known + (GAP_WEIGHT - 1) * (labels == GAP)
    entropy = functional.binary_cross_entropy_with_logits(logits, changed, weight, reduction="sum")
    found, pixels = logits.sigmoid() * known, (0, 2, 3)
    slack = 1 + DICE_SLACK * labels[:, 0].numel()
    dice = 1 - (2 * (found * changed).sum(pixels) + slack) / (found.sum(pixels) + changed.sum(pixels) + slack)
    return 2 * entropy / known.sum().clamp(min=1) + dice.mean()


def _best_device() -> torch.device:
    for name, present in (("cuda", torch.cuda.is_available()), ("mps", torch.backends.mps.is_available())):
        with suppress(RuntimeError):  # a GPU that is too old for this PyTorch fails at its first sum
            if present and torch.ones(1, device=name).sum().item():
                return torch.device(name)
    return torch.device("cpu")


def _has_fast_bfloat16(device: torch.device) -> bool:
    """Where the hardware lacks it, bfloat16 is emulated and far slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    probes = "_is_amx_tile_supported", "_is_avx512_bf16_supported"
    return device.type == "cpu" and any(getattr(torch.cpu, probe, bool)() for probe in probes)
