"""Warnings about settings that the user gave and that cannot apply. The command still runs.

A setting says when it is read, where it is declared (`only_with`, `not_with`). What those cannot say goes into a method
`unused` of its dataclass. The reads are not traced, since the warning must come before the work and give a reason.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields, is_dataclass
from typing import Any

from nmt.base.logs import log
from nmt.base.settings import Condition, flatten, format_value

# Maps a setting's dotted name to the end of the sentence "NAME has no effect ...", such as "without init=".
Unused = dict[str, str]


def warn_unused(given: Iterable[str], unused: Mapping[str, str]) -> None:
    """Log one warning for each setting in `given` that is unused."""
    for name in dict.fromkeys(given):
        if name in unused:
            log.warning(f"{name} has no effect {unused[name]}")


def unused_in(settings: Any, values: Mapping[str, Any] | None = None, prefix: str = "") -> Unused:
    """Return the fields of a settings dataclass, and of its groups, that other settings make useless.

    If the dataclass is a part of a larger tree, `values` has all of that by dotted name, and `prefix` is its place.
    """
    values = values or flatten(asdict(settings), prefix)
    unused: Unused = {}
    for field in fields(settings):
        name = prefix + field.name
        if is_dataclass(group := getattr(settings, field.name)):
            unused |= unused_in(group, values, f"{name}.")
        for condition in field.metadata.get("conditions", ()):
            if reason := _why_unmet(condition, values, prefix):
                unused.setdefault(name, reason)
    if hasattr(settings, "unused"):
        unused |= {prefix + name: reason for name, reason in settings.unused().items()}
    return unused


def _why_unmet(condition: Condition, values: Mapping[str, Any], prefix: str) -> str | None:
    missing = []
    for other in condition.others:
        name, _, wanted = other.partition("=")
        name = prefix + name if prefix + name in values else name
        value = values.get(name)
        if value not in (None, []) and wanted in ("", format_value(value)):
            reason = f"with {name}={format_value(value)}{condition.why and ', '}{condition.why}"
            return None if condition.is_needed else reason
        missing.append(f"{name}={wanted}")
    return f"without {' or '.join(missing)}" if condition.is_needed else None


def unused_by_all(declarations: Sequence[Mapping[str, str]]) -> Unused:
    """Return the settings that none of several components uses, each with all the different reasons."""
    if not declarations:
        return {}
    unused = {}
    for name in declarations[0]:
        if all(name in declaration for declaration in declarations):
            reasons = dict.fromkeys(declaration[name] for declaration in declarations)
            unused[name] = ", nor ".join(reasons)
    return unused


def in_group(group: str, unused: Mapping[str, str]) -> Unused:
    """Return `unused` with each name as the user spells it inside a group of settings, such as `optim.lr`."""
    return {f"{group}.{name}": reason for name, reason in unused.items()}
