"""Answers a request to translate: chooses the model, translates the texts or the file, and builds the reply."""

import asyncio
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import PurePosixPath
from typing import Any

from starlette.exceptions import HTTPException

from nmt.base.errors import UserError
from nmt.base.text import base_language
from nmt.corpus.languages import closest_language
from nmt.corpus.settings import UNNAMED_LANGUAGES, ReadSettings
from nmt.corpus.wrong_language import language_probabilities
from nmt.documents.document import SourceFile
from nmt.documents.formats import SUFFIXES, format_of
from nmt.segments.spans import Segment, text_of, written
from nmt.serving.batcher import Batcher, QueueFullError
from nmt.serving.document_work import DocumentWork, Source
from nmt.serving.downloads import Download
from nmt.serving.messages import Detected, FileRequest, Model, ModelChoice, TranslateReply, TranslateRequest
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import clean_line

_LINE_END = re.compile(r"([\r\n\u2028\u2029])")
_LINES_FOR_DETECTION = 200

_SAMPLE_CHARACTERS = 2000
# A few words could be in many languages. Whoever sends them here most likely writes in one that is served.
_ODDS_FOR_SERVED_LANGUAGE = 100
_MOST_DETECTIONS = 3
_LEAST_CONFIDENCE = 5


class Detection:
    """The confidence, from 0 to 100, that a text is in each language."""

    def __init__(self, text: str, served: Collection[str]) -> None:
        self._served = {base_language(code): code for code in reversed(list(served))}
        probabilities = language_probabilities(text[:_SAMPLE_CHARACTERS]) if any(map(str.isalpha, text)) else {}
        weights = {
            language: probability * (_ODDS_FOR_SERVED_LANGUAGE if language in self._served else 1)
            for language, probability in probabilities.items()
        }
        total = sum(weights.values())
        self._confidences = {language: 100 * weight / total for language, weight in weights.items()}

    def confidence(self, language: str) -> float:
        return self._confidences.get(base_language(language), 0.0)

    def of(self, language: str) -> Detected:
        return Detected(language=language, confidence=round(self.confidence(language)))

    def likeliest(self, fallback: str) -> list[Detected]:
        """Return the likeliest languages, the best first. A text without letters is in the language `fallback`."""
        best, *others = sorted(self._confidences, key=self.confidence, reverse=True)[:_MOST_DETECTIONS] or [fallback]
        languages = [best, *(language for language in others if self.confidence(language) >= _LEAST_CONFIDENCE)]
        return [self.of(self._served.get(language, language)) for language in languages]


@dataclass(frozen=True)
class Service:
    """The models that are served. `batchers` holds the batcher of each, by the model's name."""

    models: list[Model]
    batchers: Mapping[str, Batcher]
    documents: DocumentWork = field(default_factory=DocumentWork)

    async def answer(self, request: TranslateRequest) -> TranslateReply:
        """Translate the texts of a request. The reply's fields are lists only if the request's `q` is one."""
        texts = request.texts
        model = choose_model(self.models, request, " ".join(texts))
        n = _nbest_size(self.batchers[model.name].search, request.alternatives)
        if request.format == "html":
            sources = [Source(_source_file("q", text.encode(), model)) for text in texts]
            versions = await self._versions(model, await self.documents.segments(sources), n)
            ranked = [list(map(bytes.decode, files)) for files in await self.documents.write(sources, versions)]
        else:
            parts_of_texts = [_LINE_END.split(text) for text in texts]
            lines = filter(str.strip, chain(*parts_of_texts))
            versions = await self._versions(model, {line: [clean_line(line)] for line in lines}, n)
            ranked = [[_joined(parts, version) for version in versions] for parts in parts_of_texts]

        fields: dict[str, list[Any]] = {"translatedText": [translations[0] for translations in ranked]}
        if request.alternatives:
            fields["alternatives"] = [list(dict.fromkeys(translations))[1:] for translations in ranked]
        if request.source == "auto":
            fields["detectedLanguage"] = [await self._confidence(text, model) for text in texts]
        if isinstance(request.q, str):
            return TranslateReply.model_validate({name: values[0] for name, values in fields.items()})
        return TranslateReply.model_validate(fields)

    async def translate_upload(self, upload: Download, request: FileRequest) -> Download:
        """Return the translation of an uploaded file, named as in `page_de.html`."""
        path = PurePosixPath(upload.file_name.replace("\\", "/"))
        document_format = format_of(path.name)
        if document_format is None:
            raise UserError(f"{path.name} has none of the extensions {' '.join(SUFFIXES)}; convert it")
        sample = ""
        if request.source == "auto" and len({model.source for model in self.models}) > 1:
            unnamed = SourceFile(path.name, upload.content, None, None, request.encoding)
            segments = await self.documents.segments([Source(unnamed, document_format)])
            sample = " ".join(map(text_of, islice(segments.values(), _LINES_FOR_DETECTION)))
        model = choose_model(self.models, request, sample)

        sources = [Source(_source_file(path.name, upload.content, model, request.encoding), document_format)]
        versions = await self._versions(model, await self.documents.segments(sources), 1)
        [[content]] = await self.documents.write(sources, versions)
        return Download(f"{path.stem}_{model.target}{'.po' if document_format == 'po' else path.suffix}", content)

    async def _versions(self, model: Model, lines: Mapping[Hashable, Segment], n: int) -> list[dict[Hashable, Segment]]:
        """Return `n` ways to translate the lines. The k-th has each line's k-th hypothesis, or else its last."""
        try:
            nbest_lists = await self.batchers[model.name].nbest(list(lines.values()), n)
        except QueueFullError:
            raise HTTPException(503, "the queue is full; try again shortly", {"Retry-After": "1"}) from None
        pairs = list(zip(lines, nbest_lists, strict=True))
        return [{line: nbest[min(rank, len(nbest) - 1)] for line, nbest in pairs} for rank in range(n)]

    async def _confidence(self, text: str, model: Model) -> Detected:
        await asyncio.sleep(0)  # A request may have thousands of texts, and others must be answered between them.
        return detect(self.models, text).of(model.source)


def choose_model(models: list[Model], request: ModelChoice, sample: str) -> Model:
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
        source = max((model.source for model in candidates), key=detect(models, sample).confidence)
        candidates = [model for model in candidates if closest_language(source, [model.source])]
    for side, wanted in (("target", request.target), ("source", source)):
        closest = wanted and closest_language(wanted, [getattr(model, side) for model in candidates])
        candidates = [model for model in candidates if getattr(model, side) == closest] or candidates
    return candidates[0]


def detect(models: list[Model], text: str) -> Detection:
    return Detection(text, [code for model in models for code in (model.source, model.target)])


def _usable_codes(requested: str | None, codes: list[str]) -> list[str]:
    if requested in (None, "auto", *UNNAMED_LANGUAGES):
        return codes
    return [code for code in codes if code in UNNAMED_LANGUAGES or closest_language(str(requested), [code])]


def _joined(parts: list[str], translations: Mapping[Hashable, Segment]) -> str:
    """Return a text that was cut at its line ends, with each line translated. The spaces around a line are kept."""
    return "".join(
        part.replace(part.strip(), written(translations[part]), 1) if part.strip() else part for part in parts
    )


def _source_file(name: str, content: bytes, model: Model, encoding: str | None = None) -> SourceFile:
    return SourceFile(name, content, *ReadSettings(model.source, model.target).languages, encoding)


def _nbest_size(search: SearchSettings, alternatives: int) -> int:
    if not search.finds_nbest:
        return 1
    return min(1 + alternatives, search.beam_size)
