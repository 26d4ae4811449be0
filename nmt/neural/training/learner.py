"""A model with all that updates it: optimisers, loss scaling, clipping and the weight average."""

import copy
import math
from typing import Any

import torch
from torch import Tensor

from nmt.neural.device import Compute, fastest_dtype
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import OptimSettings, TrainSettings
from nmt.neural.training.batches import Batch
from nmt.neural.training.loss import smoothed_cross_entropy
from nmt.neural.training.muon import Muon


def batch_loss(model: EncoderDecoder[Any], batch: Batch, smoothing: float, compute: Compute) -> Tensor:
    """Summed over the real target tokens."""
    batch = batch.to(compute.device)
    with compute.autocast():
        hidden = model(batch.source, batch.previous).flatten(0, 1).index_select(0, batch.places)
    return smoothed_cross_entropy(hidden, model.target_embedding.weight, batch.targets, smoothing, compute.dtype)


def make_optimizers(
    model: EncoderDecoder[Any], optim: OptimSettings, device: torch.device
) -> list[torch.optim.Optimizer]:
    """Muon, if chosen, takes the hidden matrices and AdamW the rest. Only matrices decay."""
    embeddings = [p for name, p in model.named_parameters() if "embedding" in name]
    hidden = [p for name, p in model.named_parameters() if p.ndim == 2 and "embedding" not in name]
    groups: list[dict[str, Any]] = [
        {"params": embeddings + (hidden if optim.name == "adamw" else []), "weight_decay": optim.weight_decay},
        {"params": [p for p in model.parameters() if p.ndim == 1], "weight_decay": 0.0},
    ]
    adamw = torch.optim.AdamW(groups, optim.lr, betas=(0.9, 0.98), fused=True)
    if optim.name == "adamw":
        return [adamw]
    dtype = torch.bfloat16 if fastest_dtype(device) == torch.bfloat16 else torch.float32
    return [adamw, Muon(hidden, optim.lr, optim.weight_decay, dtype)]


class Learner:
    def __init__(
        self, model: EncoderDecoder[Any], optim: OptimSettings, train: TrainSettings, compute: Compute
    ) -> None:
        self._optim, self._train, self._compute = optim, train, compute
        # Copied before the move, which is what lays out an RNN's weights for cuDNN.
        self.averaged = copy.deepcopy(model).to(compute.device).requires_grad_(False).eval()
        self.model = model.to(compute.device)
        self._parameters: list[Tensor] = list(model.parameters())
        self._averages: list[Tensor] = list(self.averaged.parameters())
        self._optimizers = make_optimizers(model, optim, compute.device)
        self._scaler = torch.amp.GradScaler(compute.device.type, enabled=compute.dtype == torch.float16)

    def backward(self, batches: list[Batch]) -> Tensor:
        """Sets the gradient to that of the loss per token over all `batches`, and gives that loss."""
        for parameter in self._parameters:
            parameter.grad = None
        tokens = sum(len(batch.targets) for batch in batches)
        total = torch.zeros((), device=self._compute.device)
        for batch in batches:
            loss = batch_loss(self.model, batch, self._train.label_smoothing, self._compute) / tokens
            self._scaler.scale(loss).backward()
            total += loss.detach()
        return total

    def update(self, lr: float, step: int) -> bool:
        """Applies the gradient, unless it is not finite. Says whether it did."""
        for optimizer in self._optimizers:
            self._scaler.unscale_(optimizer)
        norm = torch.nn.utils.clip_grad_norm_(self._parameters, self._optim.clip_norm or math.inf)
        finite = math.isfinite(norm.item())
        if finite:
            for optimizer in self._optimizers:
                for group in optimizer.param_groups:
                    group["lr"] = lr
                optimizer.step()
            # A moving average whose reach is the share `train.average` of the steps so far.
            with torch.no_grad():
                torch._foreach_lerp_(self._averages, self._parameters, 1 / (1 + self._train.average * step))
        self._scaler.update()
        return finite

    def state(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """What resuming needs besides the averaged weights: tensors, and the loss scaler's numbers."""
        tensors = {f"model/{name}": tensor for name, tensor in self.model.state_dict().items()}
        for number, optimizer in enumerate(self._optimizers):
            for index, slots in optimizer.state_dict()["state"].items():
                tensors |= {f"optimizer{number}/{index}/{slot}": tensor for slot, tensor in slots.items()}
        tensors["random/cpu"] = torch.get_rng_state()
        if (device := self._compute.device).type != "cpu":
            tensors[f"random/{device.type}"] = torch.get_device_module(device).get_rng_state(device)
        return tensors, self._scaler.state_dict()

    def restore(self, averaged: dict[str, Tensor], tensors: dict[str, Tensor], scaler: dict[str, Any]) -> None:
        def under(prefix: str) -> dict[str, Tensor]:
            return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}

        self.averaged.load_state_dict(averaged)
        self.model.load_state_dict(under("model/"))
        for number, optimizer in enumerate(self._optimizers):
            state: dict[int, dict[str, Tensor]] = {}
            for name, tensor in under(f"optimizer{number}/").items():
                index, slot = name.split("/")
                state.setdefault(int(index), {})[slot] = tensor
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
        if scaler:
            self._scaler.load_state_dict(scaler)
        torch.set_rng_state(tensors["random/cpu"])
        if (device := self._compute.device).type != "cpu" and f"random/{device.type}" in tensors:
            torch.get_device_module(device).set_rng_state(tensors[f"random/{device.type}"], device)
