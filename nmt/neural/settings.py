"""The settings of neural models and their training. Importing this module does not import torch.

A setting that is left at None is chosen when the run is planned, by the rules in `training/recipe.py`.
"""

import re
from dataclasses import dataclass, field
from typing import Annotated, Literal, Protocol, get_args

from nmt.base.errors import UserError
from nmt.base.settings import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    Proportion,
    Range,
    Rate,
    described,
    not_with,
    only_with,
)
from nmt.base.unused import Unused, in_group
from nmt.translation.settings import Precision

_NEW_VOCABULARY = not_with("init", why="whose vocabulary is kept")
_LEARNT = (_NEW_VOCABULARY, not_with("model", why="which is learnt already"))
_NO_CHARACTERS = not_with("algorithm=char")
_ONLY_IN_TRANSFORMERS = (
    *("feed_forward", "rotary", "norm", "activation", "bias", "weight_init", "attention_dropout", "activation_dropout"),
)
_RESERVED_SYMBOL = re.compile("<(pad|unk|/?s|0x[0-9A-F]{2})>")

BUDGET_SETTINGS = ("train.max_epochs", "train.max_steps", "train.max_minutes")
Part = Literal["encoder", "decoder", "embeddings"]


@dataclass(frozen=True)
class SubwordSettings:
    algorithm: Literal["bpe", "unigram", "wordpiece", "char"] = described("bpe", "how subwords are learnt", *_LEARNT)
    vocab_size: PositiveInt | None = described(None, "subwords in a vocabulary", *_LEARNT, _NO_CHARACTERS)
    vocab_scale: PositiveFloat = described(
        1.0, "factor on the size that follows from the corpus", *_LEARNT, _NO_CHARACTERS, not_with("vocab_size")
    )
    joint: bool = described(True, "one vocabulary for both languages", *_LEARNT)
    dropout: Rate | None = described(None, "chance that a subword is split in training", _NO_CHARACTERS)
    split_digits: bool = described(
        False, "a subword for each digit, so all numbers are copied alike", *_LEARNT, _NO_CHARACTERS
    )
    symbols: list[str] = described([], "strings that are never split", *_LEARNT)
    model: list[str] = described([], "your own SentencePiece model, or two as [source,target]", _NEW_VOCABULARY)

    def __post_init__(self) -> None:
        if len(self.model) > 2:
            raise UserError("subwords.model takes one file for both languages, or two as [source,target]")
        for symbol in self.symbols:
            if not symbol.strip() or _RESERVED_SYMBOL.fullmatch(symbol) or self.symbols.count(symbol) > 1:
                raise UserError(f"subwords.symbols has {symbol!r}, which is blank, reserved or repeated; leave it out")

    @property
    def is_joint(self) -> bool:
        return len(self.model) == 1 if self.model else self.joint


@dataclass(frozen=True)
class ArchitectureSettings:
    """The `model.*` settings that every architecture has. A plug-in adds its own in a frozen subclass.

    Each field needs a default, and is an int, float, bool, str, Literal or a list of these, or may also be None.
    """

    name: str = described("transformer", "preset that the model starts from")
    architecture: str = described("transformer", "kind of model")
    width: PositiveInt = described(128, "size of the embeddings and of the layers' outputs")
    dropout: Rate | None = described(None, "fixed rate of dropout; by default rising with the epoch")
    lexical_share: Rate = described(0.0, "share of a source embedding that comes from its translations")
    tie_embeddings: Literal["all", "output", "none"] = described("all", "embeddings that are also the output layer")

    def unused(self) -> Unused:
        """Return the fields that this model does not read, each with the end of "model.FIELD has no effect ..."."""
        return {}


