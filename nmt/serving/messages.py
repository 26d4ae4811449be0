"""The requests and replies of the API.

The field names are those of LibreTranslate. The field `model`, the routes /models and /corrections, and the fields that
say so are additions. The classes have comments in place of docstrings, because /openapi.json would publish a docstring
along with the class's name.
"""

from typing import Literal

from pydantic import BaseModel, Field

from nmt.translation.hypothesis import Origin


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


# This is the body of a request to /suggest.
class SuggestRequest(ModelChoice):
    q: str = Field(description="The original text")
    s: str = Field(description="Its right translation, with a line for each line of `q`")
    source: str = Field(description="A language code, or `auto` to detect it")
    target: str = Field(description="A language code")


# This is the reply of /suggest.
class SuggestReply(BaseModel):
    success: bool


# This is an entry of the reply of /detect. The reply of /translate has one if the request had source=auto.
class Detected(BaseModel):
    language: str
    confidence: float = Field(description="From 0 to 100: how likely the text is in this language")


# This is the reply of /translate. If `q` is a list, each field is a list with an entry for each text. The last three
# fields are additions.
class TranslateReply(BaseModel):
    translatedText: str | list[str]
    alternatives: list[str] | list[list[str]] | None = None
    detectedLanguage: Detected | list[Detected] | None = None
    origin: Origin | list[Origin] = Field(description="Of a text with several, the one that needs the most review")
    match: int | list[int] = Field(description="From 0 to 100: how like the text the memory's best entry is")
    confidence: int | list[int | None] | None = Field(description="From 0 to 100; null if the model is not calibrated")


# This is an entry of /languages. `targets` lists the languages into which it can be translated.
class Language(BaseModel):
    code: str
    name: str
    targets: list[str]


# This is the reply of /translate_file. The last two fields are additions.
class FileReply(BaseModel):
    translatedFileUrl: str
    model: str
    origins: dict[Origin, int] = Field(description="How many different segments have each origin")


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
    suggestions: bool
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
