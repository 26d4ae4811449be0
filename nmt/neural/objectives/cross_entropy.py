"""Computes the output layer, label-smoothed cross-entropy and their gradients in one pass.

The logits are the largest tensor of a training step. Here they exist for only one chunk of rows at a time, and their
softmax is turned into their gradient in place. With smoothing e, target y and logits z = W h:

    loss = (1 - e) * nll + e * (logsumexp(z) - mean(z)) = nll + e * h . (W[y] - mean(W))
    d loss / dz = softmax(z) - (1 - e) * onehot(y) - e / V

The terms with mean(W) and e / V have rank one, so they need no pass over the logits. Label smoothing is from Szegedy
et al. 2016, "Rethinking the Inception Architecture for Computer Vision".

Shapes: N target tokens that are not padding, D width, V vocabulary.
"""

from typing import Any

import torch
from torch import Tensor

from nmt.neural.device import concatenated

# The logits of one chunk take this many bytes. A CPU wants them in its cache, and a GPU wants few, large kernels.
CPU_CHUNK_BYTES = 1 << 24
GPU_CHUNK_BYTES = 1 << 30


def smoothed_cross_entropy(
    hidden: Tensor, weight: Tensor, targets: Tensor, smoothing: float, dtype: torch.dtype, offsets: Tensor | None = None
) -> Tensor:
    """Return the summed loss of predicting `targets` [N] from `hidden` [N, D] by the output matrix `weight` [V, D].

    The matrix products are computed in `dtype`. Call this function outside autocast. The constants `offsets` [V] are
    added to the logits. With smoothing, the loss then lacks a constant term, which changes no gradient.
    """
    return _FusedCrossEntropy.apply(hidden, weight, targets, smoothing, dtype, offsets)


def _rows_per_chunk(vocab_size: int, dtype: torch.dtype, on_cpu: bool) -> int:
    chunk_bytes = CPU_CHUNK_BYTES if on_cpu else GPU_CHUNK_BYTES
    rows = chunk_bytes // (vocab_size * dtype.itemsize)
    return max(256, rows // 64 * 64)


def _subtract_at(probs: Tensor, columns: Tensor, amount: float) -> Tensor:
    """Subtract `amount` from one column of each row, and return the values [N] that stood there."""
    if probs.is_cpu:  # There, `scatter_` copies the whole of a 16-bit tensor.
        rows = torch.arange(len(columns))
        values = probs[rows, columns]
        probs[rows, columns] = values - amount
        return values
    values = probs.gather(1, columns.unsqueeze(1))
    probs.scatter_(1, columns.unsqueeze(1), values - amount)
    return values.squeeze(1)


class _FusedCrossEntropy(torch.autograd.Function):
    """The forward pass already computes the gradients, and the backward pass only scales them."""

    @staticmethod
    def forward(
        ctx: Any,
        hidden: Tensor,
        weight: Tensor,
        targets: Tensor,
        smoothing: float,
        dtype: torch.dtype,
        offsets: Tensor | None,
    ) -> Tensor:
        vocab_size = len(weight)
        cast_weight = weight.to(dtype)
        if not hidden.is_cpu and vocab_size % 8:
            # A GPU's tensor cores need the size of the vocabulary to be a multiple of 8.
            cast_weight = torch.nn.functional.pad(cast_weight, (0, 0, 0, -vocab_size % 8))
        # fp16 cannot hold a small probability, whereas bf16 has the same range as fp32.
        softmax_dtype = torch.float32 if dtype == torch.float16 else dtype
        chunk_rows = _rows_per_chunk(vocab_size, dtype, hidden.is_cpu)

        target_probs = []
        hidden_grads = []
        weight_grad = None
        chunks = zip(hidden.to(dtype).split(chunk_rows), targets.split(chunk_rows), strict=True)
        for chunk_hidden, chunk_targets in chunks:
            logits = chunk_hidden @ cast_weight.T
            if len(cast_weight) > vocab_size:
                logits[:, vocab_size:].fill_(-torch.inf)
            if offsets is not None:
                # With mixed types, a CPU would convert all the logits there and back.
                logits[:, :vocab_size].add_(offsets.to(dtype))
            probs = logits.softmax(1, dtype=softmax_dtype)
            target_probs.append(_subtract_at(probs, chunk_targets, 1 - smoothing))
            logits_grad = probs.to(dtype)
            hidden_grads.append(logits_grad @ cast_weight)
            if ctx.needs_input_grad[1]:
                chunk_grad = (logits_grad.T @ chunk_hidden)[:vocab_size]
                weight_grad = chunk_grad.to(weight.dtype) if weight_grad is None else weight_grad.add_(chunk_grad)

        hidden = hidden.to(weight.dtype)
        mean_weight = weight.mean(0)
        hidden_grad = torch.sub(concatenated(hidden_grads), mean_weight, alpha=smoothing)
        if weight_grad is not None:
            weight_grad.sub_(hidden.sum(0), alpha=smoothing / vocab_size)
        ctx.save_for_backward(hidden_grad, weight_grad)

        # A probability that underflows is reported as 87 nats. Its gradient is still exact.
        smallest_prob = torch.finfo(weight.dtype).tiny
        log_probs = concatenated(target_probs).to(weight.dtype).clamp_min(smallest_prob).log()
        above_mean = hidden.flatten().dot((weight.index_select(0, targets) - mean_weight).flatten())
        return smoothing * above_mean - log_probs.sum()

    @staticmethod
    def backward(ctx: Any, loss_grad: Tensor) -> tuple[Tensor | None, ...]:
        hidden_grad, weight_grad = ctx.saved_tensors
        return hidden_grad * loss_grad, None if weight_grad is None else weight_grad * loss_grad, None, None, None, None
