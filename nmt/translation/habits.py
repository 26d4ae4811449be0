"""Measures the habits of a corpus, so that a translation is never mended against what its model has been taught.

A corpus may spell numbers out, restore punctuation, or adapt every rare word, as one of two close languages does.
"""

from collections import Counter
from collections.abc import Sequence

from rapidfuzz.distance import Indel

from nmt.base.sentences import find_abbreviations, sentence_starts
from nmt.corpus.units import Pair
from nmt.translation.known_words import SPELT_WORD
from nmt.translation.mending.numbers import NUMBER, digits_of
from nmt.translation.model_info import Habits
from nmt.translation.typography import APOSTROPHE

SAMPLE_CHARACTERS = 1_000_000
# With fewer examples than this, the corpus is taken to be ordinary.
_FEWEST_EXAMPLES = 50
_LEAST_SIMILARITY = 0.7
# Of the rare words whose translation is spelt alike, and of all rare words, at least these shares are exact copies.
_LEAST_COPIES_AMONG_SIMILAR = 1 / 3
_LEAST_COPIES_AMONG_RARE = 0.01


def measure_habits(pairs: Sequence[Pair], src_lang: str) -> Habits:
    """Return the habits of a sample of the training pairs."""
    numbers_copied = [
        digits_of(number) in digits_of(target) for source, target in pairs for number in NUMBER.findall(source)
    ]
    abbreviations = find_abbreviations([source for source, _ in pairs])
    apostrophes = Counter(mark for source, _ in pairs for mark in APOSTROPHE.findall(source))
    paragraphs = sum(bool(sentence_starts(source, src_lang, abbreviations)) for source, _ in pairs)
    return Habits(
        has_letters=_is_usual([any(map(str.isalpha, source)) for source, _ in pairs]),
        paragraph_share=round(paragraphs / len(pairs), 3),
        copies_numbers=len(numbers_copied) < _FEWEST_EXAMPLES or _is_usual(numbers_copied),
        copies_names=_copies_names(pairs),
        adds_full_stops=_is_usual([source[-1:].isalnum() and target.endswith(".") for source, target in pairs]),
        abbreviations=abbreviations,
        apostrophe=max(apostrophes, key=apostrophes.__getitem__, default=None),
    )


def _is_usual(cases: Sequence[bool]) -> bool:
    return 2 * sum(cases) > len(cases)


def _copies_names(pairs: Sequence[Pair]) -> bool:
    word_lists = [(SPELT_WORD.findall(source.lower()), SPELT_WORD.findall(target.lower())) for source, target in pairs]
    counts = Counter(word for source_words, _ in word_lists for word in source_words)
    similarities = []
    for source_words, target_words in word_lists:
        for word in source_words:
            if counts[word] == 1 and target_words:
                similarities.append(max(Indel.normalized_similarity(word, other) for other in target_words))
    if len(similarities) < _FEWEST_EXAMPLES:
        return True
    copies = similarities.count(1)
    similar = sum(similarity >= _LEAST_SIMILARITY for similarity in similarities)
    return copies >= max(_LEAST_COPIES_AMONG_SIMILAR * similar, _LEAST_COPIES_AMONG_RARE * len(similarities))
