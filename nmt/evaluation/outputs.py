"""The input of a comparison: each system's translations, and what is known about how it made them."""

from dataclasses import dataclass, field
from typing import Any

from nmt.evaluation.overlap import Overlap


@dataclass(frozen=True)
class Costs:
    """What a system costs to train, store and run. An unknown cost is None, as for a plain file of translations."""

    parameters: float | None = None
    megabytes: float | None = None
    training_seconds: float | None = None
    sentences_per_second: float | None = None


@dataclass(frozen=True)
class Output:
    """The translations of the test set from one run or one file, with the facts that the report shows about them."""

    path: str
    translations: list[str]
    costs: Costs = Costs()
    curve: list[tuple[float, float]] = field(default_factory=list)  # A point is (training seconds, validation BLEU).
    translate_command: str | None = None  # A model has one, which translates as it has done here.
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
