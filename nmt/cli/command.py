"""What passes between a command's module and the launcher."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from nmt.base.settings import flatten, unflatten
from nmt.workflows.comparing.experiment import UserPresets

# This maps the dotted name of each setting to its type.
SettingTypes = dict[str, Any]


@dataclass(frozen=True)
class Invocation:
    """The settings of one invocation of a command, or of one job of a sweep."""

    values: dict[str, Any]  # These are all the settings, nested, with the defaults and presets filled in.
    given: list[str]  # These are the dotted names of the settings that the user typed, or set in a file of their own.
    presets: UserPresets | None = None
    job: str | None = None  # In a sweep, this has the overrides that set the job apart.
    cleared: Sequence[str] = ()  # These were typed as null.

    def given_values(self) -> dict[str, Any]:
        """Return only what differs from the defaults or was typed, as a caller from Python would pass it."""
        return unflatten({name: value for name, value in flatten(self.values).items() if name in self.given})


@dataclass(frozen=True)
class Command:
    name: str  # This is also the name of its file in configs/.
    run: Callable[[Invocation], float | None]
    settings: type | None  # This dataclass is known to the configs as schema/NAME.
    groups: tuple[str, ...] = ()  # These are Hydra's config groups. With "model", it takes every setting of training.
    # For settings that its config does not list: it returns the overrides as Hydra should see them, and more types.
    extra_settings: Callable[[list[str]], tuple[list[str], SettingTypes]] | None = None
