"""Computes the gradient of one training step and applies it.

Nothing in a step reads a value back from the device, so the host can run ahead of a GPU. Even the decision to skip a
step is made on the device.
"""

import copy
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from functools import reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from nmt.base.errors import UserError
from nmt.neural.batching import Batch
from nmt.neural.device import Compute, is_out_of_memory
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.interface import Objective
from nmt.neural.settings import OptimSettings
from nmt.neural.training.batches import StepBatches
from nmt.neural.training.distributed import SINGLE_PROCESS, DistributedContext
from nmt.neural.training.loss_scaler import LossScaler
from nmt.neural.training.optimizers import Optimizers
from nmt.neural.training.weight_average import WeightAverage, persistent_buffer_names

# A checkpoint stores the weights that are being trained under names with this prefix.
_MODEL_PREFIX = "model/"


class GradientSyncMemoryError(UserError):
    """Memory ran out while the processes were exchanging gradients, so the step cannot be tried again."""

    def __init__(self) -> None:
        super().__init__("out of memory while sharing gradients; the same command resumes with batches in more parts")


class MissingGradientError(UserError):
    """A trainable parameter got no gradient, which DistributedDataParallel cannot handle."""

    def __init__(self, parameter: str) -> None:
        super().__init__(
            f"{parameter} got no gradient, but training in several processes needs one for every parameter in every "
            "batch; remove it, freeze it with requires_grad_(False), or train in one process"
        )


class StepTotals(NamedTuple):
    """Totals over the steps since they were last read."""

    loss: float  # summed over this process's tokens, in the steps that were applied
    tokens: int  # the target tokens of all processes, in the steps that were applied
    skipped: int
    skipped_in_a_row: int  # This also counts steps from before the last reading.


class _Step(NamedTuple):
    """A step whose outcome is still on the device."""

    loss: Tensor
    tokens: int
    skipped: Tensor


class _ModelWithLoss(nn.Module):
    """A model and its objective as one module, because DistributedDataParallel must see every use of a parameter."""

    def __init__(
        self, model: EncoderDecoder[Any], objective: Objective, device: torch.device, cuda_graphs: bool
    ) -> None:
        super().__init__()
        self._cuda_graphs = cuda_graphs
        self.model = model
        self._objective = objective
        self._device = device

    def forward(self, batch: Batch, progress: float) -> Tensor:
        batch = batch.to(self._device)
        if self._cuda_graphs:
            torch.compiler.cudagraph_mark_step_begin()
        return self._objective(self.model, batch, progress)


