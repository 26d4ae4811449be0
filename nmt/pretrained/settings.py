"""The settings of fine-tuning a pretrained model. Importing this module does not import torch.

A setting that is left at None is chosen when the run is planned, by the rules in `recipe.py`.
"""

from dataclasses import asdict, dataclass, replace
from typing import Literal

from nmt.base.errors import UserError
from nmt.base.settings import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    Rate,
    build_settings,
    described,
    not_with,
    only_with,
)
from nmt.base.unused import Unused, in_group
from nmt.neural.search.searches import NEURAL_SEARCHES
from nmt.neural.settings import OptimSettings, TrainSettings
from nmt.translation.settings import Precision

PRETRAINED_KIND = "pretrained"  # This is also the name of its architecture and of its preset.
EXPORTED_KIND = "pretrained_ctranslate2"

ONLY_FROM_SCRATCH = (
    *("objective", "ocd_weight", "scheduled_sampling", "guided_alignment", "start_from_counts", "copy_examples"),
    *("sampled_vocab", "temperature", "glancing", "dropout_growth", "matches"),
)

# These are the searches of a neural model, which alone has a lexicon, a shortlist and a list of words.
PRETRAINED_SEARCHES = replace(
    NEURAL_SEARCHES,
    model_description="a pretrained model",
    settings={
        name: set(used) - {"shortlist", "coverage", "spelling", "repetition"}
        for name, used in NEURAL_SEARCHES.settings.items()
    },
)


@dataclass(frozen=True)
class PretrainedModelSettings:
    name: str = PRETRAINED_KIND
    architecture: str = PRETRAINED_KIND
    dropout: Rate | None = None


@dataclass(frozen=True)
class AdamSettings:
    """The optimiser is always AdamW, with which such models were trained. These are as in `OptimSettings`."""

    lr: PositiveFloat | None = None
    weight_decay: NonNegativeFloat = 0.0
    clip_norm: NonNegativeFloat = 1.0
    betas: list[Rate] = described([0.9, 0.98], "")
    eps: PositiveFloat = 1e-8
    warmup: Rate = described(0.05, "", not_with("warmup_steps"))
    warmup_steps: PositiveInt | None = None
    decay_from: Rate = 0.3
    decay: Literal["linear", "cosine", "inverse_sqrt", "none"] = "linear"

    def __post_init__(self) -> None:
        self.as_adamw()  # This checks them.

    def as_adamw(self) -> OptimSettings:
        return build_settings(OptimSettings, asdict(self) | {"name": "adamw"})


@dataclass(frozen=True)
class PretrainedSettings:
    model: PretrainedModelSettings = PretrainedModelSettings()
    optim: AdamSettings = AdamSettings()
    train: TrainSettings = TrainSettings(label_smoothing=0.0, best_by="chrf")
    init: str | None = None
    lora_rank: PositiveInt | None = described(None, "train only adapters of this rank, in far less memory")
    # These are as in `NeuralSettings`, which also has their words for `--help`.
    init_rate: PositiveFloat = 1.0
    init_epochs: NonNegativeFloat = described(0.0, "", not_with("model.dropout"))
    replay: NonNegativeFloat = 0.0
    seed: NonNegativeInt = 1
    device: str = "auto"
    devices: PositiveInt = 1
    precision: Precision = "auto"
    threads: PositiveInt | None = None
    teacher: list[str] | None = None
    teacher_search: Literal["beam", "greedy"] = described("beam", "", only_with("teacher"))

    def __post_init__(self) -> None:
        if {"encoder", "decoder"} <= set(self.train.freeze):
            raise UserError("a pretrained model's embeddings are always frozen; leave a part out of train.freeze")

    def unused(self) -> Unused:
        from_scratch = dict.fromkeys(ONLY_FROM_SCRATCH, "on a pretrained model")
        return in_group("optim", self.optim.as_adamw().unused()) | in_group("train", from_scratch)
