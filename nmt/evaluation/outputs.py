"""The input of a comparison: each system's translations, and what is known about how it made them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from nmt.evaluation.overlap import Overlap


class AttentionMatrix(Protocol):
    """The attention of a neural model. `weights` has a row for each target token and a column for each source token."""

    @property
    def source(self) -> Sequence[str]: ...

    @property
    def target(self) -> Sequence[str]: ...

    @property
    def weights(self) -> Sequence[Sequence[float]]: ...


class TranslatedPhrase(Protocol):
    """A source phrase and its translation. `start` is the position of the phrase in the source sentence."""

    @property
    def source(self) -> str: ...

    @property
    def target(self) -> str: ...

    @property
    def start(self) -> int: ...


@dataclass(frozen=True)
class Costs:
    """What a system costs to train, store and run. An unknown cost is None, as for a plain file of translations."""

    parameters: float | None = None
    megabytes: float | None = None
    training_seconds: float | None = None
    sentences_per_second: float | None = None


@dataclass(frozen=True)
class Sample:
    """The attention or the phrase segmentation behind one translation, for the report to draw."""

    sentence: int  # This is an index into the test set.
    attention: AttentionMatrix | None = None
    segments: tuple[TranslatedPhrase, ...] = ()  # They are in the order of the target.


@dataclass(frozen=True)
class Output:
    """The translations of the test set from one run or one file, with the facts that the report shows about them."""

    path: str
    translations: list[str]
    costs: Costs = Costs()
    curve: list[tuple[float, float]] = field(default_factory=list)  # A point is (training seconds, validation BLEU).
    samples: list[Sample] = field(default_factory=list)
    overlap: Overlap | None = None  # A file of translations has none.
    command: str | None = None  # This command trains the run again.
    versions: dict[str, str] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    pretrained: str | None = None  # This names the published model that the system is, or was fine-tuned from.


@dataclass(frozen=True)
class SystemOutputs:
    """The outputs of one system, which come from runs that differ only in their seed.

    `settings` holds the settings in which this system differs from the others.
    """

    name: str
    outputs: list[Output]
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def overlap(self) -> Overlap:
        return Overlap.of_any([output.overlap for output in self.outputs])
