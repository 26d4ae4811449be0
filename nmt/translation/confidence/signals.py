"""What is known about a translation without its reference. Nothing here runs the model.

An n-best list, the probabilities of single tokens and coverage would each add only 0.01 or 0.02 to the mean correlation
with chrF, so searches need not keep them. The names are keys of stored calibrations, and a change to the meaning of one
needs a new `FORMAT_VERSION` of those.
"""

import math
from collections.abc import Iterable

import regex

from nmt.base.text import UNSPACED_SCRIPTS
from nmt.segments.spans import text_of
from nmt.translation.hypothesis import Finished, Hypothesis
from nmt.translation.known_words import SPELT_WORD, KnownWords
from nmt.translation.sentence import Sentence

Signals = dict[str, float]

# In a script without spaces, a character stands in for a word.
_WORD = regex.compile(
    rf"(?V1)[\p{{Katakana}}ー]++|[{UNSPACED_SCRIPTS}]\p{{M}}*+|[[\p{{L}}\p{{M}}]--[{UNSPACED_SCRIPTS}]]++"
)
_ADDED_CHARACTERS = 5  # These keep the ratios of a very short text from being wild.
_MOST_RARITY = 6.0
_COMPARED_CHARACTERS = 2000


def signals_of(sentence: Sentence, finished: Finished, known: KnownWords) -> Signals:
    hypothesis, segment = finished
    source, target = text_of(sentence.segment), text_of(segment)
    source_words, target_words = _WORD.findall(sentence.source), _WORD.findall(target)
    rarities = [_rarity(word, known) for word in source_words]
    unknown = [word for word, rarity in zip(source_words, rarities, strict=True) if _is_unknown(word, rarity, known)]
    in_source = set(map(str.lower, source_words))
    copied = [word for word in target_words if word.lower() in in_source]
    made_up = [word for word in SPELT_WORD.findall(target) if word.lower() not in in_source and known.is_unseen(word)]
    ratio = math.log((len(target) + _ADDED_CHARACTERS) / (len(source) + _ADDED_CHARACTERS))
    signals = {
        "length": math.log1p(len(source)),
        "shortness": 1 / max(1, len(source_words)),
        "length_ratio": ratio,
        "squared_length_ratio": ratio**2,
        "source_word_length": _mean(map(len, source_words)),
        "target_word_length": _mean(map(len, target_words)),
        "capitals": _mean(word[0].isupper() for word in source_words[1:]),
        "rarity": _mean(math.log(min(rarity, _MOST_RARITY) - 0.99) for rarity in rarities if 1 <= rarity < math.inf),
        "unknown": _share(unknown, source_words),
        "copied": _share(copied, target_words),
        "made_up": _share(made_up, target_words),
        "likeness": _similarity(source.lower(), target.lower()),
        "is_copy": float(source == target),
        **_of_scores(hypothesis, len(target) + _ADDED_CHARACTERS),
    }
    if hypothesis.origin == "repaired":
        match = sentence.matches[0].without_markup()
        agreement = _similarity(match.target, target)
        signals |= {
            "has_match": 1.0,
            "match": match.similarity,
            "match_in_characters": _similarity(match.source, sentence.source),
            "agreement_with_match": agreement,
            "weighted_agreement_with_match": agreement * match.similarity,
        }
    return signals


def unknown_words(text: str, known: KnownWords) -> list[bool]:
    """Return for each word whether the model's training text lacks it."""
    return [_is_unknown(word, _rarity(word, known), known) for word in _WORD.findall(text)]


def _of_scores(hypothesis: Hypothesis, characters: int) -> Signals:
    """Features are sums over the translation, and a score without them is a network's log-probability per token."""
    if hypothesis.features:
        per_character = {f"feature_{name}": value / characters for name, value in hypothesis.features.items()}
        return per_character | {"score": hypothesis.score}
    return {"score": hypothesis.score, "probability": math.exp(min(0.0, hypothesis.score))}


def _rarity(word: str, known: KnownWords) -> float:
    lower = word.lower()
    return known.rarity(word) if word == lower else min(known.rarity(word), known.rarity(lower))


def _is_unknown(word: str, rarity: float, known: KnownWords) -> bool:
    if math.isinf(rarity):
        return known.usual_form(word) is None
    return bool(SPELT_WORD.match(word)) and known.is_unseen(word)


def _similarity(first: str, second: str) -> float:
    from rapidfuzz.distance import Indel  # `import nmt` must not wait for it.

    return Indel.normalized_similarity(first[:_COMPARED_CHARACTERS], second[:_COMPARED_CHARACTERS])


def _share(some: list[str], words: list[str]) -> float:
    """chrF counts characters, so a long word weighs more."""
    return sum(map(len, some)) / max(1, sum(map(len, words)))


def _mean(values: Iterable[float]) -> float:
    listed = list(values)
    return sum(listed) / max(1, len(listed))
