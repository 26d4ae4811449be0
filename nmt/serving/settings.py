"""The settings of `nmt serve`: which models are served, where, and within what limits."""

from dataclasses import dataclass
from typing import Annotated

from nmt.base.settings import PositiveFloat, PositiveInt, Range, described
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.workflows.aids import AidSettings


@dataclass(frozen=True)
class ServeSettings(AidSettings, DecodingSettings):
    checkpoint: list[str] = described([], "run or model folders, each served by itself")
    src_lang: str | None = described(None, "only this source of a multilingual model")
    tgt_lang: str | None = described(None, "only this target of a multilingual model")
    host: str = described("127.0.0.1", "address to listen at")
    port: Annotated[int, Range(0, 65535, "from 0 to 65535")] = described(8080, "port to listen at")
    api_key: str | None = described(None, "key that requests must give; safer as NMT_API_KEY")
    max_chars: PositiveInt = described(20_000, "most characters in a request")
    max_queue: PositiveInt = described(128, "most unanswered requests for each model")
    stop_seconds: PositiveInt = described(10, "time for accepted requests after Ctrl-C or SIGTERM")
    max_file_mb: PositiveFloat = described(10.0, "largest upload")
    keep_files_minutes: PositiveFloat = described(30.0, "time for which a translated file can be fetched")
    cors_origins: list[str] = described([], "sites that may call the server from a browser")
    search: SearchSettings = SearchSettings()
