"""The searches of a language model. Its server searches, and gives one translation."""

from nmt.translation.searches import Searches
from nmt.translation.settings import SearchSettings


class _WithoutCandidates(Searches):
    """Minimum Bayes risk would have nothing to choose from."""

    @property
    def names(self) -> list[str]:
        return list(self.settings)

    def missing(self, search: SearchSettings) -> str | None:
        return None if search.name in self.settings else search.name


# Both do the same. They are what other commands ask for by default.
LLM_SEARCHES = _WithoutCandidates("a language model", {"beam": (), "greedy": ()})
