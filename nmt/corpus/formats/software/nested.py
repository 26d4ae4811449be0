"""Gives the nested values of JSON and YAML their keys, and finds the plurals and the root language among them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.corpus.formats.software.entries import CATEGORIES, LONGEST_GROUP_KEY, Entry, PluralForm

# i18next has `files_one` and `place_ordinal_one`, and Rails has `one` within `files`.
_PLURAL_NAME = re.compile(rf"(.*_)?({'|'.join(CATEGORIES)})", re.DOTALL)
_COUNT = re.compile(r"\{\W{0,3}count\b", re.IGNORECASE)


class Leaf(NamedTuple):
    """A string, whose entry has no key yet, and has a `form` wherever its name ends like that of a plural form."""

    path: tuple[str, ...]
    entry: Entry


def with_keys(leaves: Sequence[Leaf]) -> Iterator[Entry]:
    """Yield the entries with their keys. Only those of a plural keep their `form`."""
    groups: dict[tuple[tuple[str, ...], str], dict[str, Entry]] = defaultdict(dict)
    names = [_PLURAL_NAME.fullmatch(path[-1]) if path and entry.form else None for path, entry in leaves]
    for (path, entry), name in zip(leaves, names, strict=True):
        if name:
            groups[path[:-1], name[1] or ""][name[2]] = entry
    # A lone "other" is more often a choice in a list, as in `gender_other`.
    plurals = {
        group
        for group, forms in groups.items()
        if "other" in forms and ("one" in forms or _COUNT.search(forms["other"].text))
    }
    for (path, entry), name in zip(leaves, names, strict=True):
        parents = [part[:LONGEST_GROUP_KEY] for part in path[:-1]]
        if name and entry.form and (path[:-1], name[1] or "") in plurals:
            stem = name[1] or ""
            form = entry.form._replace(category=name[2], is_ordinal=stem.endswith("_ordinal_"))
            yield entry._replace(key=".".join([*parents, stem]), form=form)
        else:
            yield entry._replace(key=".".join([*parents, *path[-1:]]), form=None)


def member_form(written_key: str, start: int, separator: str, tail: str) -> PluralForm | None:
    """Return how to put another form before a member, if its key ends in a category."""
    match = re.fullmatch(rf"""(.*)({"|".join(CATEGORIES)})(["']?)""", written_key, re.DOTALL)
    return PluralForm(match[2], start, match[1], match[3] + separator, tail) if match else None


def without_root(name: str, leaves: Sequence[Leaf], roots: Sequence[Entry]) -> list[Leaf]:
    """Return the leaves of a file whose top keys are these languages, as if it had none."""
    languages = list(dict.fromkeys(root.text for root in roots))
    if len(languages) > 1:
        raise UserError(f"{name} has both {languages[0]} and {languages[1]}; give each language a file of its own")
    return [Leaf(path[1:], entry) for path, entry in leaves]
