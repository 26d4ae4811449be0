"""The one interface of every trained model, and the handling of lines that all models share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Self

from nmt.base.errors import UserError
from nmt.base.settings import command_line, given_names
from nmt.base.text import normalize_spaces, to_single_line
from nmt.base.unused import Unused, warn_unused
from nmt.segments.spans import Segment, merged, written
from nmt.translation.confidence.calibration import CALIBRATION_FILE, Calibration, Calibrations, Scope
from nmt.translation.confidence.signals import Signals, signals_of
from nmt.translation.glossary import Glossary
from nmt.translation.hypothesis import Finished, Hypothesis, PairScore, TranslatedSentence, join_nbest_lists, unmask
from nmt.translation.known_words import KnownWords
from nmt.translation.masking import MaskedSource
from nmt.translation.memory.corrections import Corrections
from nmt.translation.memory.entries import Memory
from nmt.translation.memory.matches import MatchedText
from nmt.translation.model_info import ModelInfo
from nmt.translation.searches import Searches
from nmt.translation.sentence import LineReader, Sentence
from nmt.translation.settings import Search, SearchSettings, search_settings
from nmt.translation.terms import Term, append_missing_terms, missing_terms
from nmt.translation.word_alignment import TokenLinks

_MOST_FORCED_ATOMS = 8


class Translator(ABC):
    """A trained model that translates text.

    A subclass supplies `_search`, and may declare its `searches`. It sees only plain sentences with normalised
    spaces, and of a length that it knows from training. With `known_words` and `link_tokens` it helps to carry
    markup, capitals and names over.
    """

    glossary = Glossary()
    memory = Memory()
    corrections: Corrections | None = None
    calibrations = Calibrations()
    matches_read = 0  # `_search` gets each sentence as a `MatchedText`, with up to this many near matches.
    is_remote = False  # Each sentence is a request to a server, so none is sent just to warm it up or to probe it.
    searches: Searches | None = None
    known_words = KnownWords()
    # Lines are kept whole if this share of the training lines had several sentences. A network may drop one of them.
    least_paragraph_share = 0.5
    _warned: frozenset[tuple[str, str]] = frozenset()

    def __init__(self, info: ModelInfo) -> None:
        self.info = info

    def translate(self, sentences: Iterable[str], search: Search = None) -> list[str]:
        """Return one translation per sentence. `search` is a name, such as "greedy", or a dict of settings."""
        return [hypotheses[0].text for hypotheses in self.nbest(sentences, 1, search)]

    def nbest(self, sentences: Iterable[str], n: int, search: Search = None) -> list[list[Hypothesis]]:
        """Return up to `n` translations of each sentence with their scores, best first."""
        if isinstance(sentences, str):
            raise UserError("expected a list of sentences but got one string; pass [sentence]")
        nbest_lists = self.translate_segments([[clean_line(line)] for line in sentences], n, search)
        return [[hypothesis for hypothesis, _ in nbest] for nbest in nbest_lists]

    def translate_segments(self, segments: Iterable[Segment], n: int, search: Search = None) -> list[list[Finished]]:
        """Do what `nbest` does, for text that may hold line ends and a document's codes."""
        if n < 1:
            raise UserError(f"nbest={n} is out of range; it must be 1 or more")
        settings = search_settings(search)
        if self.searches:
            self.searches.require(settings)
        # A workflow passes SearchSettings, and has already warned about them.
        if isinstance(search, Mapping):
            self._warn_once(given_names({"search": search}), self.unused_search_settings(settings))

        lines = list(map(self.reader(settings).sentences, segments))
        found = iter(self.translate_sentences([sentence for line in lines for sentence in line], settings, n))
        return [join_nbest_lists(list(islice(found, len(line))), n) for line in lines]

    def reader(self, search: SearchSettings) -> LineReader:
        """Return what cuts a segment into sentences. That is the first step, for a caller that works in turns."""
        knows_paragraphs = self.info.habits.paragraph_share >= self.least_paragraph_share
        protects = search.protect and self.info.habits.has_letters
        aids = (self.glossary, self.memory, self.matches_read)
        return LineReader(self.info, self.known_words, *aids, search, protects, knows_paragraphs)

    def translate_sentences(
        self, sentences: list[Sentence], search: SearchSettings, n: int
    ) -> list[TranslatedSentence]:
        """Translate sentences of any lines. `join_nbest_lists` then joins those of one line."""
        found = iter(self._finished([sentence for sentence in sentences if sentence.result is None], search, n))
        calibration = self.calibration(search)

        def with_nbest(sentence: Sentence) -> TranslatedSentence:
            source = written(sentence.segment)
            nbest = next(found) if sentence.result is None else [_without_model(source, sentence.result, search)]
            nbest = [self._with_provenance(finished, sentence, calibration) for finished in nbest]
            return TranslatedSentence(source, nbest, sentence.before)

        return list(map(with_nbest, sentences))

    def scope(self, search: SearchSettings) -> Scope:
        """Return what a calibration must hold for, to suit this direction and `search`."""
        return self.calibrations.scope_of(self.info, search, self.unused_search_settings(search))

    def calibration(self, search: SearchSettings) -> Calibration | None:
        return self.calibrations.find(self.scope(search)) if self.calibrations.entries else None

    def signals(self, sentence: Sentence, finished: Finished) -> Signals:
        """Return what a translation's confidence is computed from. A family may add signals of its own."""
        return signals_of(sentence, finished, self.known_words)

    def why_no_confidence(self, search: Search = None) -> str | None:
        """Return why the model's translations have no confidence, and how to get it. It is None if they have one."""
        settings = search_settings(search)
        if self.calibration(settings):
            return None
        if (folder := self.calibrations.folder) is None:
            return "there is no confidence, as only a single model that nmt has trained can be calibrated"
        scope = self.scope(settings)
        reason = f"the model is not calibrated{' for this search or direction' if self.calibrations.entries else ''}"
        if self.calibrations.is_damaged:
            reason = f"{folder / CALIBRATION_FILE} cannot be read"
        languages = {"src_lang": self.info.src_lang, "tgt_lang": self.info.tgt_lang} if scope.direction else {}
        changed = {"search" if name == "name" else f"search.{name}": value for name, value in scope.search.items()}
        command = command_line("calibrate", {"checkpoint": str(folder)} | languages | changed)
        return f"there is no confidence, as {reason}; to get it, run: {command}"

    def correct(self, source: str, translation: str) -> None:
        """Use `translation` for `source` from now on, and keep it in the file that `corrections` has named."""
        if self.corrections is None:
            raise UserError("there is no file to keep the correction in; open the model with corrections=FILE.tmx")
        pair = clean_line(source), clean_line(translation)
        if not all(pair):
            raise UserError("a correction needs both a source and its translation, and one of them is empty")
        self.corrections.append(pair)
        self.memory.overrule(*pair)

    def score_pairs(self, sources: Sequence[str], targets: Sequence[str]) -> list[PairScore]:
        """Return how likely the model finds each target as the translation of its source."""
        if isinstance(sources, str) or len(sources) != len(targets):
            raise UserError(f"expected two lists of equal length, but got {len(sources)} and {len(targets)} items")
        return self._score([clean_line(source) for source in sources], [clean_line(target) for target in targets])

    def for_direction(self, info: ModelInfo) -> Self:
        """Return a translator for one of the model's directions. A model that can have several overrides this."""
        raise NotImplementedError

    def candidates(
        self, sentences: list[str], search: SearchSettings, n: int, terms: list[list[Term]] | None = None
    ) -> list[list[Hypothesis]]:
        """Return the model's own n-best lists, for a model that is built on this one.

        The sentences are taken as they are, with no splitting and no glossary. Any `terms` are forced.
        """
        if terms is None:
            return self._search(sentences, search, n)
        return self._search_with_terms(sentences, terms, search, n)

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        """Return the model's alignment of each translation, which need not be its own, or None if it has none."""
        return [None] * len(sources)

    def has_used_cache(self) -> bool:
        """Return whether an earlier process has made some of the translations, so that their time means nothing."""
        return False

    def unused_search_settings(self, search: SearchSettings) -> Unused:
        """Return the settings that have no effect when this model runs `search`."""
        return self.searches.unused(search) if self.searches else {}

    @abstractmethod
    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        """Return from 1 to `n` hypotheses for each sentence, best first."""

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """Search for translations that contain each sentence's terms. A model that can force words overrides this."""
        return self._search_with_masks(sentences, terms, search, n)

    def _search_with_masks(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """Mask the terms, and rely on the model to copy the masks."""
        masks = list(map(MaskedSource, sentences, terms))
        nbest_lists = self._search([mask.source for mask in masks], search, n)
        return [
            [unmask(hypothesis, mask) for hypothesis in nbest] for mask, nbest in zip(masks, nbest_lists, strict=True)
        ]

    def _score(self, sources: list[str], targets: list[str]) -> list[PairScore]:
        raise UserError("this kind of model cannot score a given translation; use a neural one")

    def _warn_once(self, given: list[str], unused: Unused) -> None:
        """Warn about each setting only once, however often a program translates with it."""
        new = {name: unused[name] for name in given if name in unused and (name, unused[name]) not in self._warned}
        self._warned = self._warned.union(new.items())
        warn_unused(given, new)

    def _with_provenance(self, finished: Finished, sentence: Sentence, calibration: Calibration | None) -> Finished:
        hypothesis, segment = finished
        if sentence.is_exact or sentence.remembered:
            match = 100 if sentence.is_exact else 99
            return Finished(replace(hypothesis, origin="memory", match=match, confidence=match), segment)
        if sentence.matches:
            match = sentence.matches[0].percent
            hypothesis = replace(hypothesis, origin="repaired" if self.matches_read else "model", match=match)
        if calibration and sentence.result is not None:
            hypothesis = replace(hypothesis, confidence=100)  # It has no words, and is copied.
        elif calibration:
            signals = self.signals(sentence, Finished(hypothesis, segment))
            hypothesis = replace(hypothesis, confidence=calibration.confidence(signals))
        return Finished(hypothesis, segment)

    def _as_read(self, sentence: Sentence, with_tags: bool = False) -> str:
        """Return the text that the model searches from."""
        text = written(sentence.segment) if with_tags else sentence.source
        if not (self.matches_read and sentence.matches):
            return text
        return MatchedText(text, (match if with_tags else match.without_markup() for match in sentence.matches))

    def _finished(self, sentences: list[Sentence], search: SearchSettings, n: int) -> list[list[Finished]]:
        """Return the drafts with their wording mended and their codes in place."""
        from nmt.translation.finishing import Finisher  # It needs NumPy, which `import nmt` must not wait for.

        def translate_quickly(texts: list[str]) -> list[str]:
            return [nbest[0].text for nbest in self._search(texts, SearchSettings("greedy"), 1)]

        def drafts_of(indices: list[int]) -> list[list[Hypothesis]]:
            new = [sentences[i] for i in indices if not sentences[i].remembered]
            found = iter(self._drafts(list(map(self._as_read, new)), [item.terms for item in new], search, n))
            return [[Hypothesis(text, 0.0)] if (text := sentences[i].remembered) else next(found) for i in indices]

        nbest_lists: list[list[Finished]] = [[] for _ in sentences]
        unprotected = [i for i, sentence in enumerate(sentences) if not sentence.is_protected]
        for i, nbest in zip(unprotected, drafts_of(unprotected), strict=True):
            texts = [to_single_line(hypothesis.text).strip() for hypothesis in nbest]
            nbest_lists[i] = [
                Finished(replace(draft, text=text), [text]) for draft, text in zip(nbest, texts, strict=True)
            ]
        finisher = Finisher(self.info, self.known_words, self.link_tokens, translate_quickly)
        tagged = [i for i, sentence in enumerate(sentences) if sentence.is_readable_as_written(self.known_words)]
        as_written = [self._as_read(sentences[i], with_tags=True) for i in tagged]
        for i, nbest in zip(tagged, self._drafts(as_written, [[] for _ in tagged], search, n), strict=True):
            nbest_lists[i] = finisher.finish_as_written(sentences[i], nbest)
        rest = [i for i, nbest in enumerate(nbest_lists) if not nbest]
        for i, finished in zip(rest, finisher.finish([sentences[i] for i in rest], drafts_of(rest)), strict=True):
            nbest_lists[i] = finished
        return nbest_lists

    def _drafts(
        self, sources: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """Return the hypotheses in the order of their scores, or of their risks under MBR."""
        if not sources:
            return []
        if search.name != "mbr":
            return self._enforce_terms(sources, terms, search, n)
        size = max(n, search.candidates)
        pools = self._enforce_terms(sources, terms, search.candidate_search(size), size)
        return [_rank_by_expected_chrf(pool)[:n] for pool in pools]

    def _enforce_terms(
        self, sources: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """Search, and force the terms only where a translation lacks them, because forcing can cost fluency."""
        terms = list(map(_worth_forcing, terms))
        nbest_lists = self._search(sources, search, n)
        lacking = [i for i in range(len(sources)) if missing_terms(nbest_lists[i][0].text, terms[i])]
        if lacking:
            forced = self._search_with_terms([sources[i] for i in lacking], [terms[i] for i in lacking], search, n)
            for i, (best, *others) in zip(lacking, forced, strict=True):
                nbest_lists[i] = [replace(best, text=append_missing_terms(best.text, terms[i])), *others]
        kept = []
        for (best, *others), sentence_terms in zip(nbest_lists, terms, strict=True):
            complete = [other for other in others if not missing_terms(other.text, sentence_terms)]
            kept.append([best, *complete])
        return kept


def clean_line(text: str) -> str:
    return normalize_spaces(to_single_line(text))


def _worth_forcing(terms: list[Term]) -> list[Term]:
    """Many atoms would make the search slow. Those that the model loses are then placed by alignment."""
    if sum(term.verbatim for term in terms) <= _MOST_FORCED_ATOMS:
        return terms
    return [term for term in terms if not term.verbatim]


def _without_model(source: str, result: Segment, search: SearchSettings) -> Finished:
    text = written(result)
    words = range(text.count(" ") + 1 if search.align and text and text == source else 0)
    return Finished(Hypothesis(text, 0.0, alignment=tuple(zip(words, words, strict=True))), merged(result))


def _rank_by_expected_chrf(pool: list[Hypothesis]) -> list[Hypothesis]:
    from nmt.translation.mbr import expected_chrf

    gains = expected_chrf([hypothesis.text for hypothesis in pool])
    first_with_text = {hypothesis.text: hypothesis for hypothesis in reversed(pool)}
    ranked = sorted(gains, key=lambda text: -gains[text])
    return [replace(first_with_text[text], score=gains[text]) for text in ranked]
