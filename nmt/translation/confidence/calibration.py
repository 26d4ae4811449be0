"""The regression from a translation's signals to its chrF, and the file that keeps it in a model folder."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from nmt.base.errors import UserError
from nmt.base.manifest import read_manifest, write_manifest
from nmt.base.settings import changed_settings
from nmt.base.unused import Unused
from nmt.translation.confidence.signals import Signals
from nmt.translation.directions import direction_of
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings

CALIBRATION_FILE = "calibration.json"
FORMAT_VERSION = 1
# The regression is to log(chrF + OFFSET), which tells the bad translations apart better than the good ones.
OFFSET = 40.0
_HIGHEST = 99  # Only an approved translation is certain.

# These say how widely a search looks, or what it shows. They leave the meaning of its scores as it is.
_HARMLESS_SETTINGS = frozenset(
    {"align", "batch_tokens", "seed", "beam_size", "lookahead", "coverage", "spelling", "repetition"}
    | {"stack_size", "pop_limit", "threshold", "options"}
)
# These look for the highest score as beam search does, and take its calibration unless they have their own.
_LIKE_BEAM = ("greedy", "stack", "astar")


class Weight(NamedTuple):
    """The weight of a signal, which counts only within the range that calibration has met."""

    weight: float
    low: float
    high: float


class Scope(NamedTuple):
    """What a calibration holds for."""

    direction: str | None  # None in a model that has only one
    search: dict[str, Any]  # the settings that matter and are not the default

    @classmethod
    def of(cls, info: ModelInfo | None, search: SearchSettings, unused: Unused) -> "Scope":
        changed = changed_settings(asdict(search), asdict(SearchSettings()))
        names = (name for name in changed if name not in _HARMLESS_SETTINGS and f"search.{name}" not in unused)
        return cls(str(direction_of(info)) if info else None, {name: changed[name] for name in names})


@dataclass(frozen=True)
class Calibration:
    """A log-linear model of sentence chrF, with figures about the lines that it was fitted to.

    `correlation` is Pearson's r of confidence and chrF, by cross-validation. `unknown_share` is the share of the source
    words that the training text lacks.
    """

    lines: int
    correlation: float
    mean_chrf: float
    unknown_share: float
    intercept: float
    weights: dict[str, Weight]

    def confidence(self, signals: Signals) -> int:
        exponent = self.intercept + sum(
            weight * min(high, max(low, signals.get(name, 0.0))) for name, (weight, low, high) in self.weights.items()
        )
        return max(0, round(math.exp(min(math.log(_HIGHEST + OFFSET), exponent)) - OFFSET))


@dataclass(frozen=True)
class Calibrations:
    """All that a model folder has. An ensemble has no `folder`, nor has a model that is only referred to by name."""

    folder: Path | None = None
    has_directions: bool = False
    entries: Sequence[tuple[Scope, Calibration]] = ()
    is_damaged: bool = False

    @classmethod
    def open(cls, folder: Path, info: ModelInfo) -> "Calibrations":
        """Read a model's file. One that is missing or cannot be read must not keep the model from translating."""
        if info.is_reference:
            return cls()
        try:
            stored = read_manifest(folder / CALIBRATION_FILE)
            is_current = stored["format_version"] == FORMAT_VERSION
            return cls(folder, bool(info.directions), list(map(_entry, stored["calibrations"])) if is_current else ())
        except FileNotFoundError:
            return cls(folder, bool(info.directions))
        except (UserError, OSError, KeyError, TypeError, ValueError, AttributeError):
            return cls(folder, bool(info.directions), is_damaged=True)

    def scope_of(self, info: ModelInfo, search: SearchSettings, unused: Unused) -> Scope:
        return Scope.of(info if self.has_directions else None, search, unused)

    def find(self, scope: Scope) -> Calibration | None:
        as_beam = {name: value for name, value in scope.search.items() if name != "name" or value not in _LIKE_BEAM}
        scopes = (scope, scope._replace(search=as_beam))
        return next((calibration for wanted in scopes for own, calibration in self.entries if own == wanted), None)

    def save_with(self, new: Sequence[tuple[Scope, Calibration]]) -> None:
        """Store more calibrations. Each replaces any that has its scope."""
        assert self.folder is not None
        kept = [entry for entry in self.entries if all(entry[0] != scope for scope, _ in new)]
        stored = [scope._asdict() | asdict(calibration) for scope, calibration in [*kept, *new]]
        write_manifest(self.folder / CALIBRATION_FILE, {"calibrations": stored}, FORMAT_VERSION)


def _entry(stored: dict[str, Any]) -> tuple[Scope, Calibration]:
    figures = (float(stored[name]) for name in ("correlation", "mean_chrf", "unknown_share", "intercept"))
    correlation, mean_chrf, unknown_share, intercept = figures
    weights = {name: Weight(*map(float, values)) for name, values in stored["weights"].items()}
    calibration = Calibration(int(stored["lines"]), correlation, mean_chrf, unknown_share, intercept, weights)
    return Scope(stored["direction"], stored["search"]), calibration
