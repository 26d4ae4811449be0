"""Turns what a model has made of a sentence into the translation of that sentence as it was written."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product

from rapidfuzz.distance import Indel

from nmt.base.text import UNSPACED_CHARACTER, normalize_spaces, to_single_line
from nmt.segments.accelerators import accelerator_of, place_accelerator
from nmt.segments.parser import parse
from nmt.segments.patterns import PUNCTUATION
from nmt.segments.plain_text import Mark, PlainText, plain_text
from nmt.segments.promises import keeps_promises, with_strays_as_codes, without_own_syntax
from nmt.segments.spans import CODE, Code, Segment, Span, Splice, codes_of, merged, overlaps, spliced, text_of, written
from nmt.translation.casing import to_capitals
from nmt.translation.hypothesis import Finished, Hypothesis
from nmt.translation.known_words import KnownWords
from nmt.translation.mending.copies import Copies
from nmt.translation.mending.repeats import without_added_full_stop, without_repeats
from nmt.translation.model_info import ModelInfo
from nmt.translation.projection import project_marks, short_contents
from nmt.translation.sentence import Sentence
from nmt.translation.soft_alignment import SoftAlignment
from nmt.translation.terms import find_copies, has_other_form, missing_terms, term_spans
from nmt.translation.word_alignment import TokenLinks

# It takes sources and their translations, and returns the model's alignment of each pair if it has one.
LinkTokens = Callable[[list[str], list[str]], Sequence[TokenLinks | None]]

# XML cannot hold these characters, and no text needs them.
_CONTROL_CHARACTER = re.compile(f"[\0-\x08\x0e-\x1f\ufffe\uffff{CODE}]")
_QUOTE_AND_SPACE = re.compile(r"""(?<!\S)["'„“‚‘»(\[] $""")
_IN_SPACED_SCRIPTS = str.maketrans("「」『』（）【】", '""""()[]')


@dataclass
class _Draft:
    """One translation of a sentence while it is being finished."""

    sentence: Sentence
    copies: Copies
    text: str
    missing: Sequence[Span] = ()
    segment: Segment = field(default_factory=list)  # This is filled once the codes are in place.


