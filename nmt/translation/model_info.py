"""What a model of any kind records about the text that it was trained on."""

from dataclasses import dataclass, field
from pathlib import Path

ANY_LANGUAGE = "*"  # A pretrained model that does not list its languages has this as its only choice.
NO_LANGUAGE = "?"  # One whose prompt is not known has this. It translates only after fine-tuning.


@dataclass(frozen=True)
class Habits:
    """How the training pairs are translated. The defaults describe ordinary text, and a model that records none."""

    has_letters: bool = True  # Most sources have letters.
    paragraph_share: float = 0.0  # This share of the sources has several sentences.
    copies_numbers: bool = True
    copies_names: bool = True
    adds_full_stops: bool = False  # Most targets end in a full stop that their source lacks.
    abbreviations: str | None = None  # The full stops after these words end no sentence. "0" stands for any number.
    apostrophe: str | None = None  # the usual one in the sources


@dataclass(frozen=True)
class Origin:
    """The pretrained model that a model is, or that it was fine-tuned from."""

    name: str  # This is its name on the Hugging Face hub, or the absolute path of its folder.
    revision: str  # This is its commit on the hub, or a hash of the folder's files.
    weight_bytes: int

    @property
    def pinned_name(self) -> str:
        """What follows `hf:` to name this very revision. A folder has no other."""
        return self.name if Path(self.name).is_absolute() else f"{self.name}@{self.revision}"


@dataclass(frozen=True)
class ModelInfo:
    src_lang: str
    tgt_lang: str
    bleu_tokenize: str  # This is empty for a model that has met no references.
    longest_source: int  # This is counted in characters.
    habits: Habits = Habits()
    # A multilingual model lists its directions, and the fields above are those of the first.
    directions: list["ModelInfo"] = field(default_factory=list, hash=False)
    has_default_direction: bool = False  # The first direction is taken if the user chooses none.
    # A pretrained model lists its own codes of languages instead. Any of its sources goes with any of its targets.
    source_choices: list[str] = field(default_factory=list, hash=False)
    target_choices: list[str] = field(default_factory=list, hash=False)
    origin: Origin | None = None

    @property
    def offers_choice(self) -> bool:
        """Whether `src_lang` and `tgt_lang` choose the model's direction."""
        return bool(self.directions or self.target_choices)

    @property
    def is_reference(self) -> bool:
        """Whether this is a pretrained model as it was published, before any direction is chosen."""
        return bool(self.target_choices)

    @property
    def target_languages(self) -> list[str]:
        return list(dict.fromkeys(info.tgt_lang for info in self.directions or [self]))
