"""Parses a request. LibreTranslate's clients send JSON, a form or a query string, so all three work."""

import json
import math
from collections.abc import Sequence
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from fastapi import HTTPException, Request
from pydantic import BaseModel, ValidationError
from python_multipart import create_form_parser
from python_multipart.multipart import parse_options_header

from nmt.serving.downloads import Download
from nmt.serving.messages import FileRequest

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
        return _checked(request, _parse_json(_decoded(body, _charset(request)).removeprefix("\ufeff")), fields)
    return _checked(request, _parse_form(request, body), fields)


async def read_upload(request: Request, max_file_bytes: int) -> tuple[FileRequest, Download]:
    """Return the checked fields of a form, and its file."""
    too_large = f"the file has more than {max_file_bytes:,} bytes, which is the limit; split it"
    form = _parse_form(request, await _read_body(request, max_file_bytes + BYTES_FOR_OTHER_FIELDS, too_large))
    upload = form.pop("file", None)
    if not isinstance(upload, Download):
        raise HTTPException(400, "file: send one file in this field, as multipart/form-data")
    if len(upload.content) > max_file_bytes:
        raise HTTPException(413, too_large)
    return _checked(request, form, FileRequest), upload


def _checked(request: Request, body_fields: dict[str, Any], fields: type[Fields]) -> Fields:
    # Clients send an empty field for one that they do not set.
    sent = _as_fields(_parse_urlencoded(request.scope["query_string"], "utf-8")) | body_fields
    given = {name: value for name, value in sent.items() if value != "" or name == "q"}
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


def _charset(request: Request) -> str:
    _, options = parse_options_header(request.headers.get("content-type", ""))
    return options.get(b"charset", b"utf-8").decode("latin-1")


def _parse_json(body: str) -> dict[str, Any]:
    """Return the fields of a JSON object. A field that is null counts as missing."""
    try:
        fields = json.loads(body)
        # An escape can give half of a surrogate pair, which is no text.
        json.dumps(fields, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"the body is not valid JSON: {error}") from error
    if not isinstance(fields, dict):
        raise HTTPException(400, 'the body must be a JSON object, such as {"q": "Hello", "target": "de"}')
    return {name: value for name, value in fields.items() if value is not None}


def _parse_form(request: Request, body: bytes) -> dict[str, Any]:
    """Return the fields of a form. Starlette's parsers would read bytes that are not UTF-8 as Latin-1, in silence."""
    header = request.headers.get("content-type", "")
    content_type, _ = parse_options_header(header)
    charset = _charset(request)
    if content_type != b"multipart/form-data":
        return _as_fields(_parse_urlencoded(body, charset))

    items: list[tuple[str, str | Download]] = []

    def on_field(field: Any) -> None:
        items.append((_decoded(field.field_name, charset), _decoded(field.value or b"", charset)))

    def on_file(file: Any) -> None:
        # The name only labels the translation.
        name = (file.file_name or b"").decode(errors="replace")
        items.append((_decoded(file.field_name, charset), Download(name, file.file_object.getvalue())))

    try:
        headers = {"Content-Type": header.encode("latin-1")}
        parser = create_form_parser(headers, on_field, on_file, {"MAX_MEMORY_FILE_SIZE": math.inf})
        parser.write(body)
        parser.finalize()
    except ValueError as error:
        raise HTTPException(400, f"the body is not a valid form: {error}") from error
    return _as_fields(items)


def _parse_urlencoded(content: bytes, charset: str) -> list[tuple[str, str]]:
    # Latin-1 keeps each byte as it is, whether it was escaped or not.
    items = parse_qsl(content.decode("latin-1"), keep_blank_values=True, encoding="latin-1")
    return [
        (_decoded(name.encode("latin-1"), charset), _decoded(text.encode("latin-1"), charset)) for name, text in items
    ]


def _decoded(content: bytes, charset: str) -> str:
    try:
        return content.decode(charset)
    except (UnicodeError, LookupError) as error:
        raise HTTPException(400, f"the request is not valid {charset.upper()}; send its text in UTF-8") from error


def _as_fields(items: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """A field that is repeated becomes a list."""
    lists: dict[str, list[Any]] = {}
    for name, value in items:
        lists.setdefault(name, []).append(value)
    return {name: values if len(values) > 1 else values[0] for name, values in lists.items()}