@dataclass(frozen=True)
class Finisher:
    """Finishes the translations of one model."""

    info: ModelInfo
    known: KnownWords
    link_tokens: LinkTokens
    translate: Callable[[list[str]], list[str]]  # This is a quick search for a few words.

    def finish(self, sentences: Sequence[Sentence], nbest_lists: Sequence[list[Hypothesis]]) -> list[list[Finished]]:
        """Mend each hypothesis, and give it the case and the codes of its sentence."""
        draft_lists = []
        for sentence, nbest in zip(sentences, nbest_lists, strict=True):
            copies = Copies.of(sentence.source, sentence.terms, self.known, self.info)
            draft_lists.append([self._mend_wording(sentence, copies, hypothesis.text) for hypothesis in nbest])
        drafts = [draft for draft_list in draft_lists for draft in draft_list if not draft.segment]
        self._put_in_missing(drafts)
        self._place_codes(drafts)
        # What a person has approved is not checked.
        checked = [(draft, draft.sentence) for draft in drafts if not draft.sentence.remembered]
        broken = [draft for draft, own in checked if not keeps_promises(own.segment, draft.segment, own.kinds)]
        self._place_codes(broken, is_fallback=True)
        for draft in broken:
            draft.segment = draft.segment or draft.sentence.segment  # The model has said nothing but syntax.
        return [
            [_finished(hypothesis, draft.sentence, draft.segment) for hypothesis, draft in zip(*pair, strict=True)]
            for pair in zip(nbest_lists, draft_lists, strict=True)
        ]

    def finish_as_written(self, sentence: Sentence, nbest: list[Hypothesis]) -> list[Finished]:
        """Return the translations of a sentence with its tags in it that need no mending, or none if the best does."""
        copies = Copies.of(sentence.source, sentence.terms, self.known, self.info)
        source: Segment = [written(sentence.segment)]
        sound = []
        for hypothesis in nbest:
            segment = _with_tags_of(sentence.segment, parse([hypothesis.text]))
            text = plain_text(segment, lambda code: "" if code.kind == "tag" else code.text).text
            has_copies = copies.correct(text, self.info.tgt_lang) == (text, []) and not missing_terms(
                text, sentence.terms
            )
            adds_no_attribute = text.count("=") <= sentence.source.count("=")
            if has_copies and adds_no_attribute and keeps_promises(source, [written(segment)], sentence.kinds):
                sound.append(_finished(hypothesis, sentence, segment))
            elif not sound:
                break
        return sound

    def _mend_wording(self, sentence: Sentence, copies: Copies, text: str) -> _Draft:
        """Make all the repairs that need no alignment."""
        source = sentence.source
        if text == source:
            return _Draft(sentence, copies, text, segment=sentence.written or sentence.segment)
        if sentence.remembered:
            return _Draft(sentence, copies, text)
        text = normalize_spaces(_CONTROL_CHARACTER.sub("", to_single_line(text)))
        shorter = without_repeats(source, text)
        if not self.info.habits.adds_full_stops:
            shorter = without_added_full_stop(source, shorter)
        if not missing_terms(shorter, sentence.terms):
            text = shorter
        return _Draft(_without_localised(sentence, text), copies, *copies.correct(text, self.info.tgt_lang))

    def _put_in_missing(self, drafts: Iterable[_Draft]) -> None:
        lacking = [draft for draft in drafts if draft.missing]
        targets = [_read_back(draft.sentence, _with_atoms(draft.sentence, draft.text), ()) for draft in lacking]
        for draft, alignment in zip(lacking, self._align(lacking, targets), strict=True):
            draft.text = draft.copies.put_in(draft.missing, alignment)

    def _place_codes(self, drafts: Sequence[_Draft], is_fallback: bool = False) -> None:
        """Give each draft its segment. The fallback first removes all syntax that the model has made up."""
        pending, targets = [], []
        for draft in drafts:
            sentence, text = draft.sentence, draft.text
            if sentence.in_capitals:
                text = to_capitals(text, term_spans(text, sentence.terms), self.info.tgt_lang)
            segment = _with_atoms(sentence, text)
            if is_fallback:
                segment = without_own_syntax(segment, {atom.code for atom in sentence.plain.atoms}, sentence.kinds)
            elif all(mark.code.role in ("word", "key") for mark in sentence.plain.marks):
                draft.segment = _dressed(sentence, segment)
                continue
            pending.append(draft)
            targets.append(_read_back(sentence, segment, sentence.kinds & PUNCTUATION.keys()))

        work = list(zip(pending, targets, self._align(pending, targets), strict=True))
        contents = sorted(
            {text for draft, _, links in work for text in short_contents(draft.sentence.plain.marks, links.source)}
        )
        glosses = dict(zip(contents, self.translate(contents), strict=True)) if contents else {}
        for draft, target, alignment in work:
            own_marks = [mark for mark in target.marks if mark.code.role != "word"]
            splices = project_marks(draft.sentence.plain.marks, alignment, own_marks, glosses)
            splices += [(*atom.span, [atom.code]) for atom in target.atoms]
            draft.segment = _dressed(draft.sentence, spliced([target.text], splices))

    def _align(self, drafts: list[_Draft], targets: list[PlainText]) -> list[SoftAlignment]:
        if not drafts:
            return []
        all_links = self.link_tokens([draft.sentence.source for draft in drafts], [target.text for target in targets])
        return list(map(SoftAlignment.of, (draft.sentence.plain for draft in drafts), targets, all_links))


def _without_localised(sentence: Sentence, text: str) -> Sentence:
    """Return the sentence without those atoms that a translation has in one of their other forms."""
    spans = {term.span for term in sentence.terms if has_other_form(text, term) and term.targets[0] not in text}
    if not spans:
        return sentence
    codes = {atom.code for atom in sentence.plain.atoms if atom.span in spans}
    plain = sentence.plain._replace(marks=[mark for mark in sentence.plain.marks if mark.code not in codes])
    return replace(sentence, plain=plain, segment=merged("0" if part in codes else part for part in sentence.segment))


