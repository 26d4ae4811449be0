"""All the settings of one training run. Only workflows take this whole tree."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from nmt.base.settings import Choices, build_settings, described, field_names, flatten, merge, unflatten
from nmt.base.unused import Unused
from nmt.corpus.settings import DataSettings
from nmt.translation.family import TrainableFamily
from nmt.translation.settings import DecodingSettings, LlmSettings

# These may change when a run is resumed, in every family. Files are compared by their content instead.
_CHANGEABLE_DATA_SETTINGS = ("name", "builtin", "train", "valid", "test", "extra", "test_set", "dir", "url")
_CHANGEABLE_SETTINGS = (
    *("out", "trackers", *(f"data.{name}" for name in _CHANGEABLE_DATA_SETTINGS)),
    *(f"llm.{name}" for name in field_names(LlmSettings)),  # What words its answers is in the teacher's checksums.
)


@dataclass(frozen=True)
class CommonSettings:
    """The settings that a run of any family has."""

    data: DataSettings = DataSettings()
    out: str | None = described(None, "folder of the run")
    trackers: list[Literal["wandb", "mlflow"]] = described([], "services that also get the curves")
    llm: LlmSettings = LlmSettings()


class Repeat(NamedTuple):
    """What a run takes from the one that `from=` names, besides the settings that were typed for that."""

    run: str
    chosen: Choices  # values that rules have given that run
    chosen_by_part: dict[str, Choices]
    checksums: dict[str, list[str]]  # of the files that must not have changed since, by their settings
    keeps_corpus: bool  # The prepared corpus is taken over, so its files are not needed.


@dataclass(frozen=True)
class RunSettings:
    family: TrainableFamily[Any]
    family_settings: Any
    data: DataSettings
    out: str | None
    # A model that is made of others passes these on to them. They have dotted names.
    for_parts: Mapping[str, Any] = field(default_factory=dict)
    # These are the dotted names of the settings that the user gave, whether or not they differ from the defaults.
    given: tuple[str, ...] = ()
    # These were given but are not in `family_settings`, because they belong to another family or architecture.
    set_aside: Unused = field(default_factory=dict)
    trackers: Sequence[str] = ()
    # Runs that must share one split all keep what these models have seen out of it. They are not stored.
    shared_ancestors: tuple[str, ...] = ()
    repeats: Repeat | None = None
    llm: LlmSettings = LlmSettings()

    @classmethod
    def build(cls, family: TrainableFamily[Any], values: Mapping[str, Any]) -> "RunSettings":
        """Return the checked settings for nested values that all belong to `family` or to its parts."""
        common_names = field_names(CommonSettings)
        common = build_settings(CommonSettings, {key: values[key] for key in common_names if key in values})
        family_values = {key: value for key, value in values.items() if key not in common_names}
        for_parts = {}
        if family.parts:
            names = flatten(asdict(family.build_settings({})))
            flat = flatten(family_values)
            for_parts = {name: value for name, value in flat.items() if name not in names}
            family_values = unflatten({name: value for name, value in flat.items() if name in names})
        family_settings = family.build_settings(family_values)
        return cls(
            family, family_settings, common.data, common.out, for_parts, trackers=common.trackers, llm=common.llm
        )

    @property
    def folder(self) -> Path:
        return Path(self.out or f"runs/{self.data.name}-{self.family_settings.model.name}").expanduser()

    # Not every family has the next four settings.

    @property
    def init(self) -> str | None:
        return getattr(self.family_settings, "init", None)

    @property
    def replay(self) -> float:
        return getattr(self.family_settings, "replay", 0.0)

    @property
    def teachers(self) -> list[str]:
        return getattr(self.family_settings, "teacher", None) or []

    @property
    def hardware(self) -> DecodingSettings:
        """The device, the threads and the server, for other models that the run uses."""
        device = getattr(self.family_settings, "device", "auto")
        return DecodingSettings(device, threads=self.family_settings.threads, llm=self.llm)

    def nested(self) -> dict[str, Any]:
        """Return the values as nested dicts, which is how a run folder stores them."""
        return merge(asdict(self.family_settings), unflatten(self.for_parts)) | {
            "data": asdict(self.data),
            "out": self.out,
            "trackers": list(self.trackers),
            "llm": asdict(self.llm),
        }

    def flat(self) -> dict[str, Any]:
        """Return the values by their dotted names."""
        return dict(self._flat)

    @cached_property
    def _flat(self) -> dict[str, Any]:
        return flatten(self.nested())

    def get(self, name: str) -> Any:
        """Return the value of a setting by its dotted name, or None if this family has no such setting."""
        return self._flat.get(name)

    def with_values(self, changes: Mapping[str, Any], dropped: Collection[str] = ()) -> "RunSettings":
        """Return these settings with some values changed, and without others, by their dotted names."""
        kept = {name: value for name, value in self.flat().items() if name not in dropped}
        changed = RunSettings.build(self.family, unflatten(kept | dict(changes)))
        stored = ("family_settings", "data", "out", "for_parts", "trackers", "llm")
        return replace(self, **{name: getattr(changed, name) for name in stored})

    def fixed_on_resume(self) -> dict[str, Any]:
        """Return the settings that must stay the same when the run is resumed, by their dotted names."""
        changeable = {*_CHANGEABLE_SETTINGS, *self.family.changeable_on_resume}
        return {name: value for name, value in self.flat().items() if name not in changeable}

    def behind_result(self) -> dict[str, Any]:
        """Return the settings that are fixed on resuming, and those that may change but still move the result."""
        values = self.flat()
        return self.fixed_on_resume() | {name: values[name] for name in ("precision", "devices") if name in values}
