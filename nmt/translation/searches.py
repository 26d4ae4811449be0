"""The searches that a kind of model offers, and the settings that each of them reads."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from nmt.base.errors import UserError
from nmt.base.settings import field_names
from nmt.base.unused import Unused, in_group
from nmt.translation.settings import SearchSettings

# `Translator` itself reads these, whatever the kind of model.
_COMMON_SETTINGS = frozenset({"name", "protect", "split_sentences"})
_MBR_SETTINGS = frozenset({"candidates", "pool"})


@dataclass(frozen=True)
class Searches:
    """A family's declaration, from which its refusals and warnings are derived.

    `settings` maps the name of each search to the settings that it reads. Minimum Bayes risk is not listed, because
    `Translator` offers it for every model.
    """

    model_description: str  # For example, "a neural model".
    settings: Mapping[str, Collection[str]]
    # This adds the settings that only the value of another setting makes useless, and may correct a reason.
    special_cases: Callable[[SearchSettings], Unused] = lambda _: {}

    @property
    def names(self) -> list[str]:
        return [*self.settings, "mbr"]

    def missing(self, search: SearchSettings) -> str | None:
        """Return the name of the search that `search` needs, if that is not offered."""
        needed = search.candidate_search(1) if search.name == "mbr" else search
        return None if needed.name in self.settings else needed.name

    def require(self, search: SearchSettings) -> None:
        """Refuse a search that is not offered."""
        if name := self.missing(search):
            choices = ", ".join(self.names)
            raise UserError(f"search={name} is not offered for {self.model_description}; choose from {choices}")

    def unused(self, search: SearchSettings) -> Unused:
        """Return the settings that `search` does not read. A search that is not offered is left to `require`."""
        if self.missing(search):
            return {}
        used = self._used_by(search)
        names = [name for name in field_names(SearchSettings) if name not in used]
        return in_group("search", {name: self._reason(name, search) for name in names} | self.special_cases(search))

    def _used_by(self, search: SearchSettings) -> frozenset[str]:
        if search.name != "mbr":
            return _COMMON_SETTINGS.union(self.settings[search.name])
        # The number of candidates takes the place of the beam size.
        return (self._used_by(search.candidate_search(1)) - {"beam_size"}) | _MBR_SETTINGS

    def _reason(self, name: str, search: SearchSettings) -> str:
        users = ["mbr"] if name in _MBR_SETTINGS else [key for key, used in self.settings.items() if name in used]
        if not users:
            return f"on {self.model_description}"
        chosen = f"search=mbr search.pool={search.pool}" if search.name == "mbr" else f"search={search.name}"
        return f"with {chosen}; it is for search={' or '.join(users)}"
