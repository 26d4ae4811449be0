"""The settings of phrase-based and hierarchical systems. Importing this module does not import Numba."""

from dataclasses import dataclass, field, fields
from typing import Annotated, Literal, get_args

from nmt.base.errors import UserError
from nmt.base.settings import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    Proportion,
    Range,
    described,
    not_with,
    only_with,
)
from nmt.base.unused import Unused

# The most words in a phrase. With this limit, the links inside a phrase pair fit one 64-bit integer.
MAX_PHRASE = 7
# The most n-gram models in one system. Four of them are lm, class_lm, osm and class_osm.
MAX_SEQUENCE_MODELS = 8
MAX_EXTRA_LANGUAGE_MODELS = MAX_SEQUENCE_MODELS - 4

Aligner = Literal["ibm1", "ibm2", "hmm", "fertility", "ibm3", "ibm4", "ibm5"]
Symmetrization = Literal[
    "posterior", "forward", "backward", "intersection", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and"
]
FeatureGroup = Literal[
    "direct",
    "inverse",
    "lexical",
    "rarity",
    "unaligned",
    "counts",
    "distortion",
    "reordering",
    "lm",
    "class_lm",
    "osm",
    "class_osm",
]
# A chart decoder does not build its translation from left to right, which an operation sequence model needs.
OSM_GROUPS = ("osm", "class_osm")
_EXTRACTED = not_with("table=suffix_array", why="which counts phrases of any length as it translates")


@dataclass(frozen=True)
class WordSettings:
    """The settings of tokenisation and truecasing."""

    tokenize: Literal["auto", "always", "never"] = described(
        "auto", "split off punctuation; auto unless that is done already"
    )
    truecase: bool = described(
        True,
        "give a sentence's first word its usual case",
        not_with("tokenize=never", why="which leaves the text as it is"),
    )


@dataclass(frozen=True)
class AlignSettings:
    """The settings of word alignment."""

    aligner: Aligner = described("hmm", "last alignment model")
    iterations: PositiveInt | None = described(None, "iterations of that model")
    agreement: bool = described(True, "train both directions to agree")
    prior: NonNegativeFloat = described(0.0, "sparse Dirichlet prior, such as 0.01")
    prefix: PositiveInt | None = described(5, "letters kept of each word; null for all")
    symmetrize: Symmetrization = described("grow-diag-final-and", "how the two directions are merged")
    threshold: Proportion = described(0.5, "least posterior of a link", only_with("symmetrize=posterior"))

    def uses_seed(self) -> bool:
        """Return whether the links depend on the seed. Only the fertility model draws random numbers."""
        return self.aligner == "fertility"


@dataclass(frozen=True)
class LmSettings:
    """The settings of the language models over words. Each file of `text` and `arpa` adds one model."""

    order: PositiveInt = described(5, "longest n-gram of the language model")
    text: list[str] = described([], "text in the target language, for more language models")
    arpa: list[str] = described([], "more language models, as ARPA files")
    encoding: str | None = described(None, "encoding of those files", only_with("text", "arpa"))

    def __post_init__(self) -> None:
        if len(self.text) + len(self.arpa) > MAX_EXTRA_LANGUAGE_MODELS:
            raise UserError(
                f"lm.text and lm.arpa take {MAX_EXTRA_LANGUAGE_MODELS} files in all; join some of the texts"
            )


@dataclass(frozen=True)
class LogLinearSettings:
    """The settings that choose the features of the log-linear model and the size of its phrases."""

    name: str = "phrase"
    architecture: str = "phrase"
    max_phrase: Annotated[int, Range(1, MAX_PHRASE, f"from 1 to {MAX_PHRASE}")] = described(
        MAX_PHRASE, "most words in a phrase", _EXTRACTED
    )
    features: list[FeatureGroup] = described(list(get_args(FeatureGroup)), "groups of features to use")
    without: list[FeatureGroup] = described([], "groups to leave out of those")
    classes: Annotated[int, Range(2, 1000, "from 2 to 1000")] = described(100, "word classes to learn")
    # `pruning.py` says what this measures.
    prune: NonNegativeFloat = described(0.15, "least expected count of what is kept; 0 keeps all")

    def uses(self, group: str) -> bool:
        """Return whether the model has this group of features."""
        return group in self.features and group not in self.without

    def uses_classes(self) -> bool:
        """Return whether any feature needs word classes."""
        return self.uses("class_lm") or self.uses("class_osm")


