"""The web application: its routes, and the checks that a request must pass."""

import asyncio
import base64
import hashlib
import re
import secrets
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from babel import Locale
from babel.core import get_global
from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.text import language_tag
from nmt.base.version import VERSION
from nmt.corpus.languages import base_code, english_name, needs_other_script, normalize_code
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.documents.formats import SUFFIXES
from nmt.llm.errors import AnswerError, RemoteError
from nmt.serving.corrections import refuse_foreign_page
from nmt.serving.downloads import Download, Downloads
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
    SuggestReply,
    SuggestRequest,
    TranslateReply,
    TranslateRequest,
)
from nmt.serving.request_body import BYTES_FOR_OTHER_FIELDS, CONTENT_TYPES, read_request, read_upload
from nmt.serving.settings import ServeSettings
from nmt.serving.translate import Service

Keyed = TypeVar("Keyed", bound=KeyedRequest)

_MAX_BYTES_PER_CHARACTER = 12  # This is the longest escape of one character, in JSON or in a form.
_LARGEST_FILES_KEPT = 50  # Translated files take at most as much memory as this many of the largest uploads.
_ERROR_DESCRIPTIONS = {
    400: "A bad request",
    403: "A missing or wrong API key, or corrections are not allowed",
    413: "Too much text, or too large a file",
    503: "The queue is full, or the server has stopped",
}
_EXPIRED_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Expired</title><body style="margin: 48px; font: 18px system-ui, sans-serif">
<p>This link has expired, and the translation has been deleted. <a href="../../">Translate the file again</a>.</p>"""


def make_app(service: Service, api_key: str | None, settings: ServeSettings) -> FastAPI:
    """Return the application that serves the models of `service`."""
    # FastAPI's documentation pages load scripts from other sites, so only /openapi.json is served.
    # That file publishes the names of the route functions below, and would publish their docstrings.
    app = FastAPI(title="nmt", version=VERSION, docs_url=None, redoc_url=None)
    page = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    page_headers = {"Content-Security-Policy": _content_security_policy(page)}
    max_bytes = _MAX_BYTES_PER_CHARACTER * settings.max_chars + BYTES_FOR_OTHER_FIELDS
    max_file_bytes = round(settings.max_file_mb * 1_000_000)
    downloads = Downloads(60 * settings.keep_files_minutes, _LARGEST_FILES_KEPT * max_file_bytes)
    models, batchers = service.models, service.batchers
    origins = [origin.rstrip("/") for origin in settings.cors_origins]
    app.add_middleware(_CancelAbandoned)
    if origins:
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["GET", "POST"], allow_headers=["*"])

    async def allowed_to_correct(http_request: Request, fields: type[Keyed]) -> Keyed:
        if not settings.corrections:
            raise HTTPException(403, "suggestions are disabled on this server; start it with corrections=FILE.tmx")
        if not api_key:
            refuse_foreign_page(http_request.headers, origins)
        request = await read_request(http_request, 2 * max_bytes, fields)
        _check_api_key(request, http_request, api_key)
        return request

    @app.exception_handler(UserError)
    async def mistake_as_json(_: Request, error: UserError) -> JSONResponse:
        return JSONResponse({"error": str(error)}, 400)

    @app.exception_handler(RemoteError)
    async def remote_failure_as_json(_: Request, error: RemoteError) -> JSONResponse:
        if isinstance(error, AnswerError):
            return JSONResponse({"error": error.cause}, 502)
        log.warning(str(error))  # It has the other server's address, which is not for clients.
        return JSONResponse({"error": "the language model's server has failed; try again later"}, 502)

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
            suggestions=bool(settings.corrections),
            supportedFilesFormat=SUFFIXES,
            language={"source": _named(models[0].source), "target": _named(models[0].target)},
            maxFileBytes=max_file_bytes,
            keepFilesMinutes=settings.keep_files_minutes,
        )

    @app.post("/translate", response_model_exclude_unset=True, **_describe_route(TranslateRequest.model_json_schema()))
    async def translate(http_request: Request) -> TranslateReply:
        request = await read_request(http_request, max_bytes, TranslateRequest)
        _check_api_key(request, http_request, api_key)
        _check_length(request.texts, settings.max_chars)
        return await service.answer(request)

    @app.post("/suggest", **_describe_route(SuggestRequest.model_json_schema()))
    async def suggest(http_request: Request) -> SuggestReply:
        request = await allowed_to_correct(http_request, SuggestRequest)
        for text in (request.q, request.s):
            _check_length([text], settings.max_chars)
        await service.correct(request)
        return SuggestReply(success=True)

    # This is no GET, since a browser would then not say which page has asked.
    @app.post("/corrections", response_class=Response, **_describe_route(KeyedRequest.model_json_schema()))
    async def corrections(http_request: Request) -> Response:
        await allowed_to_correct(http_request, KeyedRequest)
        file = Path(str(settings.corrections)).expanduser()
        if not file.is_file():
            raise HTTPException(
                404, "the file of corrections has been moved away; the next correction starts a new one"
            )
        return _attachment(Download("corrections.tmx", await asyncio.to_thread(file.read_bytes)))

    @app.post("/detect", **_describe_route(DetectRequest.model_json_schema()))
    async def detect_language(http_request: Request) -> list[Detected]:
        request = await read_request(http_request, max_bytes, DetectRequest)
        _check_api_key(request, http_request, api_key)
        _check_length(request.texts, settings.max_chars)
        detection = await asyncio.to_thread(service.detect, " ".join(request.texts))
        return detection.likeliest(fallback=models[0].source)

    @app.post("/translate_file", **_describe_route(_upload_schema(), ("multipart/form-data",)))
    async def translate_file(http_request: Request) -> FileReply:
        request, upload = await read_upload(http_request, max_file_bytes)
        _check_api_key(request, http_request, api_key)
        translated, model, counts = await service.translate_upload(upload, request)
        path = f"download_file/{downloads.add(translated)}/{quote(translated.file_name)}"
        return FileReply(translatedFileUrl=f"{http_request.base_url}{path}", model=model.name, origins=counts)

    @app.get("/download_file/{key}/{name}", response_class=Response)
    async def download_file(key: str, name: str, http_request: Request) -> Response:
        if download := downloads.get(key):
            return _attachment(download)
        if "text/html" in http_request.headers.get("accept", ""):
            return HTMLResponse(_EXPIRED_PAGE, 404)
        raise HTTPException(
            404, f"there is no such file; each is deleted after {settings.keep_files_minutes:g} minutes"
        )

    return app


def _attachment(download: Download) -> Response:
    # A page that someone has uploaded must never run as a page of this server.
    disposition = f"attachment; filename*=UTF-8''{quote(download.file_name)}"
    headers = {"Content-Disposition": disposition, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
    return Response(download.content, headers=headers, media_type="application/octet-stream")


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
    """Name `pt_BR` as "Portuguese (Brazil)", and a code that Unicode does not list by itself."""
    english, name = Locale("en"), code not in UNNAMED_LANGUAGES and english_name(code)
    subtags = normalize_code(code).split("-")[1:]
    variety = ", ".join(
        english.territories.get(tag.upper()) or english.scripts.get(tag.title(), tag) for tag in subtags
    )
    return NamedLanguage(code=code, name=f"{name} ({variety})" if name and variety else name or code)


def _list_languages(models: list[Model]) -> list[Language]:
    targets: dict[str, set[str]] = {}
    for model in models:
        for code in _codes_for(model.source):
            targets.setdefault(code, set()).update(_codes_for(model.target))
        for code in _codes_for(model.target):
            targets.setdefault(code, set())
    return [Language(code=code, name=_named(code).name, targets=sorted(targets[code])) for code in targets]


def _codes_for(code: str) -> list[str]:
    """Clients ask only for what is listed. So `de_DE` is listed as `de-DE` and as `de`, but `zh-TW` not as `zh`."""
    usual = get_global("likely_subtags").get(base_code(code))
    if code in UNNAMED_LANGUAGES or needs_other_script(usual, code):
        return [language_tag(code)]
    return [language_tag(code), base_code(code)]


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
