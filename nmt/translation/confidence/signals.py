"""What is known about a translation without its reference. Nothing here runs the model.

The names are keys of stored calibrations. A change to the meaning of one needs a new `FORMAT_VERSION` of those.
"""

import math

import regex

from nmt.base.text import UNSPACED_SCRIPTS
from nmt.translation.hypothesis import Finished
from nmt.translation.known_words import KnownWords
from nmt.translation.sentence import Sentence

Signals = dict[str, float]

_WORD = regex.compile(rf"[{UNSPACED_SCRIPTS}]|(?:(?![{UNSPACED_SCRIPTS}])[\p{{L}}\p{{M}}])++")


def signals_of(sentence: Sentence, finished: Finished, known: KnownWords) -> Signals:
    return {"score": finished.hypothesis.score, "length": math.log1p(len(sentence.source))}


def unknown_words(text: str, known: KnownWords) -> list[bool]:
    """Return for each word whether the model's training text lacks it."""
    return [known.is_unseen(word) for word in _WORD.findall(text)]
