"""Assigns each parameter of a model to AdamW or to Muon, and stores the state of those optimisers.

AdamW is from Loshchilov and Hutter 2019, "Decoupled Weight Decay Regularization".
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from nmt.neural.device import fastest_precision
from nmt.neural.models.embedding import Embedding
from nmt.neural.settings import OptimSettings
from nmt.neural.training.muon import Muon


class ParameterGroups(NamedTuple):
    """The trainable parameters of a model. Each one is in exactly one of these lists."""

    embeddings: list[Tensor]
    hidden_matrices: list[Tensor]
    kernels: list[Tensor]  # These have three or more dimensions, as the weights of a convolution do.
    vectors_and_scalars: list[Tensor]


def group_parameters(model: nn.Module) -> ParameterGroups:
    """Sort the trainable parameters into groups. A matrix is an embedding if its module or its name says so."""
    embedding_weights = {
        module.weight for module in model.modules() if isinstance(module, Embedding | nn.Embedding | nn.EmbeddingBag)
    }
    groups = ParameterGroups([], [], [], [])
    for name, parameter in model.named_parameters():
        if not parameter.requires_grad:
            continue
        if parameter.ndim < 2:
            groups.vectors_and_scalars.append(parameter)
        elif parameter.ndim > 2:
            groups.kernels.append(parameter)
        elif parameter in embedding_weights or "embedding" in name:
            groups.embeddings.append(parameter)
        else:
            groups.hidden_matrices.append(parameter)
    return groups


class Optimizers:
    """The optimisers of one model, used as one.

    With `optim.name=muon`, Muon takes the hidden matrices. AdamW takes everything else. Vectors and scalars have no
    weight decay. `lr_scales` gives each parameter a factor for AdamW's rate. Each different factor costs a kernel.
    """

    def __init__(
        self,
        model: nn.Module,
        optim: OptimSettings,
        device: torch.device,
        lr_scales: Mapping[Tensor, float] | None = None,
    ) -> None:
        # Checkpoints refer to optimisers and parameters by index, so the order of all these lists must not change.
        groups = group_parameters(model)
        weight_decay = optim.weight_decay or 0.0
        decayed = groups.embeddings + groups.kernels
        if optim.name == "adamw":
            decayed += groups.hidden_matrices
        adamw_groups: list[dict[str, Any]] = [
            {"params": decayed, "weight_decay": weight_decay},
            {"params": groups.vectors_and_scalars, "weight_decay": 0.0},
        ]
        if lr_scales:
            adamw_groups = [
                group | {"params": [tensor for tensor in group["params"] if lr_scales[tensor] == scale], "scale": scale}
                for group in adamw_groups
                for scale in sorted({lr_scales[tensor] for tensor in group["params"]})
            ]
        adamw = torch.optim.AdamW(adamw_groups, betas=(optim.betas[0], optim.betas[1]), eps=optim.eps, fused=True)
        self._optimizers: list[torch.optim.Optimizer] = [adamw]
        # On an Apple GPU, fused AdamW refuses `found_inf` before PyTorch 2.8, and ignores it before 2.13.
        self._skips_on_device = device.type != "mps"
        if optim.name == "muon" and groups.hidden_matrices:
            dtype = torch.bfloat16 if fastest_precision(device) == "bf16" else torch.float32
            block_rows = optim.muon_cpu_block if device.type == "cpu" else None
            muon = Muon(groups.hidden_matrices, 0.0, weight_decay, dtype, optim.muon_steps, block_rows)
            for group in muon.param_groups:
                group["scale"] = optim.muon_scale or 1.0
            self._optimizers.append(muon)

    def step(self, lr: float, skip: Tensor) -> None:
        """Update the parameters from their gradients. Nothing changes if the tensor `skip` holds 1 and not 0."""
        if not self._skips_on_device and skip.item():
            return
        for optimizer in self._optimizers:
            for group in optimizer.param_groups:
                group["lr"] = lr * group.get("scale", 1)
            # PyTorch's fused optimisers read this attribute on the device, and so does Muon.
            optimizer.found_inf = skip if self._skips_on_device else None  # type: ignore[attr-defined]
            optimizer.step()

    def state(self) -> dict[str, Tensor]:
        """Return the state as tensors with names such as `optimizer0/3/exp_avg`, where 3 is a parameter's index."""
        tensors = {}
        for number, optimizer in enumerate(self._optimizers):
            for index, parameter_state in optimizer.state_dict()["state"].items():
                for key, tensor in parameter_state.items():
                    tensors[f"optimizer{number}/{index}/{key}"] = tensor
        return tensors

    def restore(self, tensors: Mapping[str, Tensor]) -> None:
        """Load what `state` returned. Tensors with other names are ignored."""
        for number, optimizer in enumerate(self._optimizers):
            state: dict[int, dict[str, Tensor]] = defaultdict(dict)
            for name, tensor in tensors.items():
                if name.startswith(f"optimizer{number}/"):
                    _, index, key = name.split("/")
                    state[int(index)][key] = tensor
            optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(state)})
