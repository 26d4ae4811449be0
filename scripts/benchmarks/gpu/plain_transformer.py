"""The peer of the GPU benchmark: `torch.nn.Transformer` with autocast and fused AdamW, on nmt's own batches.

Shapes: B sentences, T target length, V vocabulary.
"""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

from nmt.neural.device import Compute, tensor_float_32
from nmt.neural.models.positions import sinusoidal_positions
from nmt.neural.settings import ModelSettings, NeuralSettings
from nmt.neural.tokens import PAD
from nmt.neural.training import recipe
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.encoded import EncodedCorpus


class PlainTransformer(nn.Module):
    def __init__(self, shape: ModelSettings, vocab: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(vocab, shape.width)
        nn.init.normal_(self.embedding.weight, std=shape.width**-0.5)
        self.positions = nn.Buffer(sinusoidal_positions(0, 1024, shape.width, torch.device("cpu")))
        layers = (shape.encoder_layers, shape.decoder_layers)
        self.transformer = nn.Transformer(shape.width, shape.heads, *layers, shape.feed_forward, batch_first=True)

    def _embed(self, tokens: Tensor) -> Tensor:
        return self.embedding(tokens) * self.embedding.embedding_dim**0.5 + self.positions[: tokens.shape[1]]

    def forward(self, source: Tensor, prev_output_tokens: Tensor, targets: Tensor) -> Tensor:
        length = targets.shape[1]
        hidden = self.transformer(
            self._embed(source),
            self._embed(prev_output_tokens),
            tgt_mask=torch.ones(length, length, dtype=torch.bool, device=source.device).triu(1),
            src_key_padding_mask=source == PAD,
            memory_key_padding_mask=source == PAD,
            tgt_is_causal=True,
        )
        logits = (hidden @ self.embedding.weight.T).flatten(0, 1)  # [B * T, V]
        return nn.functional.cross_entropy(logits, targets.flatten(), ignore_index=PAD, label_smoothing=0.1)


def train_plainly(corpus: EncodedCorpus, settings: NeuralSettings, compute: Compute) -> Iterator[int]:
    """Train without end, and yield the target tokens of each step before taking it."""
    assert isinstance(settings.model, ModelSettings)
    on_gpu = compute.device.type == "cuda"
    model = PlainTransformer(settings.model, len(corpus.vocabularies.target)).to(compute.device)
    if settings.compile:
        model.compile(dynamic=True)
    optimizer = torch.optim.AdamW(model.parameters(), 1e-4, betas=(0.9, 0.98), fused=True)
    batch_tokens = recipe.batch_tokens(corpus.train.target_tokens, gpus=int(on_gpu))
    with tensor_float_32(compute.device):
        for (batch, *_), _ in BatchSource(corpus.train, batch_tokens, 1, 1, []).from_step(0, prefetch=on_gpu):
            yield len(batch.targets)
            batch = batch.to(compute.device)
            with compute.autocast():
                loss = model(batch.source, batch.prev_output_tokens, batch.padded_targets())
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