@dataclass(frozen=True)
class ModelSettings(ArchitectureSettings):
    """The shape of a built-in Transformer or RNN."""

    encoder_layers: PositiveInt = described(4, "layers of the encoder")
    decoder_layers: PositiveInt = described(4, "layers of the decoder")
    heads: PositiveInt = described(4, "heads of attention")
    feed_forward: PositiveInt = described(256, "inner size of a feed-forward block")
    rotary: bool = described(False, "rotary positions, and heads that start at a neighbour")
    norm: Literal["pre", "post"] = described("pre", "layer norm before each block, or after its residual sum")
    activation: Literal["relu", "gelu", "swiglu"] = described("relu", "function in a feed-forward block")
    bias: bool = described(False, "biases in the linear layers")
    weight_init: Literal["pytorch", "fairseq"] = described("pytorch", "first weights; fairseq's attention has Xavier's")
    attention_dropout: Rate = described(0.0, "fixed rate of dropout on attention weights")
    activation_dropout: Rate = described(0.0, "fixed rate of dropout inside a feed-forward block")
    cell: Literal["lstm", "gru"] = described("lstm", "recurrent cell")
    attention: Literal["dot", "additive", "multihead", "none"] = described("dot", "attention to the source")
    embedding_norm: bool = described(False, "embeddings normalised before the recurrent cells")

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
            unused = dict.fromkeys(("cell", "attention", "embedding_norm"), "on a Transformer; it is for RNNs")
            if self.width % (2 * self.heads):
                unused["rotary"] = "unless model.width is a multiple of 2 * model.heads"
            return unused
        unused = dict.fromkeys(_ONLY_IN_TRANSFORMERS, "on an RNN; it is for Transformers")
        if self.attention != "multihead":
            unused["heads"] = "on an RNN without model.attention=multihead"
        return unused


@dataclass(frozen=True)
class OptimSettings:
    name: Literal["muon", "adamw"] = described("muon", "optimiser")
    lr: PositiveFloat | None = described(None, "peak learning rate")
    weight_decay: NonNegativeFloat | None = described(None, "weight decay of the matrices")
    clip_norm: NonNegativeFloat = described(1.0, "largest norm of the gradient; 0 for no limit")
    muon_steps: PositiveInt = described(5, "Newton-Schulz steps that make an update orthogonal", only_with("name=muon"))
    muon_scale: PositiveFloat | None = described(
        1.0, "factor on the rate of Muon's matrices; null to follow the width", only_with("name=muon")
    )
    betas: list[Rate] = described([0.9, 0.98], "decay of AdamW's means of the gradient and of its square")
    eps: PositiveFloat = described(1e-8, "AdamW's epsilon")
    warmup: Rate = described(0.05, "share of the budget in which the rate rises", not_with("warmup_steps"))
    warmup_steps: PositiveInt | None = described(None, "steps in which the rate rises, in place of that")
    decay_from: Rate = described(0.3, "share of the budget after which the rate falls")
    decay: Literal["linear", "cosine", "inverse_sqrt", "none"] = described("linear", "shape of that fall")
    muon_cpu_block: PositiveInt | None = described(
        None, "on a CPU, rows that Muon makes orthogonal together", only_with("name=muon")
    )

    def __post_init__(self) -> None:
        if len(self.betas) != 2:
            raise UserError("optim.betas takes two numbers, as in 'optim.betas=[0.9,0.98]'")

    def unused(self) -> Unused:
        if self.decay == "none":
            return {"decay_from": "with optim.decay=none"}
        if self.warmup_steps and self.decay == "inverse_sqrt":
            return {"decay_from": "with optim.decay=inverse_sqrt, which starts at optim.warmup_steps"}
        if not self.warmup_steps and self.decay_from < self.warmup:
            return {"decay_from": f"below optim.warmup={self.warmup:g}, where the decay then starts"}
        return {}


