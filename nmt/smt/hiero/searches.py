"""The searches of hierarchical models, and the settings that each of them reads."""

from nmt.translation.searches import Searches

_ALL = ("align", "options", "max_span", "threshold", "pop_limit")

HIERO_SEARCHES = Searches("a hierarchical model", {"beam": (*_ALL, "stack_size"), "greedy": _ALL})
