"""The searches of phrase-based and hierarchical models, and the settings that each of them reads."""

from nmt.translation.searches import Searches

_PHRASE = ("align", "backoff", "options", "distortion_limit")

PHRASE_SEARCHES = Searches(
    "a phrase-based model",
    {
        "beam": (*_PHRASE, "stack_size", "threshold", "pop_limit"),
        "stack": (*_PHRASE, "stack_size", "threshold"),
        # A* first runs the beam search, for a lower bound and as a fallback.
        "astar": (*_PHRASE, "stack_size", "threshold", "pop_limit"),
        "greedy": (*_PHRASE, "threshold"),
    },
)

_HIERO = ("align", "backoff", "options", "max_span", "threshold", "pop_limit")

HIERO_SEARCHES = Searches("a hierarchical model", {"beam": (*_HIERO, "stack_size"), "greedy": _HIERO})
