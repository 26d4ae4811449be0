"""Answers a request to translate: chooses the model, translates the texts or the file, and builds the reply."""

import asyncio
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import PurePosixPath
from typing import Any

from starlette.exceptions import HTTPException

from nmt.base.errors import UserError
from nmt.corpus.languages import closest_language
from nmt.corpus.settings import UNNAMED_LANGUAGES, ReadSettings
from nmt.documents.document import SourceFile
from nmt.documents.formats import SUFFIXES, format_of
from nmt.segments.spans import Segment, text_of, written
from nmt.serving.batcher import Batcher, QueueFullError
from nmt.serving.corrections import correct
from nmt.serving.detection import NO_VOCABULARIES, Detection, Vocabularies
from nmt.serving.document_work import DocumentWork, Key, Source, Translation
from nmt.serving.downloads import Download
from nmt.serving.messages import (
    Detected,
    FileRequest,
    Model,
    ModelChoice,
    SuggestRequest,
    TranslateReply,
    TranslateRequest,
)
from nmt.translation.hypothesis import Origin, Provenance
from nmt.translation.memory.entries import Memory
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import clean_line

_LINE_END = re.compile(r"([\r\n\u2028\u2029])")
_LINES_FOR_DETECTION = 200
# Weblate accepts a server only if this request succeeds, whatever its languages. With no such model it gets no text.
_WEBLATE_PROBE = (["test"], "en", "de")


@dataclass(frozen=True)
class Service:
    """The models that are served. `batchers` holds the batcher of each, by the model's name."""

    models: list[Model]
    batchers: Mapping[str, Batcher]
    documents: DocumentWork = field(default_factory=DocumentWork)

    async def answer(self, request: TranslateRequest) -> TranslateReply:
        """Translate the texts of a request. The reply's fields are lists only if the request's `q` is one."""
        texts = request.texts
        try:
            model = self._choose(request, " ".join(texts))
        except HTTPException:
            if (request.q, request.source, request.target) != _WEBLATE_PROBE:
                raise
            return TranslateReply(translatedText=[""], origin=["model"], match=[0], confidence=[None])
        batcher = self.batchers[model.name]
        n = _nbest_size(batcher.search, request.alternatives)
        is_html = request.format == "html"
        fragments = [text for text in texts if is_html and not _has_approved_markup(text, batcher.translator.memory)]
        sources = [Source(_source_file("q", text.encode(), model)) for text in fragments]
        contents = dict(zip(fragments, await self.documents.read(sources), strict=True))
        segments = {text: contents[text].segments if text in contents else _segments_of(text) for text in texts}
        versions = await self._versions(model, {key: own[key] for own in segments.values() for key in own}, n)
        rendered = dict(zip(fragments, await self.documents.write(sources, versions), strict=True))
        ranked = [
            list(map(bytes.decode, rendered[text])) if text in rendered else [_joined(text, one) for one in versions]
            for text in texts
        ]

        fields: dict[str, list[Any]] = {"translatedText": [translations[0] for translations in ranked]}
        if request.alternatives:
            fields["alternatives"] = [list(dict.fromkeys(translations))[1:] for translations in ranked]
        if request.source == "auto":
            fields["detectedLanguage"] = [await self._detected(text, model) for text in texts]
        provenances = [_provenance(segments[text], versions[0]) for text in texts]
        fields |= {name: [getattr(provenance, name) for provenance in provenances] for name in Provenance._fields}
        if isinstance(request.q, str):
            return TranslateReply.model_validate({name: values[0] for name, values in fields.items()})
        return TranslateReply.model_validate(fields)

    async def translate_upload(self, upload: Download, request: FileRequest) -> tuple[Download, Model, Counter[Origin]]:
        """Return the translation of an uploaded file, the model that made it, and the count of each origin."""
        path = PurePosixPath(upload.file_name.replace("\\", "/"))
        document_format = format_of(path.name)
        if document_format is None:
            raise UserError(f"{path.name} has none of the extensions {' '.join(SUFFIXES)}; convert it")
        sample = ""
        if request.source == "auto" and len({model.source for model in self.models}) > 1:
            unnamed = SourceFile(path.name, upload.content, None, None, request.encoding)
            [contents] = await self.documents.read([Source(unnamed, document_format)])
            sample = " ".join(map(text_of, islice(contents.segments.values(), _LINES_FOR_DETECTION)))
        model = self._choose(request, sample)

        source = Source(_source_file(path.name, upload.content, model, request.encoding), document_format)
        [contents] = await self.documents.read([source])
        # The memory is too large to send to the process that reads the file, so that gets only what it has asked for.
        memory = self.batchers[model.name].translator.memory
        remembered = memory.translations.keys() & contents.looked_up
        contexts = contents.contexts if memory else ()
        by_context = {context: own for context in contexts if (own := memory.in_context(context))}
        if remembered or by_context:
            source = Source(replace(source.file, remembered=remembered), document_format, frozenset(by_context))
            [contents] = await self.documents.read([source])
        [version] = await self._versions(model, contents.segments, 1, by_context)
        [[content]] = await self.documents.write([source], [version])
        name = f"{path.stem}_{self._label(model)}{'.po' if document_format == 'po' else path.suffix}"
        return Download(name, content), model, Counter(best.provenance.origin for best in version.values())

    async def correct(self, request: SuggestRequest) -> None:
        """Return when the correction is on the disk, and all the models of its direction use it."""
        models = self._of_same_direction(self._choose(request, request.q))
        translators = [self.batchers[model.name].translator for model in models]
        await asyncio.to_thread(correct, translators, _lines_of(request.q), _lines_of(request.s))

    def detect(self, text: str) -> Detection:
        return _detect(self.models, text, self._vocabularies)

    @property
    def _vocabularies(self) -> Vocabularies:
        return {model.source: self.batchers[model.name].translator.known_words for model in reversed(self.models)}

    def _choose(self, request: ModelChoice, sample: str) -> Model:
        return choose_model(self.models, request, sample, self._vocabularies)

    def _of_same_direction(self, model: Model) -> list[Model]:
        return [other for other in self.models if (other.source, other.target) == (model.source, model.target)]

    def _label(self, model: Model) -> str:
        """Return what tells a model's files from those of the others, as in `page_de.html` or `page_de_big.html`."""
        if len(self._of_same_direction(model)) == 1:
            return model.target
        return f"{model.target}_" + re.sub(r"[^\w.-]", "-", model.name)

    async def _versions(
        self,
        model: Model,
        lines: Mapping[Key, Segment],
        n: int,
        by_context: Mapping[str, Mapping[str, str]] | None = None,
    ) -> list[dict[Key, Translation]]:
        """Return `n` ways to translate the lines. The k-th has each line's k-th hypothesis, or else its last."""
        preferred = {
            i: by_context[key.context] for i, key in enumerate(lines) if by_context and key.context is not None
        }
        try:
            nbest_lists = await self.batchers[model.name].nbest(list(lines.values()), n, preferred)
        except QueueFullError:
            raise HTTPException(503, "the queue is full; try again shortly", {"Retry-After": "1"}) from None
        pairs = list(zip(lines, nbest_lists, strict=True))
        return [{line: nbest[min(rank, len(nbest) - 1)] for line, nbest in pairs} for rank in range(n)]

    async def _detected(self, text: str, model: Model) -> Detected:
        await asyncio.sleep(0)  # A request may have thousands of texts, and others must be answered between them.
        return self.detect(text).of(model.source)