def _with_atoms(sentence: Sentence, text: str) -> Segment:
    """Put each atom in the place of its reading, and delete repeats. Positional placeholders keep their order."""
    if not sentence.terms:
        return [text]
    unused: dict[str, deque[Mark]] = defaultdict(deque)
    for atom in sentence.plain.atoms:
        unused[sentence.source[atom.start : atom.end]].append(atom)
    found = [(span, unused[text[slice(*span)]]) for span in find_copies(text, unused)]
    places = [(span, queue.popleft() if queue else None) for span, queue in found]
    in_order = iter(sorted((atom for _, atom in places if atom and _is_positional(atom)), key=lambda atom: atom.start))
    # The marks inside a glossary's translation are not the model's.
    prescribed = {target for term in sentence.terms if not term.verbatim for target in term.targets}
    spans = find_copies(text, (target for target in prescribed if len(parse([target])) > 1))
    free = (span for span in spans if not overlaps(span, (other for other, _ in places)))
    splices: list[Splice] = [(*span, [Code("word", text=text[slice(*span)], kind="term")]) for span in free]
    for (start, end), placed in places:
        if placed is None:
            splices.append((start - text.endswith(" ", 0, start), end, []))
            continue
        # A forced atom begins a word, even behind an opening quote.
        is_behind_quote = not placed.space_before and _QUOTE_AND_SPACE.search(text, max(0, start - 3), start)
        splices.append(
            (start - bool(is_behind_quote), end, [(next(in_order) if _is_positional(placed) else placed).code])
        )
    return spliced([text], splices)


def _is_positional(atom: Mark) -> bool:
    return any(code.kind == "positional" for code in codes_of(_opened([atom.code])))


def _read_back(sentence: Sentence, translation: Segment, punctuation: Iterable[str]) -> PlainText:
    """Return a translation as the model would read it, with marks for its atoms and for these kinds of punctuation."""
    readings = {atom.code: sentence.source[atom.start : atom.end] for atom in sentence.plain.atoms}
    parts = (part if isinstance(part, str) or part.role == "word" else part.text for part in parse(translation))
    return plain_text(with_strays_as_codes(merged(parts), punctuation), lambda code: readings.get(code, code.text))


def _dressed(sentence: Sentence, translation: Segment) -> Segment:
    """Return a translation with its accelerator, and with brackets and quotes that suit its script."""
    if not sentence.plain.marks:
        return translation
    if 3 * len(UNSPACED_CHARACTER.findall(text := text_of(translation))) < len(text):
        translation = [
            replace(part, text=part.text.translate(_IN_SPACED_SCRIPTS))
            if isinstance(part, Code) and part.kind in PUNCTUATION
            else part
            for part in translation
        ]
    accelerator = accelerator_of(sentence.segment)
    return _opened(place_accelerator(accelerator, parse(translation)) if accelerator else translation)


def _opened(segment: Segment) -> Segment:
    """Return a segment with the parts of its expressions."""
    runs = (part.content if isinstance(part, Code) and part.kind == "expression" else [part] for part in segment)
    return merged(chain.from_iterable(runs))


def _with_tags_of(source: Segment, translation: Segment) -> Segment:
    """Undo a model's changes to the attributes of tags. One that it has copied exactly may have changed places."""
    unused = [code for code in codes_of(source) if code.kind == "tag"]
    replacements = {}
    for is_same in (lambda a, b: a.text == b.text, lambda a, b: (a.role, a.name) == (b.role, b.name)):
        for tag in codes_of(translation):
            own = next((code for code in unused if is_same(code, tag)), None)
            if own and tag not in replacements:
                replacements[tag] = replace(tag, text=own.text)
                unused.remove(own)
    return [replacements.get(part, part) if isinstance(part, Code) else part for part in translation]


def _finished(hypothesis: Hypothesis, sentence: Sentence, segment: Segment) -> Finished:
    """Give a hypothesis its final text, and an alignment that counts the words as they are written."""
    text = written(segment)
    as_written = sentence.written or sentence.segment
    if text == hypothesis.text and written(as_written) == sentence.source:
        return Finished(hypothesis, segment)
    links: set[tuple[int, int]] = set()
    if hypothesis.alignment:
        source_words = _corresponding_words(sentence.source, as_written)
        target_words = _corresponding_words(hypothesis.text.strip(), segment)
        for i, j in hypothesis.alignment:
            links.update(product(source_words.get(i, ()), target_words.get(j, ())))
    return Finished(replace(hypothesis, text=text, alignment=tuple(sorted(links))), segment)


def _corresponding_words(old: str, segment: Segment) -> dict[int, set[int]]:
    """Map the index of each word of a text to the indices of the words that it has become in a new form of it."""
    new = written(segment)
    blanked = written("\0" * len(p.text) if isinstance(p, Code) and p.kind == "tag" else p for p in segment)
    words: dict[int, set[int]] = {}
    for block in Indel.editops([*map(str.lower, old)], [*map(str.lower, blanked)]).as_matching_blocks():
        for offset in range(block.size):
            if old[block.a + offset] != " ":
                words.setdefault(old.count(" ", 0, block.a + offset), set()).add(new.count(" ", 0, block.b + offset))
    return words
