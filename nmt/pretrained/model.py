"""Puts a network of `transformers` behind the interface that search and training use.

The ids that go in and out are those of `PretrainedTokenizer`. The prompt is added here, so nothing else sees it.

Shapes: B sentences, K hypotheses per sentence, S source length, T target length, D width, V vocabulary.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from nmt.base.errors import UserError
from nmt.base.huggingface import import_library
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import ArchitectureSettings
from nmt.neural.tokens import EOS, PAD
from nmt.pretrained.prompts import Prompt, is_t5
from nmt.pretrained.tokenizer import OFFSET

# The attention of this decoder layer, counted from the last, is the most like a word alignment.
_ALIGNING_LAYER = -2


@dataclass
class State:
    encoded: Tensor  # [B * K, S, D]
    is_source: Tensor  # [B * K, S]
    cache: Any  # This is the network's own cache of keys and values.
    hypotheses: int = 1  # K
    has_started: bool = False


class PretrainedModel(EncoderDecoder[State]):
    """A network with the prompt of one direction. Its `state_dict` has only the weights that are being trained."""

    def __init__(self, network: Any, prompt: Prompt) -> None:
        output_weight = network.get_output_embeddings().weight
        with torch.random.fork_rng(devices=[]):
            super().__init__(ArchitectureSettings(width=output_weight.shape[1]), None, 0)
        self.target_embedding.weight = output_weight
        self.network = network
        self._trained_names = {name for name, parameter in network.named_parameters() if parameter.requires_grad}
        self._dropouts = _dropouts_in(network)
        config = network.config
        self._scale = config.d_model**-0.5 if getattr(config, "scale_decoder_outputs", False) else 1.0

        def ids(values: list[int]) -> Tensor:
            return nn.Buffer(torch.tensor(values, dtype=torch.int64, device=output_weight.device), persistent=False)

        generation = network.generation_config
        start = generation.decoder_start_token_id
        start = config.decoder_start_token_id if start is None else start
        self._eos: int = config.eos_token_id
        self._reserved = ids([config.pad_token_id, config.pad_token_id, start, self._eos])
        self._source_prompt = ids(prompt.source)
        self._target_prompt = ids([start, *prompt.target])
        banned = [words[0] for words in generation.bad_words_ids or [] if len(words) == 1]
        # The model's own end mark moves to the reserved id.
        self._ruled_out = ids([OFFSET + token for token in (self._eos, *banned, *(generation.suppress_tokens or []))])

    @property
    def output_bias(self) -> Tensor | None:
        bias = getattr(self.network, "final_logits_bias", None)
        return None if bias is None else bias.flatten()

    def own_ids(self, tokens: Tensor) -> Tensor:
        """Return the network's ids for these tokens."""
        return torch.where(tokens < OFFSET, self._reserved[tokens.clamp(max=OFFSET - 1)], tokens - OFFSET)

    def start(self, source: Tensor) -> State:
        transformers = import_library()
        cache = transformers.EncoderDecoderCache(transformers.DynamicCache(), transformers.DynamicCache())
        return State(*self._encode(source), cache)

    def encoder_states(self, source: Tensor) -> Tensor:
        return self._encode(source)[0][:, len(self._source_prompt) :]

    def decode(self, state: State, tokens: Tensor) -> Tensor:
        hidden = self._run_decoder(state, tokens.flatten(0, 1)).last_hidden_state
        return (hidden[:, -tokens.shape[2] :] * self._scale).unflatten(0, tokens.shape[:2])

    def reorder(self, state: State, rows: Tensor) -> None:
        flat_rows = rows.flatten()
        state.cache.self_attention_cache.reorder_cache(flat_rows)
        # The hypotheses of a sentence share its source, so their order alone changes nothing there.
        if rows.shape != (len(state.encoded) // state.hypotheses, state.hypotheses):
            state.cache.cross_attention_cache.reorder_cache(flat_rows)
            state.encoded = state.encoded.index_select(0, flat_rows)
            state.is_source = state.is_source.index_select(0, flat_rows)
            state.hypotheses = rows.shape[1]

    def forward(self, source: Tensor, prev_output_tokens: Tensor) -> Tensor:
        if self.training:
            for module, name in self._dropouts:
                setattr(module, name, self.dropout.rate)
        return self.decode(State(*self._encode(source), cache=None), prev_output_tokens.unsqueeze(1)).squeeze(1)

    def predict(self, hidden: Tensor) -> Tensor:
        own = nn.functional.linear(hidden, self.target_embedding.weight, self.output_bias).float().log_softmax(-1)
        log_probs = nn.functional.pad(own, (OFFSET, 0), value=-torch.inf)
        log_probs[..., EOS] = own[..., self._eos]
        return log_probs.index_fill_(-1, self._ruled_out, -torch.inf)

    def attention_weights(self, source: Tensor, prev_output_tokens: Tensor) -> Tensor:
        state = State(*self._encode(source), cache=None)
        by_layer = self._run_decoder(state, prev_output_tokens, output_attentions=True).cross_attentions
        weights = by_layer[max(_ALIGNING_LAYER, -len(by_layer))].mean(1)
        return nn.functional.normalize(weights[:, -prev_output_tokens.shape[1] :, -source.shape[1] :], p=1, dim=2)

    def check_precision(self, device: torch.device, dtype: torch.dtype) -> None:
        # Training in bf16 has let its activations grow very large.
        if dtype == torch.float16 and is_t5(self.network.config):
            raise UserError("T5 overflows with precision=fp16; choose fp32 or bf16")

    def state_dict(self, *_: Any, **__: Any) -> dict[str, Any]:  # type: ignore[override]
        return {
            name: tensor.detach() for name, tensor in self.network.named_parameters() if name in self._trained_names
        }

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        if state_dict.keys() != self._trained_names:
            raise RuntimeError("these are not the weights that are being trained")
        return self.network.load_state_dict(state_dict, strict=False)

    def _encode(self, source: Tensor) -> tuple[Tensor, Tensor]:
        prompt = self._source_prompt.expand(len(source), -1)
        is_source = torch.cat([torch.ones_like(prompt, dtype=torch.bool), source != PAD], dim=1)
        ids = torch.cat([prompt, self.own_ids(source)], dim=1)
        return self.network.get_encoder()(input_ids=ids, attention_mask=is_source).last_hidden_state, is_source

    def _run_decoder(self, state: State, tokens: Tensor, **options: bool) -> Any:
        """Read `tokens` [B * K, T]. The BOS at the start of a target stands for the whole prompt."""
        ids = self.own_ids(tokens)
        if not state.has_started:
            ids = torch.cat([self._target_prompt.expand(len(ids), -1), ids[:, 1:]], dim=1)
            state.has_started = True
        return self.network.get_decoder()(
            input_ids=ids,
            encoder_hidden_states=state.encoded,
            encoder_attention_mask=state.is_source,
            cache=state.cache,
            use_cache=state.cache is not None,
            **options,
        )


def _dropouts_in(network: nn.Module) -> list[tuple[nn.Module, str]]:
    """Return the attributes that hold a rate of dropout, wherever the model was trained with one."""
    names = ("p", "dropout", "activation_dropout")
    rates = ((module, name, getattr(module, name, None)) for module in network.modules() for name in names)
    return [(module, name) for module, name, rate in rates if isinstance(rate, float) and rate > 0]