@dataclass(frozen=True)
class PhraseModelSettings(LogLinearSettings):
    architecture: Literal["phrase"] = "phrase"
    table: Literal["extracted", "suffix_array"] = described(
        "extracted", "a stored table, or phrases found during translation"
    )
    estimate: Literal["count", "em"] = described("count", "how phrases get their probabilities", _EXTRACTED)


@dataclass(frozen=True)
class HieroModelSettings(LogLinearSettings):
    name: str = "hiero"
    architecture: Literal["hiero"] = "hiero"
    features: list[FeatureGroup] = field(
        default_factory=lambda: [group for group in get_args(FeatureGroup) if group not in OSM_GROUPS]
    )

    def __post_init__(self) -> None:
        if any(map(self.uses, OSM_GROUPS)):
            raise UserError("a hierarchical model has no osm or class_osm; leave them out of model.features")


@dataclass(frozen=True)
class TuneSettings:
    """The settings of the search for feature weights."""

    method: Literal["mira", "mert", "likelihood", "none"] = described("mira", "how the weights are tuned")
    start: Literal["usual", "uniform"] = described("usual", "first weights")
    iterations: PositiveInt = described(8, "rounds of tuning", not_with("method=none"))
    nbest: PositiveInt = described(100, "translations of each sentence in a round", not_with("method=none"))
    restarts: NonNegativeInt = described(3, "random starts of MERT in a round", only_with("method=mert"))
    max_sentences: PositiveInt = described(2000, "most validation sentences to tune on")

    def uses_seed(self) -> bool:
        """Return whether the weights depend on the seed. MIRA shuffles sentences, and MERT restarts at random."""
        return self.method == "mira" or (self.method == "mert" and self.restarts > 0)


@dataclass(frozen=True)
class StatisticalSettings:
    """The settings for training that phrase-based and hierarchical systems share."""

    model: LogLinearSettings = field(default_factory=LogLinearSettings)
    words: WordSettings = WordSettings()
    align: AlignSettings = AlignSettings()
    lm: LmSettings = field(default_factory=LmSettings)
    tune: TuneSettings = TuneSettings()
    seed: NonNegativeInt = 1
    threads: PositiveInt | None = None
    verbose: bool = described(False, "also log perplexities and counts of n-grams")

    def unused(self) -> Unused:
        unused = {} if self.model.uses_classes() else {"model.classes": "without the class_lm or class_osm feature"}
        if not self.model.uses("lm"):
            unused |= {f"lm.{setting.name}": "without the lm feature" for setting in fields(LmSettings)}
        if not self.align.uses_seed() and not self.tune.uses_seed():
            tuning = "tune.restarts=0" if self.tune.method == "mert" else f"tune.method={self.tune.method}"
            unused["seed"] = f"with align.aligner={self.align.aligner} and {tuning}, which draw no random numbers"
        return unused


@dataclass(frozen=True)
class PhraseSettings(StatisticalSettings):
    """All the settings for training a phrase-based system."""

    model: PhraseModelSettings = field(default_factory=PhraseModelSettings)
    init: str | None = described(None, "model with a suffix array, to add the pairs to")

    def unused(self) -> Unused:
        if not self.init:
            return super().unused()
        kept_groups = ("words", "lm", "tune")
        names = [f"{group}.{setting.name}" for group in kept_groups for setting in fields(getattr(self, group))]
        names.remove("tune.max_sentences")  # It limits the text of the validation BLEU.
        unused = dict.fromkeys(names, "with init=, which keeps that model's words, language models and weights")
        if not self.align.uses_seed():
            unused["seed"] = f"with init= and align.aligner={self.align.aligner}, which draw no random numbers"
        return unused


@dataclass(frozen=True)
class HieroSettings(StatisticalSettings):
    """All the settings for training a hierarchical system."""

    model: HieroModelSettings = field(default_factory=HieroModelSettings)
