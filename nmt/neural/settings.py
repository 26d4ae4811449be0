"""The settings of neural models and their training. Importing this module does not import torch.

A setting that is left at None is chosen when the run is planned, by the rules in `training/recipe.py`.
"""

import re
from dataclasses import dataclass, field
from typing import Annotated, Literal, Protocol

from nmt.base.errors import UserError
from nmt.base.settings import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, Proportion, Range, Rate
from nmt.base.unused import Unused, in_group
from nmt.translation.settings import Precision

_LEARNING_SUBWORDS = ("algorithm", "vocab_size", "vocab_scale", "joint", "split_digits", "symbols")
_RESERVED_SYMBOL = re.compile("<(pad|unk|/?s|0x[0-9A-F]{2})>")


@dataclass(frozen=True)
class SubwordSettings:
    algorithm: Literal["bpe", "unigram", "wordpiece", "char"] = "bpe"
    vocab_size: PositiveInt | None = None
    vocab_scale: PositiveFloat = 1.0  # This multiplies the size that follows from the corpus.
    joint: bool = True
    dropout: Rate | None = None
    split_digits: bool = False  # Each digit is a subword, so every number is copied in the same way.
    symbols: list[str] = field(default_factory=list)  # These strings are never split.
    # This is a SentencePiece model of the user's, or one for the source and one for the target.
    model: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if len(self.model) > 2:
            raise UserError("subwords.model takes one file for both languages, or two as [source,target]")
        for symbol in self.symbols:
            if not symbol.strip() or _RESERVED_SYMBOL.fullmatch(symbol) or self.symbols.count(symbol) > 1:
                raise UserError(f"subwords.symbols has {symbol!r}, which is blank, reserved or repeated; leave it out")

    @property
    def is_joint(self) -> bool:
        return len(self.model) == 1 if self.model else self.joint

    def unused(self) -> Unused:
        if self.model:
            return dict.fromkeys(_LEARNING_SUBWORDS, "with subwords.model, which is learnt already")
        if self.algorithm == "char":
            return dict.fromkeys(("vocab_size", "vocab_scale", "split_digits", "dropout"), "with single characters")
        return {"vocab_scale": "with a given subwords.vocab_size"} if self.vocab_size else {}


@dataclass(frozen=True)
class ArchitectureSettings:
    """The `model.*` settings that every architecture has. A plug-in adds its own in a frozen subclass.

    Each field needs a default, and is an int, float, bool, str, Literal or a list of these, or may also be None.
    """

    name: str = "transformer"
    architecture: str = "transformer"
    width: PositiveInt = 128  # This is the size of the embeddings, and of the vectors that predict a token.
    dropout: Rate | None = None
    # The embeddings of a source subword's commonest translations make up this much of its own embedding.
    lexical_share: Rate = 0.0

    def unused(self) -> Unused:
        """Return the fields that this model does not read, each with the end of "model.FIELD has no effect ..."."""
        return {}


@dataclass(frozen=True)
class ModelSettings(ArchitectureSettings):
    """The shape of a built-in Transformer or RNN."""

    encoder_layers: PositiveInt = 4
    decoder_layers: PositiveInt = 4
    heads: PositiveInt = 4
    feed_forward: PositiveInt = 256
    rotary: bool = False  # Self-attention also has rotary positions, and starts by looking at a token's neighbours.
    cell: Literal["lstm", "gru"] = "lstm"
    attention: Literal["dot", "additive", "multihead", "none"] = "dot"

    def __post_init__(self) -> None:
        if self.width % 2:
            raise UserError(f"model.width={self.width} is odd; choose an even width")
        if "heads" not in self.unused() and self.width % self.heads:
            raise UserError(f"model.width={self.width} must be a multiple of model.heads={self.heads}")

    @property
    def is_rotary(self) -> bool:
        return self.rotary and "rotary" not in self.unused()

    def unused(self) -> Unused:
        if self.architecture != "rnn":
            unused = dict.fromkeys(("cell", "attention"), "on a Transformer; it is for RNNs")
            if self.width % (2 * self.heads):
                unused["rotary"] = "unless model.width is a multiple of 2 * model.heads"
            return unused
        unused = dict.fromkeys(("feed_forward", "rotary"), "on an RNN; it is for Transformers")
        if self.attention != "multihead":
            unused["heads"] = "on an RNN without model.attention=multihead"
        return unused


@dataclass(frozen=True)
class OptimSettings:
    name: Literal["muon", "adamw"] = "muon"
    lr: PositiveFloat | None = None
    weight_decay: NonNegativeFloat | None = None
    clip_norm: NonNegativeFloat = 1.0
    muon_steps: PositiveInt = 5  # Muon makes each update orthogonal in this many Newton-Schulz steps.
    # These two are shares of the budget.
    warmup: Rate = 0.05
    decay_from: Rate = 0.3
    decay: Literal["linear", "cosine", "inverse_sqrt", "none"] = "linear"
    # On a CPU, Muon makes blocks of this many rows orthogonal, in place of whole matrices.
    muon_cpu_block: PositiveInt | None = None

    def unused(self) -> Unused:
        unused: Unused = {}
        if self.name != "muon":
            unused |= dict.fromkeys(("muon_steps", "muon_cpu_block"), f"with optim.name={self.name}")
        if self.decay == "none":
            unused["decay_from"] = "with optim.decay=none"
        elif self.decay_from < self.warmup:
            unused["decay_from"] = f"below optim.warmup={self.warmup:g}, where the decay then starts"
        return unused


