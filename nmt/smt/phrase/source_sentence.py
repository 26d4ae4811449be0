"""Turns a source sentence into the word ids that a decoder reads, and says how its unknown words are copied."""

from collections.abc import Container, Iterable, Sequence

from nmt.base.jit import Ints
from nmt.smt.language import Language
from nmt.smt.sentences import UNKNOWN
from nmt.smt.words import JOINER, are_joined, token_size, tokenize
from nmt.translation.masking import MaskedSource
from nmt.translation.word_alignment import Link, to_word_links, word_indices

# The decoder sees a group of tokens as one source word. A group is one token, or several unknown tokens that are
# written with no space between them. The latter must be copied to the output in one piece.
TokenGroup = list[str]


class SourceSentence:
    """A sentence as a decoder sees it.

    The mask for a term is treated as an unknown word, so it is copied to the output. The n-gram models score the
    translation of the term in its place, which `forced_targets` holds by position.
    """

    def __init__(self, mask: MaskedSource, languages: tuple[Language, Language]) -> None:
        self.mask = mask
        self._source, self._target = languages
        self.groups = _group_tokens(mask.source, mask.masks, self._source)
        self.words = self._source.vocabulary.look_up(group[0] for group in self.groups)
        self.forced_targets: dict[int, Ints] = {}
        for position, group in enumerate(self.groups):
            if term := mask.masks.get(group[0].strip(JOINER)):
                self.words[position] = UNKNOWN
                target_tokens = self._target.tokenizer.split(term.targets[0])
                self.forced_targets[position] = self._target.vocabulary.look_up(target_tokens)

    def tokens(self, start: int, end: int) -> list[str]:
        """Return the tokens of a span."""
        return [token for group in self.groups[start:end] for token in group]

    def copy(self, position: int) -> list[str]:
        """Return a source word in the tokenisation of the target side."""
        tokens = self.groups[position]
        if self._source.tokenizer.tokenizes == self._target.tokenizer.tokenizes:
            return tokens
        text = self._source.tokenizer.join(tokens, starts_sentence=False)
        return tokenize(text) if self._target.tokenizer.tokenizes else [text]

    def source_text(self, tokens: list[str]) -> str:
        """Return some of the sentence's tokens as text, with their terms restored."""
        return self.mask.restore(self._source.tokenizer.join(tokens, starts_sentence=False), as_source=True)

    def target_text(self, tokens: list[str]) -> str:
        """Return some of a translation's tokens as text, with their terms restored."""
        return self.mask.restore(self._target.tokenizer.join(tokens, starts_sentence=False))

    def word_links(self, links: Iterable[Link], target_tokens: Sequence[str], text: str) -> tuple[Link, ...]:
        """Turn links between groups and the tokens of the translation `text` into links between written words."""
        source_indices = word_indices([sum(map(token_size, group)) for group in self.groups], self.mask.source)
        return to_word_links(links, source_indices, word_indices(list(map(token_size, target_tokens)), text))


def _group_tokens(sentence: str, masks: Container[str], language: Language) -> list[TokenGroup]:
    """Tokenise a source sentence, and group the unknown tokens that are written with no space between them."""
    tokenizer, vocabulary = language
    tokens = tokenizer.split(sentence)
    is_known = vocabulary.look_up(tokens) != UNKNOWN
    is_known[[token.strip(JOINER) in masks for token in tokens]] = True
    groups: list[TokenGroup] = []
    for index, token in enumerate(tokens):
        if tokenizer.tokenizes and index > 0 and not is_known[index]:
            if not is_known[index - 1] and are_joined(tokens[index - 1], token, tokenizer.unspaced):
                groups[-1].append(token)
                continue
            is_between_known = is_known[index - 1] and index + 1 < len(tokens) and is_known[index + 1]
            if is_between_known and token.strip(JOINER).isspace():
                continue  # An unknown kind of space is dropped, because it would only break up a phrase.
        groups.append([token])
    return groups
