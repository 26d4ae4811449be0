"""The plan of a run: the value of every setting, and where each came from. `run.json` stores it."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from nmt.base.settings import Choices, Origin, is_open
from nmt.base.unused import Unused
from nmt.corpus.settings import DataSettings
from nmt.runs.settings import RunSettings

# This maps each setting that names files to the checksums of those files.
Checksums = dict[str, list[str]]

_CHOSEN: tuple[Origin, ...] = ("corpus", "device", "shape", "earlier model")


@dataclass(frozen=True)
class RunPlan:
    """A draft has what is known before the corpus is read. Once it is complete, nothing is left to be chosen."""

    settings: RunSettings
    origins: Mapping[str, Origin]  # by dotted name, without those of the presets
    typed: Mapping[str, Any]  # the preset and the user's values, as they were before anything overruled or filled them
    checksums: Checksums = field(default_factory=dict)
    is_complete: bool = False
    unused: Unused = field(default_factory=dict)  # what the run will not read; not stored

    def origin(self, name: str) -> Origin:
        return self.origins.get(name, "preset")

    def was_typed(self, name: str) -> bool:
        return self.origin(name) == "typed"

    def was_chosen(self, name: str) -> bool:
        """Return whether nmt has worked the value out, so that the same command would give it again."""
        return self.origin(name) in _CHOSEN

    def follows_from_others(self, name: str) -> bool:
        """Return whether a rule has filled the open value in from the corpus or the model, whatever the device."""
        return self.origin(name) in ("corpus", "shape")

    def with_values(self, changes: Mapping[str, Any], origin: Origin, dropped: Collection[str] = ()) -> "RunPlan":
        """Return the plan with these values, by their dotted names. One that the user had typed so stays typed."""
        before = self.settings.flat()
        names = [name for name, value in changes.items() if not (self.was_typed(name) and before[name] == value)]
        origins = {**self.origins, **dict.fromkeys(names, origin)}
        return replace(self, settings=self.settings.with_values(changes, dropped), origins=origins)

    def with_choices(self, choices: Choices) -> "RunPlan":
        """Return the plan with the choices for those of its settings that are open."""
        values = self.settings.flat()
        taken = {name: choice for name, choice in choices.items() if is_open(values[name]) and choice.value is not None}
        settings = self.settings.with_values({name: choice.value for name, choice in taken.items()})
        origins = {**self.origins, **{name: choice.origin for name, choice in taken.items()}}
        return replace(self, settings=settings, origins=origins)

    def with_data(self, data: DataSettings, origin: Origin) -> "RunPlan":
        """Return the plan with these data settings. `origin` is that of those which were open."""
        before = asdict(self.settings.data)
        filled = [f"data.{name}" for name, value in asdict(data).items() if before[name] is None and value is not None]
        origins = {**self.origins, **dict.fromkeys(filled, origin)}
        return replace(self, settings=replace(self.settings, data=data), origins=origins)
