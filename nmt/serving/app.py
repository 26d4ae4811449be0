"""The web application: its routes, and the checks that a request must pass."""

import asyncio
import base64
import hashlib
import re
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import quote

from babel import Locale
from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nmt.base.errors import UserError
from nmt.base.text import base_language
from nmt.base.version import VERSION
from nmt.documents.formats import SUFFIXES
from nmt.serving.batcher import Batcher
from nmt.serving.downloads import Downloads
from nmt.serving.messages import (
    Detected,
    DetectRequest,
    Failure,
    FileReply,
    FileRequest,
    FrontendSettings,
    KeyedRequest,
    Language,
    Model,
    NamedLanguage,
    TranslateReply,
    TranslateRequest,
)
from nmt.serving.request_body import BYTES_FOR_OTHER_FIELDS, CONTENT_TYPES, read_request, read_upload
from nmt.serving.settings import ServeSettings
from nmt.serving.translate import Service, detect

_MAX_BYTES_PER_CHARACTER = 12  # This is the longest escape of one character, in JSON or in a form.
_LARGEST_FILES_KEPT = 50  # Translated files take at most as much memory as this many of the largest uploads.
_ERROR_DESCRIPTIONS = {
    400: "A bad request",
    403: "A missing or wrong API key",
    413: "Too much text, or too large a file",
    503: "The queue is full, or the server has stopped",
}


