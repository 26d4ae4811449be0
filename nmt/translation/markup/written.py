"""Checks the work of a model that has learnt from tagged text, and so translates best with the tags in place."""

from collections import Counter

from nmt.translation.edits import apply_edits
from nmt.translation.markup.plain_text import take_out
from nmt.translation.markup.tags import Tag, find_tags


def with_tags_of_source(source: str, translation: str) -> tuple[str, str] | None:
    """Return the translation with the exact tags of its source, and without any. Return None if its tags are amiss."""
    source_tags = find_tags(source)
    tags = find_tags(translation)
    if _skeleton(tags) != _skeleton(source_tags):
        return None
    plain = take_out(translation, tags, None).text
    plain_source = take_out(source, source_tags, None).text
    if any(plain.count(character) > plain_source.count(character) for character in "<>="):
        return None

    # A tag that the model has copied exactly may have changed places with another of its name.
    unused = Counter(source[tag.start : tag.end] for tag in source_tags)
    altered = []
    for tag in tags:
        text = translation[tag.start : tag.end]
        if unused[text] > 0:
            unused[text] -= 1
        else:
            altered.append(tag)
    edits = []
    for tag in altered:
        texts = (source[other.start : other.end] for other in source_tags if other[2:] == tag[2:])
        text = next(text for text in texts if unused[text] > 0)
        unused[text] -= 1
        edits.append((tag.start, tag.end, text))
    return apply_edits(translation, edits), plain


def _skeleton(tags: list[Tag]) -> list[tuple[str, str]]:
    return [(tag.role, tag.name) for tag in tags]
