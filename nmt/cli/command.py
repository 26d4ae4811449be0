"""What a command module hands to the launcher."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Command:
    name: str  # also of its file in configs/
    schemas: dict[str, type]  # its settings dataclasses, which configs know as schema/NAME
    groups: tuple[str, ...]
    run: Callable[[dict[str, Any]], float | None]
    # For settings that its config does not list: from the overrides, to them as Hydra should see them, and their types.
    open_settings: Callable[[list[str]], tuple[list[str], dict[str, Any]]] | None = None
