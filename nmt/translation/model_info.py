"""What a model of any kind records about the text that it was trained on."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Habits:
    """How the training pairs are translated. The defaults describe ordinary text, and a model that records none."""

    has_letters: bool = True  # Most sources have letters.
    paragraph_share: float = 0.0  # This share of the sources has several sentences.
    copies_numbers: bool = True
    copies_names: bool = True
    adds_full_stops: bool = False  # Most targets end in a full stop that their source lacks.


@dataclass(frozen=True)
class ModelInfo:
    src_lang: str
    tgt_lang: str
    bleu_tokenize: str
    longest_source: int  # This is counted in characters.
    habits: Habits = Habits()
    # A multilingual model lists its directions, and the fields above are those of the first.
    directions: list["ModelInfo"] = field(default_factory=list, hash=False)
    has_default_direction: bool = False  # The first direction is taken if the user chooses none.

    @property
    def target_languages(self) -> list[str]:
        return list(dict.fromkeys(info.tgt_lang for info in self.directions or [self]))