def choose_model(
    models: list[Model], request: ModelChoice, sample: str, vocabularies: Vocabularies = NO_VOCABULARIES
) -> Model:
    """Return the first model that suits the request best. With `source=auto`, the language of `sample` counts."""
    named = [model for model in models if request.model in (None, model.name)]
    sources = _usable_codes(request.source, [model.source for model in named])
    candidates = [model for model in named if model.source in sources]
    targets = _usable_codes(request.target, [model.target for model in candidates])
    candidates = [model for model in candidates if model.target in targets]
    if not candidates:
        served = ", ".join(f"{model.name} ({model.source} to {model.target})" for model in models)
        raise HTTPException(400, f"no model suits that source, target and model; this server has {served}")

    source = request.source
    if source == "auto" and len({model.source for model in candidates}) > 1:
        source = max((model.source for model in candidates), key=_detect(models, sample, vocabularies).confidence)
        candidates = [model for model in candidates if closest_language(source, [model.source])]
    for side, wanted in (("target", request.target), ("source", source)):
        closest = wanted and closest_language(wanted, [getattr(model, side) for model in candidates])
        candidates = [model for model in candidates if getattr(model, side) == closest] or candidates
    return candidates[0]


def _detect(models: list[Model], text: str, vocabularies: Vocabularies) -> Detection:
    return Detection(text, [code for model in models for code in (model.source, model.target)], vocabularies)


def _usable_codes(requested: str | None, codes: list[str]) -> list[str]:
    if requested in (None, "auto", *UNNAMED_LANGUAGES):
        return codes
    return [code for code in codes if code in UNNAMED_LANGUAGES or closest_language(str(requested), [code])]


def _lines_of(text: str) -> list[str]:
    return [line for line in _LINE_END.split(text) if line.strip()]


def _segments_of(text: str) -> dict[Key, Segment]:
    return {Key(line): [clean_line(line)] for line in _lines_of(text)}


def _has_approved_markup(html: str, memory: Memory) -> bool:
    """Return whether the memory has each line with its tags, as after a correction of that HTML."""
    return "<" in html and all(clean_line(line) in memory.translations for line in _lines_of(html))


def _joined(text: str, translations: Mapping[Key, Translation]) -> str:
    """Return a text with each line translated. The line ends, and the spaces around a line, are kept."""
    return "".join(
        part.replace(part.strip(), written(translations[Key(part)].segment), 1) if part.strip() else part
        for part in _LINE_END.split(text)
    )


def _provenance(segments: Mapping[Key, Segment], translations: Mapping[Key, Translation]) -> Provenance:
    return Provenance.of_parts((text_of(segment), translations[key].provenance) for key, segment in segments.items())


def _source_file(name: str, content: bytes, model: Model, encoding: str | None = None) -> SourceFile:
    return SourceFile(name, content, *ReadSettings(model.source, model.target).languages, encoding)


def _nbest_size(search: SearchSettings, alternatives: int) -> int:
    if not search.finds_nbest:
        return 1
    return min(1 + alternatives, search.beam_size)