@dataclass(frozen=True)
class TrainSettings:
    max_epochs: PositiveInt | None = None
    max_steps: PositiveInt | None = None
    max_minutes: PositiveFloat | None = None
    batch_tokens: PositiveInt | None = None
    batch_scale: PositiveFloat = 1.0  # This multiplies the size that follows from the corpus.
    accumulate: PositiveInt = 1
    max_length: PositiveInt = 256
    label_smoothing: Rate = 0.1
    objective: Literal["likelihood", "ocd"] = "likelihood"
    # The rest of the loss is likelihood. Without it a model learns to repeat its tokens.
    ocd_weight: Proportion = 0.2
    # By the end of training, this share of the tokens that the decoder reads are its own predictions.
    scheduled_sampling: Rate = 0.0
    guided_alignment: NonNegativeFloat = 0.0  # This is the first weight of the loss that teaches word links.
    # Vectors from counts of neighbours and word links make up this much of a new model's embeddings.
    start_from_counts: Rate = 0.0
    copy_examples: Rate = 0.0  # This share of the rare words is replaced, on both sides, by a word to copy.
    # A step scores only as many subwords as its batch has target tokens, and this many more.
    sampled_vocab: PositiveInt | None = None
    average: Rate = 0.05
    valid_every: PositiveInt | None = None
    # Greedy BLEU on 1,000 sentences is too noisy to rank the late checkpoints of a run.
    best_by: Literal["bleu", "chrf", "loss"] = "loss"
    patience: NonNegativeInt = 5
    log_every: PositiveInt = 50
    save_minutes: PositiveFloat = 2.0
    keep_checkpoints: PositiveInt = 2
    # With 1, each direction is seen in proportion to its size. A higher value gives the small ones more.
    temperature: Annotated[float, Range(1, 100, "from 1 to 100")] = 5.0
    glancing: Rate = 0.5  # Mask-predict sees this share of as many reference tokens as it has guessed wrong.
    # Without model.dropout, the rate of dropout is this times the root of the epoch, up to 0.25.
    dropout_growth: NonNegativeFloat | None = None

    @property
    def has_budget(self) -> bool:
        return bool(self.max_epochs or self.max_steps or self.max_minutes)

    def unused(self) -> Unused:
        unused = {"batch_scale": "with a given train.batch_tokens"} if self.batch_tokens else {}
        if self.objective != "ocd":
            unused["ocd_weight"] = "without train.objective=ocd"
        elif self.ocd_weight == 1:
            names = ("label_smoothing", "scheduled_sampling", "guided_alignment", "sampled_vocab")
            unused |= dict.fromkeys(names, "with train.ocd_weight=1")
        return unused


class NetworkSettings(Protocol):
    """The settings that the training of any network has, whether it is new or pretrained."""

    @property
    def train(self) -> TrainSettings: ...
    @property
    def init(self) -> str | None: ...
    @property
    def seed(self) -> int: ...
    @property
    def device(self) -> str: ...
    @property
    def devices(self) -> int: ...
    @property
    def precision(self) -> Precision: ...
    @property
    def threads(self) -> int | None: ...


@dataclass(frozen=True)
class NeuralSettings:
    model: ArchitectureSettings = ModelSettings()
    subwords: SubwordSettings = field(default_factory=SubwordSettings)
    optim: OptimSettings = OptimSettings()
    train: TrainSettings = TrainSettings()
    # Fine-tuning starts from the model `init`, at the share `init_rate` of optim.lr.
    init: str | None = None
    init_rate: PositiveFloat = 0.3
    # That model has already trained for this many epochs on this corpus. Dropout goes on rising from there.
    init_epochs: NonNegativeFloat = 0.0
    # This is the weight with which the old model's corpus is mixed into the new one.
    replay: NonNegativeFloat = 0.0
    seed: NonNegativeInt = 1
    device: str = "auto"
    devices: PositiveInt = 1
    compile: bool = False
    precision: Precision = "auto"
    threads: PositiveInt | None = None
    # The model trains on the translations of this one, or of this ensemble, in place of the corpus's own.
    teacher: list[str] | None = None
    teacher_search: Literal["beam", "greedy"] = "beam"

    def needs_links(self) -> bool:
        """Return whether training needs the word alignment of its corpus."""
        return bool(self.train.guided_alignment or self.train.copy_examples or self.starts_from_links())

    def starts_from_links(self) -> bool:
        """Return whether the model takes a lexicon or its first embeddings from the word alignment."""
        return not self.init and bool(self.model.lexical_share or self.train.start_from_counts)

    def unused(self) -> Unused:
        unused = in_group("model", self.model.unused())
        unused |= in_group("subwords", self.subwords.unused())
        unused |= in_group("optim", self.optim.unused())
        unused |= in_group("train", self.train.unused())
        if isinstance(self.model, ModelSettings) and (self.model.architecture, self.model.attention) == ("rnn", "none"):
            unused["train.guided_alignment"] = "with model.attention=none"
        if self.model.architecture == "mask_predict":
            names = [f"train.{name}" for name in ("objective", "ocd_weight", "scheduled_sampling")]
            unused |= dict.fromkeys(names, "on a mask-predict model, which does not write from left to right")
        else:
            unused["train.glancing"] = "without model=mask_predict"
        if self.model.dropout is not None:
            unused["train.dropout_growth"] = "with a fixed model.dropout"
        if not self.teacher:
            unused["teacher_search"] = "without teacher="
        if self.init:
            names = [f"subwords.{name}" for name in (*_LEARNING_SUBWORDS, "model")]
            unused |= dict.fromkeys(names, "with init=, which keeps the vocabulary of that model")
            unused["train.start_from_counts"] = "with init=, which keeps the embeddings of that model"
            if self.model.dropout is not None:
                unused["init_epochs"] = "with a fixed model.dropout"
        else:
            unused |= dict.fromkeys(("init_rate", "init_epochs"), "without init=")
            if not self.subwords.is_joint:
                unused["train.copy_examples"] = "with a vocabulary for each language"
        return unused
