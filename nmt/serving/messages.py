"""The requests and replies of the API.

The field names are those of LibreTranslate. The field `model` and the route /models are additions. The classes have
comments in place of docstrings, because /openapi.json would publish a docstring along with the class's name.
"""

from typing import Literal

from pydantic import BaseModel, Field


# Every request with text or a file has this field.
class KeyedRequest(BaseModel):
    api_key: str | None = None


# These fields choose a model.
class ModelChoice(KeyedRequest):
    source: str = Field("auto", description="A language code, or `auto` to detect it")
    target: str | None = Field(None, description="A language code")
    model: str | None = Field(None, description="A name from /models; otherwise the first with these languages")


# With a file, this is the body of a request to /translate_file.
class FileRequest(ModelChoice):
    encoding: str | None = Field(None, description="The file's encoding, if it is not UTF-8 and the file does not say")


# This is the body of a request to /detect.
class DetectRequest(KeyedRequest):
    q: str | list[str] = Field(description="A text, or a list of texts", examples=["A dog runs."])

    @property
    def texts(self) -> list[str]:
        """The texts, as a list even if `q` is a single text."""
        return [self.q] if isinstance(self.q, str) else self.q


# This is the body of a request to /translate.
class TranslateRequest(ModelChoice, DetectRequest):
    format: Literal["text", "html"] = "text"
    alternatives: int = Field(0, ge=0, le=10, description="At most this many other translations")


# This is an entry of the reply of /detect. The reply of /translate has one if the request had source=auto.
class Detected(BaseModel):
    language: str
    confidence: float = Field(description="From 0 to 100: how likely the text is in this language")


# This is the reply of /translate. If `q` is a list, each field is a list with an entry for each text.
class TranslateReply(BaseModel):
    translatedText: str | list[str]
    alternatives: list[str] | list[list[str]] | None = None
    detectedLanguage: Detected | list[Detected] | None = None


# This is an entry of /languages. `targets` lists the languages into which it can be translated.
class Language(BaseModel):
    code: str
    name: str
    targets: list[str]


# This is the reply of /translate_file.
class FileReply(BaseModel):
    translatedFileUrl: str


# This is a language in the reply of /frontend/settings.
class NamedLanguage(BaseModel):
    code: str
    name: str


# This is the reply of /frontend/settings. The last two fields are additions.
class FrontendSettings(BaseModel):
    charLimit: int
    frontendTimeout: int = 500
    apiKeys: bool
    keyRequired: bool
    suggestions: bool = False
    filesTranslation: bool = True
    supportedFilesFormat: list[str]
    language: dict[Literal["source", "target"], NamedLanguage]
    maxFileBytes: int
    keepFilesMinutes: float


# This is an entry of /models. `source` and `target` are language codes.
class Model(BaseModel):
    name: str
    kind: str
    source: str
    target: str


# This is the reply to a request that is refused.
class Failure(BaseModel):
    error: str
