"""What the API takes and gives. The names are LibreTranslate's; `model` and `models` are ours."""

import json
from typing import Any, Literal

from fastapi import HTTPException, Request
from pydantic import BaseModel, Field, ValidationError


class TranslateRequest(BaseModel):
    q: str | list[str] = Field(description="A text, or a list of texts", examples=["A dog runs."])
    source: str = Field("auto", description="A language code, or `auto` for that of the model")
    target: str | None = Field(None, description="A language code")
    format: Literal["text", "html"] = "text"
    alternatives: int = Field(0, ge=0, le=10, description="At most so many other translations")
    api_key: str | None = None
    model: str | None = Field(None, description="A name from /models; otherwise the first with these languages")


class Detected(BaseModel):
    language: str
    confidence: float = Field(description="Always 0: the language is the model's, and is not detected")


class TranslateReply(BaseModel):
    translatedText: str | list[str]
    alternatives: list[str] | list[list[str]] | None = None
    detectedLanguage: Detected | list[Detected] | None = None


class Language(BaseModel):
    code: str
    name: str
    targets: list[str]


class Model(BaseModel):
    name: str
    kind: str
    source: str
    target: str


class Failure(BaseModel):
    error: str


async def read_request(request: Request, most_bytes: int) -> TranslateRequest:
    """From JSON, a form or the query string, as LibreTranslate's clients use all three."""
    too_large = HTTPException(413, f"the request has more than {most_bytes:,} bytes; send the text in parts")
    declared, body = request.headers.get("content-length", "0"), bytearray()
    if declared.isdecimal() and int(declared) > most_bytes:
        raise too_large
    async for block in request.stream():
        body += block
        if len(body) > most_bytes:
            raise too_large
    try:
        return TranslateRequest.model_validate(dict(request.query_params) | await _fields(request, bytes(body)))
    except ValidationError as error:
        first = error.errors()[0]
        raise HTTPException(400, f"{first['loc'][0]}: {first['msg']}") from error


async def _fields(request: Request, body: bytes) -> dict[str, Any]:
    if "json" in request.headers.get("content-type", "") or body.lstrip().startswith(b"{"):
        try:
            fields = json.loads(body)
        except (ValueError, RecursionError) as error:
            raise HTTPException(400, f"the body is not valid JSON: {error}") from error
        if not isinstance(fields, dict):
            raise HTTPException(400, 'the body must be a JSON object, such as {"q": "Hello", "target": "de"}')
        return {key: value for key, value in fields.items() if value is not None}

    async def again() -> dict[str, Any]:
        return {"type": "http.request", "body": body}

    async with Request(request.scope, again).form() as form:
        return {key: values if len(values := form.getlist(key)) > 1 else values[0] for key in form}