def make_app(
    models: list[Model], batchers: dict[str, Batcher], api_key: str | None, settings: ServeSettings
) -> FastAPI:
    """Return the application that serves `models`. `batchers` holds the batcher of each model, by the model's name."""
    # FastAPI's documentation pages load scripts from other sites, so only /openapi.json is served.
    # That file publishes the names of the route functions below, and would publish their docstrings.
    app = FastAPI(title="nmt", version=VERSION, docs_url=None, redoc_url=None)
    page = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    page_headers = {"Content-Security-Policy": _content_security_policy(page)}
    max_bytes = _MAX_BYTES_PER_CHARACTER * settings.max_chars + BYTES_FOR_OTHER_FIELDS
    max_file_bytes = round(settings.max_file_mb * 1_000_000)
    downloads = Downloads(60 * settings.keep_files_minutes, _LARGEST_FILES_KEPT * max_file_bytes)
    service = Service(models, batchers)
    app.add_middleware(_CancelAbandoned)
    if settings.cors_origins:
        origins = [origin.rstrip("/") for origin in settings.cors_origins]
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["GET", "POST"], allow_headers=["*"])

    @app.exception_handler(UserError)
    async def mistake_as_json(_: Request, error: UserError) -> JSONResponse:
        return JSONResponse({"error": str(error)}, 400)

    @app.exception_handler(HTTPException)
    async def error_as_json(_: Request, error: HTTPException) -> JSONResponse:
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)

    @app.get("/", include_in_schema=False)
    async def home() -> HTMLResponse:
        return HTMLResponse(page, headers=page_headers)

    @app.get("/health")
    async def health() -> dict[str, str | int]:
        return {"status": "ok", "waiting": sum(batcher.pending_count for batcher in batchers.values())}

    @app.get("/models")
    async def served_models() -> list[Model]:
        return models

    @app.post("/languages", include_in_schema=False)
    @app.get("/languages")
    async def languages() -> list[Language]:
        return _list_languages(models)

    @app.get("/frontend/settings")
    async def frontend_settings() -> FrontendSettings:
        return FrontendSettings(
            charLimit=settings.max_chars,
            apiKeys=bool(api_key),
            keyRequired=bool(api_key),
            supportedFilesFormat=SUFFIXES,
            language={"source": _named(models[0].source), "target": _named(models[0].target)},
            maxFileBytes=max_file_bytes,
            keepFilesMinutes=settings.keep_files_minutes,
        )

    @app.post("/translate", response_model_exclude_none=True, **_describe_route(TranslateRequest.model_json_schema()))
    async def translate(http_request: Request) -> TranslateReply:
        request = await read_request(http_request, max_bytes, TranslateRequest)
        _check_api_key(request, http_request, api_key)
        _check_length(request.texts, settings.max_chars)
        return await service.answer(request)

    @app.post("/detect", **_describe_route(DetectRequest.model_json_schema()))
    async def detect_language(http_request: Request) -> list[Detected]:
        request = await read_request(http_request, max_bytes, DetectRequest)
        _check_api_key(request, http_request, api_key)
        _check_length(request.texts, settings.max_chars)
        detection = await asyncio.to_thread(detect, models, " ".join(request.texts))
        return detection.likeliest(fallback=models[0].source)

    @app.post("/translate_file", **_describe_route(_upload_schema(), ("multipart/form-data",)))
    async def translate_file(http_request: Request) -> FileReply:
        request, upload = await read_upload(http_request, max_file_bytes)
        _check_api_key(request, http_request, api_key)
        translated = await service.translate_upload(upload, request)
        path = f"download_file/{downloads.add(translated)}/{quote(translated.file_name)}"
        return FileReply(translatedFileUrl=f"{http_request.base_url}{path}")

    @app.get("/download_file/{key}/{name}", response_class=Response)
    async def download_file(key: str, name: str) -> Response:
        download = downloads.get(key)
        if download is None:
            raise HTTPException(
                404, f"there is no such file; each is deleted after {settings.keep_files_minutes:g} minutes"
            )
        # A page that someone has uploaded must never run as a page of this server.
        disposition = f"attachment; filename*=UTF-8''{quote(download.file_name)}"
        headers = {"Content-Disposition": disposition, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
        return Response(download.content, headers=headers, media_type="application/octet-stream")

    return app


def _content_security_policy(page: str) -> str:
    """Return a policy that lets the page run only its own script, and talk only to this server."""
    _, script, _ = re.split("</?script>", page)
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return (
        "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{script_hash}'"
    )


def _describe_route(schema: dict[str, Any], content_types: tuple[str, ...] = CONTENT_TYPES) -> dict[str, Any]:
    """Return the parts of a route's OpenAPI description that FastAPI cannot infer, as we parse the body ourselves."""
    content = {content_type: {"schema": schema} for content_type in content_types}
    return {
        "openapi_extra": {"requestBody": {"required": True, "content": content}},
        "responses": {status: {"model": Failure, "description": text} for status, text in _ERROR_DESCRIPTIONS.items()},
    }


def _upload_schema() -> dict[str, Any]:
    schema = FileRequest.model_json_schema()
    schema["properties"]["file"] = {"type": "string", "format": "binary"}
    return schema | {"required": ["file"]}


def _named(code: str) -> NamedLanguage:
    return NamedLanguage(code=code, name=Locale("en").languages.get(base_language(code), code))


def _list_languages(models: list[Model]) -> list[Language]:
    codes = dict.fromkeys(code for model in models for code in (model.source, model.target))
    languages = []
    for code in codes:
        targets = sorted({model.target for model in models if model.source == code})
        languages.append(Language(code=code, name=_named(code).name, targets=targets))
    return languages


def _check_api_key(request: KeyedRequest, http_request: Request, api_key: str | None) -> None:
    sent_key = request.api_key or http_request.headers.get("authorization", "").removeprefix("Bearer ")
    if api_key and not secrets.compare_digest(sent_key.encode(errors="replace"), api_key.encode()):
        raise HTTPException(403, "the API key is missing or wrong; send it as api_key")


def _check_length(texts: list[str], max_chars: int) -> None:
    # An empty text counts as one character, so that the number of texts is limited too.
    length = sum(max(1, len(text)) for text in texts)
    if length > max_chars:
        raise HTTPException(413, f"the text has {length:,} characters and the limit is {max_chars:,}; send it in parts")


class _CancelAbandoned:
    """An ASGI middleware that ends the work on a request when its client has gone, or when the server stops."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST":
            await self._app(scope, receive, send)
            return
        body: asyncio.Queue[Message] = asyncio.Queue(1)
        has_replied = False

        async def listen() -> None:
            while (message := await receive())["type"] != "http.disconnect":
                await body.put(message)

        async def reply(message: Message) -> None:
            nonlocal has_replied
            has_replied = True
            await send(message)

        answering = asyncio.ensure_future(self._app(scope, body.get, reply))
        tasks = [answering, asyncio.ensure_future(listen())]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            # The server is stopping. It would log a traceback for each request that ended in this exception.
            if not has_replied:
                await JSONResponse({"error": "the server has stopped; try again"}, 503)(scope, receive, send)
        finally:
            for task in tasks:
                task.cancel()
        if answering.done() and not answering.cancelled():
            answering.result()
