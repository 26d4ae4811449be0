"""Reads and writes n-gram models in the ARPA text format, which SRILM and KenLM use.

An ARPA file holds logarithms to base 10, while `NgramModel` holds natural logarithms.
"""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nmt.base.errors import UserError
from nmt.base.jit import Ints
from nmt.corpus.lines import read_lines
from nmt.smt.lm.ngrams import NgramModel, find_nodes
from nmt.smt.sentences import RESERVED, Vocabulary
from nmt.smt.words import split_at_spaces

# A word of the text that is spelt like a reserved word gets one more backslash before it in the file.
_LOOKS_RESERVED = re.compile(r"\\*(?:<unk>|</?s>)")
# A reserved word that the file does not list, such as <unk>, gets this log10 probability.
_UNLISTED_LOG_PROB = -10.0


class _Section(NamedTuple):
    """The n-grams of one order, as the file lists them."""

    tokens: "array[int]"  # The tokens of all the n-grams lie end to end.
    values: "array[float]"  # Each n-gram has a log-probability and then a back-off weight.


def arpa_lines(model: NgramModel, vocabulary: Vocabulary) -> Iterator[str]:
    """Yield the lines of the model's ARPA file, without their line ends."""
    words = [*RESERVED, *map(_escape, vocabulary.words()[len(RESERVED) :])]
    yield "\\data\\"
    for order, count in enumerate(np.diff(model.starts), 1):
        yield f"ngram {order}={count}"

    # These describe the previous order: the text of each n-gram, and the node of the first one.
    context_texts = [""]
    first_context = 0
    for order in range(1, model.order + 1):
        nodes = model.nodes_of_order(order)
        contexts, tokens = np.divmod(model.keys[nodes], model.vocabulary_size)
        separator = " " if order > 1 else ""
        texts = [
            f"{context_texts[context - first_context]}{separator}{words[token]}"
            for context, token in zip(contexts.tolist(), tokens.tolist(), strict=True)
        ]
        context_texts = texts
        first_context = nodes.start

        yield f"\n\\{order}-grams:"
        log_probs = (model.log_probs[nodes] / math.log(10)).tolist()
        backoffs = (model.backoffs[nodes] / math.log(10)).tolist()
        for text, log_prob, backoff in zip(texts, log_probs, backoffs, strict=True):
            if order < model.order:
                yield f"{log_prob:.7g}\t{text}\t{backoff:.7g}"
            else:
                yield f"{log_prob:.7g}\t{text}"
    yield "\n\\end\\"


def read_arpa(path: str, encoding: str | None = None) -> tuple[NgramModel, Vocabulary]:
    """Read a plain or compressed ARPA file. `encoding` is the value of the setting `lm.encoding`."""
    vocabulary, sections = _parse(read_lines(path, encoding, "lm.encoding"), path)
    vocabulary_size = len(vocabulary)
    keys = np.arange(-1, vocabulary_size)
    starts = [1, 1 + vocabulary_size]
    values = np.zeros((1 + vocabulary_size, 2))  # [node, (log-probability, back-off weight)]
    values[1:, 0] = _UNLISTED_LOG_PROB
    for order, section in enumerate(sections, 1):
        ngrams = np.array(section.tokens, np.int64).reshape(-1, order)
        section_values = np.array(section.values).reshape(-1, 2)
        if order == 1:
            values[1 + ngrams[:, 0]] = section_values
            continue
        contexts: Ints = np.zeros(len(ngrams), np.int64)
        for tokens in ngrams.T[:-1]:
            contexts = find_nodes(keys, contexts * vocabulary_size + tokens)
            if (contexts < 0).any():
                raise UserError(f"{path} has {order}-grams whose first words are not listed; write it again unpruned")
        new_keys, first_rows = np.unique(contexts * vocabulary_size + ngrams[:, -1], return_index=True)
        keys = np.append(keys, new_keys)
        values = np.concatenate([values, section_values[first_rows]])
        starts.append(len(keys))
    log_probs, backoffs = (values.clip(-99).T * math.log(10)).astype(np.float32, order="C")
    return NgramModel(keys, log_probs, backoffs, np.array(starts)), vocabulary


def _parse(lines: Iterable[str], path: str) -> tuple[Vocabulary, list[_Section]]:
    """Return the vocabulary of an ARPA file and its section of each order. `path` names the file in errors."""
    vocabulary = Vocabulary()
    ids = {word: token for token, word in enumerate(RESERVED)}
    sections: list[_Section] = []
    for line_number, line in enumerate(lines, 1):
        fields = split_at_spaces(line)
        order = len(sections)
        if fields == ["\\end\\"] and sections:
            return vocabulary, sections
        if fields == [f"\\{order + 1}-grams:"]:
            sections.append(_Section(array("i"), array("d")))
        elif fields and sections:
            try:
                # The back-off weight is optional, and the sum of an empty list is its default of 0.
                log_prob, *backoff = map(float, fields[:1] + fields[1 + order :])
                if order == 1 and fields[1] not in ids:
                    ids[fields[1]] = vocabulary.add([_unescape(fields[1])])[0]
                sections[-1].tokens.extend([ids[fields[k]] for k in range(1, 1 + order)])
                sections[-1].values.extend([log_prob, sum(backoff)])
            except (ValueError, IndexError, KeyError):
                raise UserError(
                    f"{path} line {line_number} is not a log-probability, {order} known words and a back-off; check it"
                ) from None
    raise UserError(f"{path} is not a whole ARPA file; give the text form of the model, up to its \\end\\")


def _escape(word: str) -> str:
    return f"\\{word}" if _LOOKS_RESERVED.fullmatch(word) else word


def _unescape(word: str) -> str:
    return word[1:] if _LOOKS_RESERVED.fullmatch(word) else word