@dataclass(frozen=True)
class TrainSettings:
    max_epochs: PositiveInt | None = described(None, "budget in passes over the corpus")
    max_steps: PositiveInt | None = described(None, "budget in steps")
    max_minutes: PositiveFloat | None = described(None, "budget in minutes")
    batch_tokens: PositiveInt | None = described(
        None, "tokens in a batch on each device", not_with("global_batch_tokens")
    )
    global_batch_tokens: PositiveInt | None = described(None, "tokens in a batch over all devices")
    batch_scale: PositiveFloat = described(
        1.0, "factor on the batch that follows from the corpus", not_with("global_batch_tokens", "batch_tokens")
    )
    accumulate: PositiveInt = described(1, "batches in a step")
    max_length: PositiveInt = described(256, "most subwords in a training sentence")
    label_smoothing: Rate = described(0.1, "probability that is spread over the vocabulary")
    objective: Literal["likelihood", "ocd"] = described("likelihood", "likelihood, or optimal completion distillation")
    # The rest is likelihood. Without it a model learns to repeat its tokens.
    ocd_weight: Proportion = described(0.2, "share of OCD in the loss", only_with("objective=ocd"))
    scheduled_sampling: Rate = described(0.0, "final share of its own predictions that the decoder reads")
    rdrop: NonNegativeFloat = described(0.0, "weight of R-Drop's loss between two passes, such as 5")
    losses: list[str] = described([], "losses to add, from installed plug-ins")
    loss_weights: list[PositiveFloat] | None = described(None, "a weight for each of those", only_with("losses"))
    freeze: list[Part] = described([], "parts that keep their weights, of encoder, decoder and embeddings")
    guided_alignment: NonNegativeFloat = described(0.0, "first weight of the loss that teaches word links")
    start_from_counts: Rate = described(
        0.0, "share of the first embeddings that comes from counts", not_with("init", why="whose embeddings are kept")
    )
    copy_examples: Rate = described(0.0, "share of the copied rare words that are replaced by new ones")
    sampled_vocab: PositiveInt | None = described(None, "subwords that a step scores, beyond its target tokens")
    average: Rate = described(0.05, "share of the steps over which saved weights are averaged")
    valid_every: PositiveInt | None = described(None, "steps between validations")
    # Greedy BLEU on 1,000 sentences is too noisy to rank the late checkpoints of a run.
    best_by: Literal["bleu", "chrf", "loss"] = described("loss", "measure that chooses the best model")
    patience: NonNegativeInt = described(5, "validations without gain before stopping; 0 for never")
    log_every: PositiveInt = described(50, "steps between lines of metrics.jsonl")
    save_minutes: PositiveFloat = described(2.0, "minutes between checkpoints")
    keep_checkpoints: PositiveInt = described(2, "checkpoints to keep")
    temperature: Annotated[float, Range(1, 100, "from 1 to 100")] = described(
        5.0, "above 1, more weight for small directions", only_with("data.directions")
    )
    glancing: Rate = described(0.5, "reference tokens that mask-predict sees, for each wrong guess")
    dropout_growth: NonNegativeFloat | None = described(
        None, "dropout in epoch 1; times the root of the epoch, up to 0.25", not_with("model.dropout")
    )
    matches: bool | None = described(None, "learn to repair near matches; by default if the corpus has many")

    def __post_init__(self) -> None:
        if set(self.freeze) == set(get_args(Part)):
            raise UserError("train.freeze names every part, so nothing would be trained; leave one out")
        if self.losses and self.loss_weights and len(self.loss_weights) != len(self.losses):
            raise UserError(f"train.loss_weights needs one weight for each of the {len(self.losses)} train.losses")

    @property
    def has_budget(self) -> bool:
        return bool(self.max_epochs or self.max_steps or self.max_minutes)

    def unused(self) -> Unused:
        if self.objective != "ocd" or self.ocd_weight < 1:
            return {}
        names = ("label_smoothing", "scheduled_sampling", "guided_alignment", "sampled_vocab", "rdrop", "losses")
        return dict.fromkeys(names, "with train.ocd_weight=1")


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
    init: str | None = described(None, "model to fine-tune")
    init_rate: PositiveFloat = described(0.3, "share of optim.lr in fine-tuning", only_with("init"))
    init_epochs: NonNegativeFloat = described(
        0.0, "epochs that it has had on this corpus, for the dropout", only_with("init"), not_with("model.dropout")
    )
    replay: NonNegativeFloat = described(0.0, "weight of that model's corpus in the new one")
    seed: NonNegativeInt = described(1, "seed of the training")
    device: str = described("auto", "auto, cpu, cuda, cuda:N or mps")
    devices: PositiveInt = described(1, "processes, each on a GPU if there are GPUs")
    compile: bool = described(False, "use torch.compile")
    precision: Precision = described("auto", "floating-point type")
    threads: PositiveInt | None = described(None, "CPU threads; by default all cores")
    teacher: list[str] | None = described(None, "model or ensemble whose translations are the targets")
    teacher_search: Literal["beam", "greedy"] = described("beam", "search of the teacher", only_with("teacher"))

    def needs_links(self) -> bool:
        """Return whether training needs the word alignment of its corpus."""
        return bool(self.train.guided_alignment or self.train.copy_examples or self.starts_from_links())

    def starts_from_links(self) -> bool:
        """Return whether the model takes a lexicon or its first embeddings from the word alignment."""
        return not self.init and bool(self.model.lexical_share or self.train.start_from_counts)

    def unused(self) -> Unused:
        """Return the settings that the architecture rules out."""
        unused = in_group("model", self.model.unused())
        if isinstance(self.model, ModelSettings) and (self.model.architecture, self.model.attention) == ("rnn", "none"):
            unused["train.guided_alignment"] = "with model.attention=none"
        if self.model.architecture == "mask_predict":
            names = [f"train.{name}" for name in ("objective", "ocd_weight", "scheduled_sampling")]
            unused |= dict.fromkeys(names, "on a mask-predict model, which does not write from left to right")
        else:
            unused["train.glancing"] = "without model=mask_predict"
        return unused