class Learner:
    """A model together with what trains it. Each step is one call of `backward` and one of `update`.

    `ema_model` holds a moving average of the weights over about the last `average_share` of the steps so far.
    """

    def __init__(
        self,
        model: EncoderDecoder[Any],
        objective: Objective,
        optim: OptimSettings,
        average_share: float,
        compute: Compute,
        context: DistributedContext = SINGLE_PROCESS,
        compiled: bool = False,
        lr_scales: Mapping[Tensor, float] | None = None,
        cuda_graphs: bool = False,
    ) -> None:
        device = compute.device
        self.cuda_graphs = cuda_graphs
        self.compute = compute
        self._clip_norm = optim.clip_norm
        self._world_size = context.world_size
        # The copy is made before the move, because it is the move that lays out an RNN's weights for cuDNN.
        # It shares the weights that are not trained, which may be nearly all.
        frozen = {id(parameter): parameter for parameter in model.parameters() if not parameter.requires_grad}
        self.ema_model = copy.deepcopy(model, frozen).to(device).requires_grad_(False).eval()
        self.model = model.to(device)
        if compiled:
            model.compile_layers()
        self._parameters = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
        if cuda_graphs:
            # A gradient that a graph has made would lie in memory that its next run overwrites.
            for parameter in self._parameters.values():
                parameter.grad = torch.zeros_like(parameter)
        self._average = WeightAverage(model, self.ema_model, average_share)
        self._optimizers = Optimizers(model, optim, device, lr_scales)
        self.loss_scaler = LossScaler(compute)
        self._model_with_loss = _ModelWithLoss(model, objective, device, cuda_graphs)
        self._ddp = _wrap_in_ddp(self._model_with_loss, device) if context.world_size > 1 else None

        self._step_loss = torch.zeros((), device=device)
        self._step_tokens = 0
        self._unread_steps: list[_Step] = []
        self._skipped_in_a_row = 0

    def backward(self, step: StepBatches, progress: float = 0.0) -> Tensor:
        """Compute the gradient of the loss per token over all processes, and return this process's summed loss.

        `progress` is the share of the budget that has been spent.
        """
        if self.cuda_graphs:
            torch._foreach_zero_(self._gradients())
        else:
            self.model.zero_grad()
        # DistributedDataParallel takes the mean over the processes, so the world size turns that into their sum.
        weight = self.loss_scaler.scale * (self._world_size / step.tokens)
        losses = []
        for number, batch in enumerate(step.batches, 1):
            if self._ddp is None:
                loss = self._model_with_loss(batch, progress)
                loss.backward(weight)
            else:
                is_last = number == len(step.batches)
                loss = self._distributed_backward(self._ddp, batch, progress, weight, synchronise=is_last)
            losses.append(loss.detach())
        self._step_loss = reduce(torch.add, losses)
        self._step_tokens = step.tokens
        return self._step_loss

    def _distributed_backward(
        self, ddp: DistributedDataParallel, batch: Batch, progress: float, weight: Tensor, synchronise: bool
    ) -> Tensor:
        """Add the gradient of one batch and return its loss. With `synchronise`, the processes exchange gradients."""
        with nullcontext() if synchronise else ddp.no_sync():
            try:
                loss = ddp(batch, progress)
            except RuntimeError as error:
                # The check below misses a parameter that only the last batch of the previous step did not use.
                if "Expected to have finished reduction" in str(error):
                    raise MissingGradientError("a parameter of the model") from error
                raise
            try:
                loss.backward(weight)
            except RuntimeError as error:
                if synchronise and is_out_of_memory(error):
                    raise GradientSyncMemoryError from error
                raise
        if synchronise:
            for name, parameter in self._parameters.items():
                if parameter.grad is None:
                    raise MissingGradientError(f"the parameter {name}")
        return loss

    def probe_memory(self, batch: Batch) -> None:
        """Run a forward and a backward pass so that their memory can be measured, and leave the model as it was."""
        saved_buffers = {name: self.model.get_buffer(name).clone() for name in persistent_buffer_names(self.model)}
        try:
            loss = self._model_with_loss(batch, 1.0)
            torch.autograd.grad(loss, list(self._parameters.values()), allow_unused=True)
        finally:
            for name, saved in saved_buffers.items():
                self.model.get_buffer(name).copy_(saved)

    @torch.no_grad()
    def update(self, lr: float, step: int) -> None:
        """Clip the gradient and apply it, unless it is not finite. Then update the averaged model."""
        gradients = self._gradients()
        scale = self.loss_scaler.scale
        scaled_norm = torch.nn.utils.get_total_norm(gradients)
        torch._foreach_div_(gradients, scale.maximum(scaled_norm / self._clip_norm) if self._clip_norm else scale)

        # An `if` would wait for the device, so whether the step counts is a factor of 1 or 0.
        is_finite = scaled_norm < torch.inf
        skipped = (~is_finite).float()
        self._optimizers.step(lr, skip=skipped)
        self._average.update(step)
        self.loss_scaler.update(is_finite)
        self._unread_steps.append(_Step(self._step_loss, self._step_tokens, skipped))

    def _gradients(self) -> list[Tensor]:
        return [parameter.grad for parameter in self._parameters.values() if parameter.grad is not None]

    def read_totals(self) -> StepTotals:
        """Return the totals of the steps since the last call, of which there must be one. This waits for the device."""
        steps, self._unread_steps = self._unread_steps, []
        outcomes = torch.stack([value for step in steps for value in (step.loss, step.skipped)]).view(-1, 2).tolist()
        total_loss, tokens, skipped = 0.0, 0, 0
        for step, (loss, was_skipped) in zip(steps, outcomes, strict=True):
            if was_skipped:
                skipped += 1
                self._skipped_in_a_row += 1
            else:
                total_loss += loss
                tokens += step.tokens
                self._skipped_in_a_row = 0
        return StepTotals(total_loss, tokens, skipped, self._skipped_in_a_row)

    def state(self) -> tuple[dict[str, Tensor], dict[str, float]]:
        """Return what resuming needs besides the averaged weights: tensors, and the state of the loss scaler."""
        weights = {_MODEL_PREFIX + name: tensor for name, tensor in self.model.state_dict().items()}
        return weights | self._optimizers.state(), self.loss_scaler.state()

    def restore(self, ema_weights: dict[str, Tensor], tensors: dict[str, Tensor], scaler: dict[str, float]) -> None:
        """Load the averaged weights, and what `state` returned."""
        self.ema_model.load_state_dict(ema_weights)
        names = [name for name in tensors if name.startswith(_MODEL_PREFIX)]
        self.model.load_state_dict({name.removeprefix(_MODEL_PREFIX): tensors[name] for name in names})
        self._optimizers.restore(tensors)
        self.loss_scaler.restore(scaler)


def _wrap_in_ddp(module: nn.Module, device: torch.device) -> DistributedDataParallel:
    group = distributed.new_group(backend="nccl") if device.type == "cuda" else None
    # `broadcast_buffers` is deprecated, but the argument that replaces it needs PyTorch 2.13.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return DistributedDataParallel(module, process_group=group, broadcast_buffers=False)
