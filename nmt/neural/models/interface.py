"""What search and training see of a model.

Shapes: B sentences, K hypotheses per sentence, S source length, T target length, D width, V vocabulary.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import torch
from torch import Tensor, nn

from nmt.neural.models.attention import SourceAttention, record_weights
from nmt.neural.models.dropout import Dropout
from nmt.neural.models.embedding import Embedding, Lexicon, MatchMarks
from nmt.neural.models.linear import multiply
from nmt.neural.settings import ArchitectureSettings, Part
from nmt.neural.tokens import BOS, TOKEN_BITS

State = TypeVar("State")


def to_log_probabilities(logits: Tensor) -> Tensor:
    """Return the log-softmax in fp32. A CPU overwrites the logits if it can, so that less has to fit in its cache."""
    logits = logits.float()
    if logits.is_cpu and not logits.requires_grad:
        return torch.log_softmax(logits, -1, out=logits)
    return logits.log_softmax(-1)


class StepModel(Protocol[State]):
    """A model as search sees it. `step` and `reorder` update the state in place."""

    def start(self, source: Tensor) -> State:
        """Encode the padded ids [B, S]. The state begins with one empty hypothesis per sentence."""

    def step(self, state: State, tokens: Tensor) -> Tensor:
        """Extend the hypotheses by `tokens` [B, K], and return the log-probabilities [B, K, V] of the next token."""

    def reorder(self, state: State, rows: Tensor) -> None:
        """Keep the hypotheses `rows` [B', K'], as `EncoderDecoder.reorder` does."""


class VectorModel(StepModel[State], Protocol[State]):
    """A step model that also gives the vectors which its output layer reads."""

    @property
    def output_layer(self) -> Embedding: ...

    def decode(self, state: State, tokens: Tensor) -> Tensor:
        """Extend the hypotheses by `tokens` [B, K, 1], and return the vectors [B, K, 1, D]."""


class EncoderDecoder(nn.Module, ABC, Generic[State]):
    """The base class of every architecture. A subclass supplies `start`, `decode` and `reorder`.

    `State` is any object of the subclass's choice that holds the encoded source and what the decoder has read. The
    same three methods serve training and every search.

    The base class owns the embeddings, `output_layer`, and `dropout`, a module whose rate the trainer sets.
    """

    # This frozen dataclass holds the architecture's `model.*` settings.
    settings_class: ClassVar[type[ArchitectureSettings]] = ArchitectureSettings
    # A plug-in may give other defaults to training settings, as in {"optim": {"lr": 0.002}}.
    training_defaults: ClassVar[Mapping[str, Any]] = {}
    # Only the built-in mask-predict model does not write from left to right.
    is_autoregressive: ClassVar[bool] = True

    def __init__(self, settings: ArchitectureSettings, source_vocab: int | None, target_vocab: int) -> None:
        """Create the embeddings. With a joint vocabulary `source_vocab` is None, and both sides may share a matrix."""
        super().__init__()
        tied, width = settings.tie_embeddings, settings.width
        self.has_joint_vocabulary = source_vocab is None
        self.target_embedding = Embedding(target_vocab, width)
        is_shared = self.has_joint_vocabulary and tied == "all"
        self.source_embedding = None if is_shared else Embedding(source_vocab or target_vocab, width)
        self.output_embedding = Embedding(target_vocab, width) if tied == "none" else None
        self.lexicon = None
        if settings.lexical_share:
            self.lexicon = Lexicon(source_vocab or target_vocab, settings.lexical_share)
        self.encoder_marks: MatchMarks | None = None  # A model that reads near matches gets these when it is built.
        self.dropout = Dropout()

    @abstractmethod
    def start(self, source: Tensor) -> State:
        """Encode the ids [B, S], which are padded on the right with PAD, and return a state with K = 1."""

    @abstractmethod
    def decode(self, state: State, tokens: Tensor) -> Tensor:
        """Read `tokens` [B, K, T], and return the vectors [B, K, T, D] that predict the token after each.

        Training makes one call with the whole target. Search makes many calls with T = 1, so this method must update
        `state` in place with what it has read.
        """

    @abstractmethod
    def reorder(self, state: State, rows: Tensor) -> None:
        """Keep the hypotheses `rows` [B', K'] in `state`. Hypothesis k of sentence b has the number b * K + k.

        Each line of `rows` takes its hypotheses from one sentence, and may repeat them. Finished sentences are left
        out, and the others keep their order.
        """

    @property
    def output_layer(self) -> Embedding:
        """The table whose product with a vector of `decode` gives the logits."""
        return self.output_embedding or self.target_embedding

    def embedding_tables(self) -> list[Embedding]:
        return list(filter(None, (self.target_embedding, self.source_embedding, self.output_embedding)))

    def parameters_of(self, part: Part) -> list[nn.Parameter]:
        """Return the weights that `train.freeze` means. The encoder's are in attributes that begin with "encoder"."""
        embeddings = {table.weight for table in self.embedding_tables()}

        def part_of(name: str, weight: nn.Parameter) -> Part:
            return "embeddings" if weight in embeddings else "encoder" if name.startswith("encoder") else "decoder"

        return [weight for name, weight in self.named_parameters() if part_of(name, weight) == part]

    def embed_source(self, source: Tensor) -> Tensor:
        """Return the embeddings [B, S, D] of the source ids."""
        tokens = source if self.encoder_marks is None else source & TOKEN_BITS
        embedded = (self.source_embedding or self.target_embedding)(tokens)
        if self.lexicon is not None:
            embedded = self.lexicon(tokens, embedded, self.output_layer)
        return embedded if self.encoder_marks is None else self.encoder_marks(source, embedded, self.output_layer)

    def forward(self, source: Tensor, prev_output_tokens: Tensor) -> Tensor:
        """Return the vectors [B, T, D] under teacher forcing, from the source and the target shifted right."""
        return self.decode(self.start(source), prev_output_tokens.unsqueeze(1)).squeeze(1)

    def encoder_states(self, source: Tensor) -> Tensor:
        """Return the encoder's last vector [B, S, ...] for each of the ids [B, S]."""
        raise NotImplementedError(f"{type(self).__name__} does not define encoder_states")

    def logits(self, source: Tensor, target: Tensor) -> Tensor:
        """Return the logits [B, T, V] that predict each of the ids `target` [B, T], under teacher forcing."""
        inputs = nn.functional.pad(target[:, :-1], (1, 0), value=BOS) if self.is_autoregressive else target
        hidden = self(source, inputs)
        return self.predict(hidden) if self.has_own_output_layer() else multiply(hidden, self.output_layer.weight)

    def step(self, state: State, tokens: Tensor) -> Tensor:
        """Extend the hypotheses by `tokens` [B, K], and return the log-probabilities [B, K, V] of the next token."""
        return self.predict(self.decode(state, tokens.unsqueeze(2)).squeeze(2))

    def predict(self, hidden: Tensor) -> Tensor:
        """Return the log-probabilities [..., V] for the vectors [..., D]."""
        return to_log_probabilities(multiply(hidden, self.output_layer.weight))

    def alignment_attention(self) -> SourceAttention | None:
        """Return the attention to the source that is most like a word alignment, if the model has one."""
        return None

    def attention_weights(self, source: Tensor, prev_output_tokens: Tensor) -> Tensor | None:
        """Return the weights [B, T, S] of `alignment_attention` under teacher forcing, averaged over its heads."""
        if self.alignment_attention() is None:
            return None
        with record_weights(self.alignment_attention()) as weights:
            self(source, prev_output_tokens)
        return torch.cat(weights, dim=2).mean(1)

    def previous_link_attention(self) -> SourceAttention | None:
        """Return an earlier attention, if guided alignment should teach one where the previous token came from."""
        return None

    @classmethod
    def has_own_output_layer(cls) -> bool:
        """Return whether the architecture overrides `predict`."""
        return cls.predict is not EncoderDecoder.predict

    def offers_attention(self) -> bool:
        """Return whether the model has `alignment_attention`, or overrides `attention_weights` itself."""
        overridden = type(self).attention_weights is not EncoderDecoder.attention_weights
        return overridden or self.alignment_attention() is not None

    def compile_layers(self) -> None:
        """Hand the parts that gain from it to `torch.compile`. This is called with `compile=true`."""

    def compile_around_attention(self) -> None:
        """Compile without the attention to the source. Guided alignment reads its weights, and calls this instead."""

    @classmethod
    def can_compile(cls) -> bool:
        """Return whether the architecture overrides `compile_layers`."""
        return cls.compile_layers is not EncoderDecoder.compile_layers

    def check_precision(self, device: torch.device, dtype: torch.dtype) -> None:
        """Raise a `UserError` if the model cannot compute in `dtype` on `device`."""
