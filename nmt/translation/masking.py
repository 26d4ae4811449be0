"""Replaces terms with numbers before translation, and puts them back afterwards."""

import re
from collections.abc import Sequence
from itertools import count, pairwise

from nmt.base.text import normalize_spaces
from nmt.translation.memory.matches import MatchedText, matches_of
from nmt.translation.terms import Term

# A mask is the smallest number from this one on that the sentence and its terms do not already contain.
FIRST_MASK = 14


class MaskedSource:
    """A source sentence in which some terms are replaced by numbers, because models copy numbers but garble URLs.

    `source` is the masked sentence, and `masks` maps each of these numbers, or masks, to its term.
    """

    def __init__(self, sentence: str, terms: Sequence[Term]) -> None:
        all_text = " ".join([sentence, *(term.targets[0] for term in terms)])
        free_masks = (str(number) for number in count(FIRST_MASK) if str(number) not in all_text)
        # An atom that is read as a number keeps it, since the words around it agree with that number.
        self.masks = {term.targets[0] if _is_number(term, sentence) else next(free_masks): term for term in terms}
        self._original = sentence
        # Going from right to left keeps the offsets of the remaining terms valid.
        for mask, term in reversed(self.masks.items()):
            before = sentence[: term.start]
            after = sentence[term.end :]
            if before[-1:].isalnum():
                before += " "
            if after[:1].isalnum():
                after = " " + after
            sentence = before + mask + after
        matches = matches_of(self._original)
        self.source = MatchedText(sentence, matches) if matches else sentence

    def restore(self, text: str, as_source: bool = False) -> str:
        """Replace the first occurrence of each mask in `text` with its term's translation, and delete any repeats.

        If `as_source` is true, `text` is a part of the masked source, and the term's source text is put back instead.
        """
        if not self.masks:
            return text
        unrestored = dict(self.masks)

        def replace_number(match: re.Match[str]) -> str:
            number = match[0]
            if number not in self.masks:
                # A model that rarely saw numbers may also say a part of a mask.
                is_debris = number not in self._original and any(number in mask for mask in self.masks)
                return "" if is_debris else number
            if number not in unrestored:
                return ""
            term = unrestored.pop(number)
            return self._original[term.start : term.end] if as_source else term.targets[0]

        return normalize_spaces(re.sub(r"\d+", replace_number, text))

    def spans(self, text: str, as_source: bool = False) -> list[range]:
        """Return, for each word of `text`, the positions of the words that it becomes in the restored text."""
        words = text.split(" ")
        boundaries = []
        for end in range(len(words) + 1):
            prefix = self.restore(" ".join(words[:end]), as_source)
            boundaries.append(len(prefix.split(" ")) if prefix else 0)
        return [range(start, end) for start, end in pairwise(boundaries)]


def _is_number(term: Term, sentence: str) -> bool:
    return term.verbatim and re.findall(r"\d+", sentence).count(term.targets[0]) == 1
