"""The routes."""

import base64
import hashlib
import re
import secrets
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from babel import Locale
from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from nmt import __version__
from nmt.base.errors import UserError
from nmt.base.text import base_language
from nmt.corpus.languages import other_language
from nmt.serving.batcher import Batcher, Busy
from nmt.serving.messages import Detected, Failure, Language, Model, TranslateReply, TranslateRequest, read_request
from nmt.serving.pieces import Pieces

_BYTES_PER_CHARACTER = 12  # at most, as JSON or a form escapes one
_POLICY = "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'"
_FORMS = ("application/json", "application/x-www-form-urlencoded", "multipart/form-data")
_FAILURES = {400: "A bad request", 403: "A missing or wrong API key", 413: "Too much text", 503: "The queue is full"}


def make_app(models: list[Model], batchers: Mapping[str, Batcher], api_key: str | None, max_chars: int) -> FastAPI:
    # FastAPI's own documentation pages load scripts from elsewhere, so only the description is served.
    app = FastAPI(title="nmt", version=__version__, docs_url=None, redoc_url=None)
    page = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    script = base64.b64encode(hashlib.sha256(re.split("</?script>", page)[1].encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{script}'"

    @app.exception_handler(HTTPException)
    async def refuse(_: Request, error: HTTPException) -> JSONResponse:
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)

    @app.get("/", include_in_schema=False)
    async def home() -> HTMLResponse:
        return HTMLResponse(page, headers={"Content-Security-Policy": policy})

    @app.get("/health")
    async def health() -> dict[str, str | int]:
        return {"status": "ok", "waiting": sum(batcher.accepted for batcher in batchers.values())}

    @app.get("/models")
    async def served_models() -> list[Model]:
        return models

    @app.post("/languages", include_in_schema=False)
    @app.get("/languages")
    async def languages() -> list[Language]:
        codes, names = dict.fromkeys(code for m in models for code in (m.source, m.target)), Locale("en").languages
        return [
            Language(
                code=code,
                name=names.get(base_language(code), code),
                targets=sorted({m.target for m in models if m.source == code}),
            )
            for code in codes
        ]

    body = {"required": True, "content": {form: {"schema": TranslateRequest.model_json_schema()} for form in _FORMS}}
    failures: dict[int | str, dict[str, Any]] = {
        code: {"model": Failure, "description": text} for code, text in _FAILURES.items()
    }

    @app.post("/translate", response_model_exclude_none=True, responses=failures, openapi_extra={"requestBody": body})
    async def translate(request: Request) -> TranslateReply:
        asked = await read_request(request, _BYTES_PER_CHARACTER * max_chars + 10_000)
        given = asked.api_key or request.headers.get("authorization", "").removeprefix("Bearer ")
        if api_key and not secrets.compare_digest(given.encode(errors="replace"), api_key.encode()):
            raise HTTPException(403, "the API key is missing or wrong; send it as api_key")
        texts = [asked.q] if isinstance(asked.q, str) else asked.q
        if (size := sum(max(1, len(text)) for text in texts)) > max_chars:
            raise HTTPException(
                413, f"the text has {size:,} characters and the limit is {max_chars:,}; send it in parts"
            )
        model = _choose(models, asked)
        return _reply(asked, model, await _translate(batchers[model.name], texts, asked))

    return app


def _choose(models: list[Model], asked: TranslateRequest) -> Model:
    def suits(given: str | None, own: str) -> bool:
        return given == "auto" or not other_language(given, own)

    fitting = [
        m
        for m in models
        if asked.model in (None, m.name) and suits(asked.source, m.source) and suits(asked.target, m.target)
    ]
    if not fitting:
        served = ", ".join(f"{m.name} ({m.source} to {m.target})" for m in models)
        raise HTTPException(400, f"no model suits that source, target and model; this server has {served}")
    return next((m for m in fitting if m.target == asked.target), fitting[0])


async def _translate(batcher: Batcher, texts: list[str], asked: TranslateRequest) -> list[list[str]]:
    """For each text, its distinct translations, best first."""
    cut = [Pieces(text.encode(errors="replace").decode(), asked.format == "html") for text in texts]
    search = batcher.search
    n = 1 if search.name in ("greedy", "astar") else min(1 + asked.alternatives, search.beam_size)
    try:
        found = iter(await batcher.nbest([sentence for pieces in cut for sentence in pieces.sentences], n))
    except Busy:
        raise HTTPException(503, "the queue is full; try again shortly", {"Retry-After": "1"}) from None
    except UserError as error:
        raise HTTPException(400, str(error)) from error
    lists = [list(islice(found, len(pieces.sentences))) for pieces in cut]
    return [
        list(dict.fromkeys(pieces.joined(each[min(k, len(each) - 1)].text for each in own) for k in range(n)))
        for pieces, own in zip(cut, lists, strict=True)
    ]


def _reply(asked: TranslateRequest, model: Model, translations: list[list[str]]) -> TranslateReply:
    fields: dict[str, list[Any]] = {"translatedText": [own[0] for own in translations]}
    if asked.alternatives:
        fields["alternatives"] = [own[1:] for own in translations]
    if asked.source == "auto":
        fields["detectedLanguage"] = [Detected(language=model.source, confidence=0)] * len(translations)
    return TranslateReply.model_validate(
        {key: own[0] if isinstance(asked.q, str) else own for key, own in fields.items()}
    )
