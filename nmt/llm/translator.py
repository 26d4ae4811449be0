"""Translates with a language model, by one request for each sentence."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Self

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.llm.answers import read_answer
from nmt.llm.client import Client
from nmt.llm.errors import AnswerError
from nmt.llm.markup import Markup
from nmt.llm.prompts import Prompter
from nmt.llm.searches import LLM_SEARCHES
from nmt.segments.parser import parse
from nmt.segments.plain_text import as_written, plain_text
from nmt.segments.spans import written
from nmt.translation.hypothesis import Hypothesis, TranslatedSentence
from nmt.translation.known_words import KnownWords
from nmt.translation.memory.matches import matches_of
from nmt.translation.model_info import ModelInfo
from nmt.translation.sentence import Sentence
from nmt.translation.settings import Search, SearchSettings, search_settings
from nmt.translation.terms import Term
from nmt.translation.translator import Translator, clean_line
from nmt.translation.word_alignment import TokenLinks


class _EveryWord(KnownWords):
    reads_tags = True


class LlmTranslator(Translator):
    searches = LLM_SEARCHES
    known_words = _EveryWord()
    matches_read = 3
    is_remote = True

    def __init__(self, info: ModelInfo, client: Client) -> None:
        super().__init__(info)
        self._client = client
        self._failures = 0
        self._markup = Markup()  # of the sentences that are being translated

    def for_direction(self, info: ModelInfo) -> Self:
        if {info.src_lang, info.tgt_lang}.intersection(UNNAMED_LANGUAGES):
            raise UserError(
                "a language model must be told both languages; add src_lang= and tgt_lang=, "
                "which in training are data.src_lang= and data.tgt_lang="
            )
        translator = copy.copy(self)
        translator.info = info
        return translator

    def has_used_cache(self) -> bool:
        return bool(self._client.cache and self._client.cache.hits)

    def nbest(self, sentences: Iterable[str], n: int, search: Search = None) -> list[list[Hypothesis]]:
        """A line that gets no translation is an error, or else one of the `llm.max_failures` that stay empty."""
        lines = sentences if isinstance(sentences, str) else list(sentences)  # One string is refused below.
        while True:
            try:
                return super().nbest(lines, n, search)
            except AnswerError as error:
                lines = list(lines)
                index = self._line_with(error.sentence, lines, search_settings(search))
                if index is None or self._failures >= self._client.settings.max_failures:
                    error.line = None if index is None else index + 1
                    raise
                self._failures += 1
                log.warning(f"{error.cause}, so its line gets no translation")
                lines[index] = ""

    def translate_sentences(
        self, sentences: list[Sentence], search: SearchSettings, n: int
    ) -> list[TranslatedSentence]:
        self._markup = Markup(sentence.plain for sentence in sentences)
        return super().translate_sentences(sentences, search, n)

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        return list(map(self._markup.links, sources, translations))

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        markup = self._markup
        # After the sentences, finishing asks for the content of their pairs, which the answers mostly had.
        texts = list(map(markup.contents.get, sentences))
        asked = [index for index, text in enumerate(texts) if text is None]
        try:
            answers = self._answers([sentences[index] for index in asked])
        except AnswerError as error:
            error.position = asked[error.position]
            error.sentence = str(sentences[error.position])
            raise
        for index, answer in zip(asked, answers, strict=True):
            markup.learn(sentences[index], answer)
            texts[index] = markup.without_tags(sentences[index], answer)
        return [[Hypothesis(str(text), 0.0)] for text in texts]

    def _answers(self, sentences: list[str]) -> list[str]:
        markup = self._markup
        prompter = Prompter.of(self.info.src_lang, self.info.tgt_lang, self._client.settings.instructions)
        prompts = [prompter.prompt(markup.shown(text), self._terms_in(text), matches_of(text)) for text in sentences]

        def read(position: int, answer: str, ask: Callable[[str], str]) -> str:
            return read_answer(answer, markup.shown(sentences[position]), prompter, ask)

        return self._client.translate(prompts, read)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        try:
            return self._search_with_masks(sentences, terms, search, n)
        except AnswerError as error:
            error.sentence = str(sentences[error.position])  # The user knows it without the masks.
            raise

    def _terms_in(self, sentence: str) -> dict[str, tuple[str, ...]]:
        """Return the glossary's terms, apart from those inside a tag or an atom, as `file` is inside `{file}`."""
        if not self.glossary:
            return {}
        plain = plain_text(parse([sentence]), as_written)
        return {
            plain.text[term.start : term.end]: term.targets
            for term in self.glossary.find(plain.text)
            if not any(
                atom.start <= term.start < term.end <= atom.end and atom.span != term.span for atom in plain.atoms
            )
        }

    def _line_with(self, text: str, lines: list[str], search: SearchSettings) -> int | None:
        """Return the index of the first line with this sentence. The words between two tags are asked for alone too."""
        reader = self.reader(search)
        with_part = None
        for index, line in enumerate(lines):
            for sentence in reader.sentences([clean_line(line)]):
                if sentence.result is None and not sentence.remembered:
                    if text in (sentence.source, written(sentence.segment)):
                        return index
                    if with_part is None and sentence.plain.marks and text in sentence.source:
                        with_part = index
        return with_part
