"""Which pairs are left out of training, and why."""

from collections import Counter
from collections.abc import Iterable, Iterator

from nmt.base.text import tidy
from nmt.corpus.pairs import Pair
from nmt.corpus.settings import DataSettings


def clean(pairs: Iterable[Pair], data: DataSettings, dropped: Counter[str]) -> Iterator[Pair]:
    """The usable pairs, tidied. The others are counted in `dropped` by reason."""
    for source, target in pairs:
        source, target = tidy(source), tidy(target)
        if not source or not target:
            dropped["an empty side"] += 1
        elif max(len(source), len(target)) > data.max_chars:
            dropped[f"longer than data.max_chars={data.max_chars}"] += 1
        elif length_ratio(source, target) > data.max_ratio:
            dropped[f"length ratio above data.max_ratio={data.max_ratio:g}"] += 1
        else:
            yield source, target


def length_ratio(a: str, b: str) -> float:
    """Longer over shorter side.

    Length is the mean of characters and UTF-8 bytes: characters alone make Chinese too short, bytes
    alone make Thai too long. Ten more on each side spare short pairs such as "No." and its paraphrase.
    """
    sizes = [(len(text) + len(text.encode())) / 2 + 10 for text in (a, b)]
    return max(sizes) / min(sizes)
