"""What the workflows need to know about a kind of model. `nmt/families.py` lists the kinds.

The module that defines a family must be quick to import, so its methods import torch or Numba only when called.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeVar

from nmt.base.errors import UserError
from nmt.base.settings import Choices
from nmt.base.unused import Unused
from nmt.translation.model_info import ModelInfo
from nmt.translation.searches import Searches
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import Link

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

Settings = TypeVar("Settings")
Result = TypeVar("Result")
ExportPrecision = Literal["fp32", "int8"]

# It takes the source and the target sentences of a corpus as lists of words, and yields the links of each pair.
WordAligner = Callable[[Iterable[Sequence[str]], Iterable[Sequence[str]]], Iterable[list[Link]]]


class Exporter(NamedTuple):
    """Writes a model in another toolkit's format."""

    write: Callable[[Path, Path, ExportPrecision], None]  # It takes the model folder and an empty output folder.
    models: str  # These are the models that the format is for, such as "Transformers".
    preset: str  # This preset trains such a model.
    uses_precision: bool = False


class Cost(NamedTuple):
    """What training a model is expected to take on this machine, once its run has been prepared."""

    seconds: float
    seconds_per_sentence: float  # to translate, with the default search
    memory_gb: float
    parameters: int | None = None


class Family(ABC):
    """A kind of model that can be loaded from a folder."""

    kind: str  # This is stored in the model's manifest.
    description: str  # For example, "a neural model".

    # A model that is made of others keeps them in these subfolders. They are loaded first.
    parts: tuple[str, ...] = ()
    # A model that has no searches of its own offers those of its first part.
    searches: Searches | None = None
    # These are the fields of DecodingSettings that it reads, besides those that its parts read.
    decoding_settings: tuple[str, ...] = ()
    scores_pairs = False
    # A copy of a checkpoint that is only to translate leaves these files out.
    training_only_files: tuple[str, ...] = ()

    @abstractmethod
    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        """Open the model in `folder`."""

    def ensemble_loader(self) -> Callable[[Sequence[Path], DecodingSettings], Translator] | None:
        """Return the function that opens several models as one ensemble, if the family has ensembles."""
        return None

    def exporters(self) -> Mapping[str, Exporter]:
        """Return the formats of `nmt export` by name."""
        return {}


class TrainableFamily(Family, Generic[Settings]):
    """A kind of model that `nmt train` makes.

    Its settings are a dataclass with `seed`, `threads` and a group `model` that has `name` and `architecture`.
    The tuples below hold dotted names of settings.

    If it has `parts`, each is named after its kind, and `model.PART` is a preset or a trained model of that kind. The
    parts take the settings that this family lacks. They are trained first, and `train` finds them in `best/PART`.
    """

    # These are the values of `model.architecture` that are built in.
    architectures: tuple[str, ...]
    # These may change when a run is resumed. Those that name files are compared by content instead.
    changeable_on_resume: tuple[str, ...] = ()
    # These name text in the target language, so a model of the reverse direction does not take them.
    target_text_settings: tuple[str, ...] = ()
    # With `init=`, these are the ones that trained that model, unless the user gives them.
    inherited_from_init: tuple[str, ...] = ()
    # With this, `init=` adds the training pairs to a model of this family, and nothing is trained.
    init_adds = False
    # `init=` may also be a model of these architectures of another family.
    starts_from: tuple[str, ...] = ()
    # It has no shape or vocabulary of its own. So it needs `init=`, and a model of its kind there chooses its preset.
    only_fine_tunes = False
    is_multilingual = False  # It takes `data.directions`.
    # These settings of other families are not passed on to the parts. Each has its reason.
    withheld_from_parts: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def build_settings(self, values: Mapping[str, Any]) -> Settings:
        """Return the checked settings for nested values. What is left out has its default."""

    def unused_settings(self, settings: Settings) -> Unused:
        """Return the settings that the model's class, its files or the hardware make useless."""
        return {}

    def foreign_settings(self, settings: Settings) -> list[str]:
        """Return the settings that this family has only for its other models. `--help` leaves them out."""
        return []

    @abstractmethod
    def input_files(self, settings: Settings) -> dict[str, list[str]]:
        """Return the files that training reads besides the corpus, by the setting that names them."""

    def prepare(
        self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path, align_words: WordAligner
    ) -> Choices:
        """Derive from the corpus what the run folder lacks, and return values for the settings that are open."""
        return {}

    @abstractmethod
    def train(self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> dict[str, float]:
        """Train or resume in the prepared run folder. Return the run's figures, with "valid_bleu" and "seconds"."""

    def estimate(self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> Cost:
        """Do a little of what `train` would do in a prepared folder, which is then thrown away, and scale it up."""
        raise NotImplementedError

    def estimate_combining(self, corpus: "PreparedCorpus", parts: Sequence[Cost]) -> Cost:
        """Return the cost of `train` in a family with `parts`, which has this method in place of `estimate`."""
        raise NotImplementedError

    def check_machine(self, settings: Settings) -> None:
        """Refuse a missing device or plug-in. This is called before the corpus is prepared, which can take long."""
        return

    def choose_size(self, settings: Settings, corpus: "PreparedCorpus") -> dict[str, Any]:
        """Return the settings, by their dotted names, that would suit this corpus, the device and the budget."""
        return {}

    def run_under_launcher(self, main_process: Callable[[], Result]) -> Result:
        """Under torchrun, call the function in the first process while the others help, and give all its result."""
        raise UserError(f"{self.description} trains in one process, on threads; run it without torchrun")

    def average(self, checkpoints: Sequence[Path], folder: Path) -> None:
        """Store the mean of a run's checkpoints as a model. A family that keeps checkpoints overrides this."""
        raise NotImplementedError

    def obstacle_to_adding(self, folder: Path) -> str | None:
        """Return why the model in `folder` takes no additions, or None. A family with `init_adds` overrides this."""
        raise NotImplementedError

    def plugins(self) -> list[str]:
        """Return the names of the architectures that other installed packages add, without importing them."""
        return []

    def plugin_preset(self, name: str) -> dict[str, Any]:
        """Return the nested values that `model=NAME` stands for, where NAME is one of `plugins`."""
        raise KeyError(name)
