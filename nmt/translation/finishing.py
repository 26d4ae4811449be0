"""Turns what a model has made of a sentence into the translation of that sentence as it was written."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from rapidfuzz.distance import Indel

from nmt.base.text import normalize_spaces, to_single_line
from nmt.translation.casing import to_capitals
from nmt.translation.edits import Edit, apply_edits
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.known_words import KnownWords
from nmt.translation.markup.accelerators import place_accelerator
from nmt.translation.markup.plain_text import take_out
from nmt.translation.markup.projection import project_marks, short_contents
from nmt.translation.markup.tags import Tag, find_tags
from nmt.translation.mending.copies import Copies
from nmt.translation.mending.placeholders import mend_placeholders
from nmt.translation.mending.repeats import without_added_full_stop, without_repeats
from nmt.translation.model_info import ModelInfo
from nmt.translation.sentence import Sentence
from nmt.translation.soft_alignment import SoftAlignment
from nmt.translation.terms import Span, missing_terms, term_spans, verbatim_spans
from nmt.translation.word_alignment import TokenLinks

# It takes sources and their translations, and returns the model's alignment of each pair if it has one.
LinkTokens = Callable[[list[str], list[str]], Sequence[TokenLinks | None]]


@dataclass
class _Draft:
    """One translation of a sentence while it is being finished."""

    sentence: Sentence
    copies: Copies
    text: str
    missing: Sequence[Span] = ()
    is_unchanged: bool = False  # The model has returned its input.


@dataclass(frozen=True)
class Finisher:
    """Finishes the translations of one model."""

    info: ModelInfo
    known: KnownWords
    link_tokens: LinkTokens
    translate: Callable[[list[str]], list[str]]  # This is a quick search for a few words.

    def finish(self, sentences: Sequence[Sentence], nbest_lists: Sequence[list[Hypothesis]]) -> list[list[Hypothesis]]:
        """Mend each hypothesis, and give it the case and the markup of its sentence."""
        draft_lists = []
        for sentence, nbest in zip(sentences, nbest_lists, strict=True):
            copies = Copies.of(sentence.source, sentence.terms, self.known, self.info)
            draft_lists.append([self._mend(sentence, copies, hypothesis.text) for hypothesis in nbest])
        drafts = [draft for draft_list in draft_lists for draft in draft_list if not draft.is_unchanged]

        for draft, alignment in self._aligned(draft for draft in drafts if draft.missing):
            draft.text = draft.copies.put_in(draft.missing, alignment)
        tagged = self._aligned(draft for draft in drafts if draft.sentence.marks)
        contents = sorted(
            {text for draft, alignment in tagged for text in short_contents(draft.sentence.marks, alignment.source)}
        )
        glosses = dict(zip(contents, self.translate(contents), strict=True)) if contents else {}
        for draft, alignment in tagged:
            draft.text = self._dress(draft, project_marks(draft.sentence.marks, alignment, glosses))
        for draft in drafts:
            if not draft.sentence.marks:
                draft.text = self._dress(draft, [])
        return [list(map(_finished, *pair)) for pair in zip(nbest_lists, draft_lists, strict=True)]

    def finish_as_written(self, sentence: Sentence, nbest: list[Hypothesis]) -> list[Hypothesis]:
        """Return the translations of a sentence with its tags in it that need no mending, or none if the best does."""
        copies = Copies.of(sentence.source, sentence.terms, self.known, self.info)
        finished = []
        for hypothesis in nbest:
            tagged, plain = with_tags_of_source(sentence.written, hypothesis.text) or ("", "")
            has_copies = copies.correct(plain, self.info.tgt_lang) == (plain, [])
            has_terms = not missing_terms(plain, sentence.terms) and mend_placeholders(sentence.source, plain) == plain
            if tagged and has_copies and has_terms:
                finished.append(replace(hypothesis, text=tagged))
            elif not finished:
                break
        return finished

    def _mend(self, sentence: Sentence, copies: Copies, text: str) -> _Draft:
        """Make all the repairs that need no alignment."""
        source = sentence.source
        if text == source:
            return _Draft(sentence, copies, sentence.written, is_unchanged=True)
        if sentence.remembered:
            return _Draft(sentence, copies, text)
        text = normalize_spaces(to_single_line(text))
        shorter = without_repeats(source, text)
        if not self.info.habits.adds_full_stops:
            shorter = without_added_full_stop(source, shorter)
        if not (sentence.terms and missing_terms(shorter, sentence.terms)):
            text = shorter
        text = mend_placeholders(source, text)
        return _Draft(sentence, copies, *copies.correct(text, self.info.tgt_lang))

    def _aligned(self, drafts: Iterable[_Draft]) -> list[tuple[_Draft, SoftAlignment]]:
        drafts = list(drafts)
        if not drafts:
            return []
        all_links = self.link_tokens([draft.sentence.source for draft in drafts], [draft.text for draft in drafts])
        aligned = []
        for draft, links in zip(drafts, all_links, strict=True):
            cuts = {mark.offset for mark in draft.sentence.marks}
            aligned.append((draft, SoftAlignment.of(draft.sentence.source, draft.text, links, cuts)))
        return aligned

    def _dress(self, draft: _Draft, edits: list[Edit]) -> str:
        """Return the text in the case of its sentence, with its accelerator and with these edits."""
        sentence = draft.sentence
        text = draft.text
        if not (sentence.in_capitals or sentence.accelerator or edits):
            return text
        if sentence.in_capitals:
            text = to_capitals(text, term_spans(text, sentence.terms), self.info.tgt_lang)
        if sentence.accelerator:
            offset, mark = place_accelerator(sentence.accelerator, text, verbatim_spans(text))
            edits = [*edits, (offset, offset, mark)]
        return normalize_spaces(apply_edits(text, edits))


def _finished(hypothesis: Hypothesis, draft: _Draft) -> Hypothesis:
    """Return the hypothesis with its final text, and with an alignment that counts the words as they are written."""
    sentence = draft.sentence
    if draft.text == hypothesis.text and sentence.written == sentence.source:
        return hypothesis
    links: set[tuple[int, int]] = set()
    if hypothesis.alignment:
        source_words = _corresponding_words(sentence.source, sentence.written)
        target_words = _corresponding_words(hypothesis.text.strip(), draft.text)
        for i, j in hypothesis.alignment:
            links.update(product(source_words.get(i, ()), target_words.get(j, ())))
    return replace(hypothesis, text=draft.text, alignment=tuple(sorted(links)))


def _corresponding_words(old: str, new: str) -> dict[int, set[int]]:
    """Map the index of each word of a text to the indices of the words that it has become in a new form of it."""
    blanks = [(tag.start, tag.end, "\0" * (tag.end - tag.start)) for tag in find_tags(new)]
    old_letters = [character.lower() for character in old]
    new_letters = [character.lower() for character in apply_edits(new, blanks)]
    words: dict[int, set[int]] = {}
    for block in Indel.editops(old_letters, new_letters).as_matching_blocks():
        for offset in range(block.size):
            if old[block.a + offset] != " ":
                words.setdefault(old.count(" ", 0, block.a + offset), set()).add(new.count(" ", 0, block.b + offset))
    return words


def with_tags_of_source(source: str, translation: str) -> tuple[str, str] | None:
    """Return the translation with the exact tags of its source, and without any. Return None if its tags are amiss.

    This checks the work of a model that has learnt from tagged text, and so translates best with the tags in place.
    """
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
