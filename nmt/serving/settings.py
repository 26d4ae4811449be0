"""The settings of `nmt serve`: which models are served, where, and within what limits."""

from dataclasses import dataclass, field
from typing import Annotated

from nmt.base.settings import PositiveFloat, PositiveInt, Range
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.workflows.load import GlossarySettings


@dataclass(frozen=True)
class ServeSettings(GlossarySettings, DecodingSettings):
    checkpoint: list[str] = field(default_factory=list)
    # These limit the directions of multilingual and pretrained models.
    src_lang: str | None = None
    tgt_lang: str | None = None
    host: str = "127.0.0.1"
    port: Annotated[int, Range(0, 65535, "from 0 to 65535")] = 8080
    api_key: str | None = None  # NMT_API_KEY sets it too, hidden from the machine's other users.
    max_chars: PositiveInt = 20_000  # This is the limit for one request.
    max_queue: PositiveInt = 128  # A model accepts at most this many requests that it has not yet answered.
    stop_seconds: PositiveInt = 10  # After Ctrl-C or SIGTERM, the accepted requests get this long.
    max_file_mb: PositiveFloat = 10.0
    keep_files_minutes: PositiveFloat = 30.0  # A translated file can be fetched for this long.
    cors_origins: list[str] = field(default_factory=list)  # Pages of these sites may call the server from a browser.
    search: SearchSettings = SearchSettings()
