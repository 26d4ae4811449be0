"""Parses a request. LibreTranslate's clients send JSON, a form or a query string, so all three work."""

import json
from typing import Any, TypeVar

import python_multipart  # noqa: F401  Without it the server must refuse to start, and not fail at the first form.
from fastapi import HTTPException, Request
from pydantic import BaseModel, ValidationError

from nmt.serving.downloads import Download
from nmt.serving.messages import ModelChoice

CONTENT_TYPES = ("application/json", "application/x-www-form-urlencoded", "multipart/form-data")
BYTES_FOR_OTHER_FIELDS = 10_000

Fields = TypeVar("Fields", bound=BaseModel)


async def read_request(request: Request, max_bytes: int, fields: type[Fields]) -> Fields:
    """Return the checked fields of a request. A field in the body overrides the same field in the query string."""
    body = await _read_body(
        request, max_bytes, f"the request has more than {max_bytes:,} bytes; send the text in parts"
    )
    # Some clients send JSON without saying so.
    if "json" in request.headers.get("content-type", "") or body.lstrip().startswith(b"{"):
        return _checked(request, _parse_json(body), fields)
    return _checked(request, await _parse_form(request, body), fields)


async def read_upload(request: Request, max_file_bytes: int) -> tuple[ModelChoice, Download]:
    """Return the checked fields of a form, and its file."""
    too_large = f"the file has more than {max_file_bytes:,} bytes, which is the limit; split it"
    form = await _parse_form(request, await _read_body(request, max_file_bytes + BYTES_FOR_OTHER_FIELDS, too_large))
    upload = form.pop("file", None)
    if not isinstance(upload, Download):
        raise HTTPException(400, "file: send one file in this field, as multipart/form-data")
    if len(upload.content) > max_file_bytes:
        raise HTTPException(413, too_large)
    return _checked(request, form, ModelChoice), upload


def _checked(request: Request, body_fields: dict[str, Any], fields: type[Fields]) -> Fields:
    # Clients send an empty field for one that they do not set.
    given = {
        name: value for name, value in (dict(request.query_params) | body_fields).items() if value != "" or name == "q"
    }
    try:
        return fields.model_validate(given)
    except ValidationError as error:
        first_error = error.errors()[0]
        field_name = first_error["loc"][0]
        raise HTTPException(400, f"{field_name}: {first_error['msg']}") from error


async def _read_body(request: Request, max_bytes: int, refusal: str) -> bytes:
    """Read the body, and refuse it as soon as it is known to be too large."""
    too_large = HTTPException(413, refusal)
    declared_length = request.headers.get("content-length", "0")
    if declared_length.isdecimal() and int(declared_length) > max_bytes:
        raise too_large
    # A body that is sent in chunks declares no length.
    body = bytearray()
    async for block in request.stream():
        body += block
        if len(body) > max_bytes:
            raise too_large
    return bytes(body)


def _parse_json(body: bytes) -> dict[str, Any]:
    """Return the fields of a JSON object. A field that is null counts as missing."""
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"the body is not valid JSON: {error}") from error
    if not isinstance(fields, dict):
        raise HTTPException(400, 'the body must be a JSON object, such as {"q": "Hello", "target": "de"}')
    return {name: value for name, value in fields.items() if value is not None}


async def _parse_form(request: Request, body: bytes) -> dict[str, Any]:
    """Return the fields of a form. A field that is repeated becomes a list."""

    # The request's stream has been consumed, so the parser gets a copy of the request that delivers the body again.
    async def receive_body() -> dict[str, Any]:
        return {"type": "http.request", "body": body}

    fields: dict[str, Any] = {}
    async with Request(request.scope, receive_body).form() as form:
        for name in form:
            values = [
                value if isinstance(value, str) else Download(value.filename or "", await value.read())
                for value in form.getlist(name)
            ]
            fields[name] = values if len(values) > 1 else values[0]
    return fields
