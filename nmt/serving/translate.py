"""Answers a request to translate: chooses the model, translates the texts or the file, and builds the reply."""

import asyncio
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from starlette.exceptions import HTTPException

from nmt.base.errors import UserError
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import ReadSettings
from nmt.documents.document import SourceFile, text_of
from nmt.documents.formats import SUFFIXES, format_of, open_document
from nmt.documents.html import HtmlText
from nmt.documents.lines import DocumentLines
from nmt.serving.batcher import Batcher, QueueFullError
from nmt.serving.detection import Detection
from nmt.serving.downloads import Download
from nmt.serving.messages import Model, ModelChoice, TranslateReply, TranslateRequest
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.settings import SearchSettings

_LINE_END = re.compile(r"([\r\n\u2028\u2029])")
_FILE_LINES_AT_ONCE = 64  # Other requests get their turn after this many lines of a file.


class _Text(NamedTuple):
    """A text of a request, as lines to translate and a function that puts their translations together."""

    lines: list[str]
    join: Callable[[dict[str, str]], str]


def choose_model(models: list[Model], request: ModelChoice, sample: str) -> Model:
    """Return the first model that suits the request. With `source=auto`, the language of `sample` decides.

    An exact match of the target, such as `pt-BR`, is preferred.
    """
    candidates = [model for model in models if _suits_request(model, request)]
    if not candidates:
        served = ", ".join(f"{model.name} ({model.source} to {model.target})" for model in models)
        raise HTTPException(400, f"no model suits that source, target and model; this server has {served}")
    if request.source == "auto" and len({model.source for model in candidates}) > 1:
        source = max((model.source for model in candidates), key=detect(models, sample).confidence)
        candidates = [model for model in candidates if not different_languages(model.source, source)]
    exact_matches = [model for model in candidates if model.target == request.target]
    return (exact_matches or candidates)[0]


def detect(models: list[Model], text: str) -> Detection:
    return Detection(text, [code for model in models for code in (model.source, model.target)])


async def answer_request(
    request: TranslateRequest, models: list[Model], batchers: dict[str, Batcher]
) -> TranslateReply:
    """Translate the texts of a request, and return the reply. Its fields are lists only if the request's `q` is one."""
    model = choose_model(models, request, " ".join(request.texts))
    batcher = batchers[model.name]
    texts = [_read_html(text, model) if request.format == "html" else _read_plain(text) for text in request.texts]
    lines = [line for text in texts for line in text.lines]
    n = _nbest_size(batcher.search, request.alternatives)
    nbest_lists = dict(zip(lines, await _nbest(batcher, lines, n), strict=True))
    translations = [_alternatives(text, nbest_lists, n) for text in texts]

    fields: dict[str, list[Any]] = {"translatedText": [ranked[0] for ranked in translations]}
    if request.alternatives:
        fields["alternatives"] = [ranked[1:] for ranked in translations]
    if request.source == "auto":
        fields["detectedLanguage"] = [detect(models, text).of(model.source) for text in request.texts]
    if isinstance(request.q, str):
        return TranslateReply.model_validate({name: values[0] for name, values in fields.items()})
    return TranslateReply.model_validate(fields)


async def translate_upload(
    upload: Download, request: ModelChoice, models: list[Model], batchers: dict[str, Batcher]
) -> Download:
    """Return the translation of an uploaded file, named as in `page_de.html`."""
    path = PurePosixPath(upload.file_name.replace("\\", "/"))
    document_format = format_of(path.name)
    if document_format is None:
        raise UserError(f"{path.name} has none of the extensions {' '.join(SUFFIXES)}; convert it")
    sample = ""
    if request.source == "auto" and len({model.source for model in models}) > 1:
        unnamed = await asyncio.to_thread(
            open_document, SourceFile(path.name, upload.content, None, None), document_format
        )
        sample = " ".join(map(text_of, unnamed.segments))
    model = choose_model(models, request, sample)

    document = await asyncio.to_thread(open_document, _source_file(path.name, upload.content, model), document_format)
    lines = await asyncio.to_thread(DocumentLines, document.segments)
    translations: dict[str, str] = {}
    for start in range(0, len(lines.lines), _FILE_LINES_AT_ONCE):
        block = lines.lines[start : start + _FILE_LINES_AT_ONCE]
        translations.update(
            zip(block, (nbest[0].text for nbest in await _nbest(batchers[model.name], block, 1)), strict=True)
        )
    content = await asyncio.to_thread(lambda: document.write(lines.translated(translations)))
    return Download(f"{path.stem}_{model.target}{'.po' if document_format == 'po' else path.suffix}", content)


async def _nbest(batcher: Batcher, lines: list[str], n: int) -> list[list[Hypothesis]]:
    try:
        return await batcher.nbest(lines, n)
    except QueueFullError:
        raise HTTPException(503, "the queue is full; try again shortly", {"Retry-After": "1"}) from None


def _read_plain(text: str) -> _Text:
    """Cut a text at its line ends. The spaces around each line are kept."""
    parts = _LINE_END.split(text)

    def join(translations: dict[str, str]) -> str:
        return "".join(part.replace(part.strip(), translations[part], 1) if part.strip() else part for part in parts)

    return _Text([part for part in parts if part.strip()], join)


def _read_html(text: str, model: Model) -> _Text:
    html = HtmlText(text, _source_file("q", b"", model), with_attributes=False)
    lines = DocumentLines(html.segments)
    return _Text(lines.lines, lambda translations: html.render(lines.translated(translations)))


def _source_file(name: str, content: bytes, model: Model) -> SourceFile:
    return SourceFile(name, content, *ReadSettings(model.source, model.target).languages)


def _suits_request(model: Model, request: ModelChoice) -> bool:
    return (
        request.model in (None, model.name)
        and _suits_language(request.source, model.source)
        and _suits_language(request.target, model.target)
    )


def _suits_language(requested: str | None, model_language: str) -> bool:
    return requested == "auto" or not different_languages(requested, model_language)


def _nbest_size(search: SearchSettings, alternatives: int) -> int:
    if not search.finds_nbest:
        return 1
    return min(1 + alternatives, search.beam_size)


def _alternatives(text: _Text, nbest_lists: dict[str, list[Hypothesis]], n: int) -> list[str]:
    """Return up to `n` distinct translations of a whole text, with the best one first.

    The k-th translation takes the k-th hypothesis of each line, or the last one if the line has fewer.
    """
    translations = [
        text.join({line: nbest_lists[line][: rank + 1][-1].text for line in text.lines}) for rank in range(n)
    ]
    return list(dict.fromkeys(translations))
