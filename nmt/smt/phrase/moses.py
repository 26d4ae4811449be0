"""Formats a phrase table as the text of Moses's phrase table and lexicalised reordering table."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nmt.base.jit import Ints
from nmt.smt.phrase.table import FIRST_ORIENTATION, ListedTable

# Moses takes these characters for markup. An & is escaped only where it could be mistaken for one of the escapes.
_MARKUP = re.compile(r"[|\[\]]|&(?=#(?:124|91|93|38);)")


def moses_lines(
    table: ListedTable, source_words: Ints, source_vocabulary: Sequence[str], target_vocabulary: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """Yield, for each pair, its line of the phrase table and its line of the reordering table.

    `source_words` is the source side of the training corpus. Each vocabulary lists the words in the order of their ids.
    """
    source_vocabulary = escape_words(source_vocabulary)
    target_vocabulary = escape_words(target_vocabulary)
    for pairs in table.all_pairs():
        all_probs = np.exp(pairs.scores.astype(float)).tolist()
        for pair, ((start, end), probs) in enumerate(zip(pairs.spans.tolist(), all_probs, strict=True)):
            source = " ".join(source_vocabulary[word] for word in source_words[start:end].tolist())
            target = " ".join(target_vocabulary[word] for word in pairs.target(pair))
            alignment = format_links(pairs.pair_links(pair))
            yield (
                f"{source} ||| {target} ||| {_format_probs(probs[:FIRST_ORIENTATION])} ||| {alignment}",
                f"{source} ||| {target} ||| {_format_probs(probs[FIRST_ORIENTATION:])}",
            )


def escape_words(words: Iterable[str]) -> list[str]:
    return [_MARKUP.sub(lambda match: f"&#{ord(match[0])};", word) for word in words]


def format_links(links: Iterable[tuple[int, int]]) -> str:
    return " ".join(f"{i}-{j}" for i, j in links)


def _format_probs(probs: Sequence[float]) -> str:
    return " ".join(f"{prob:.6g}" for prob in probs)
