"""`nmt.tune_reranker`, `nmt.export` and `nmt.serve`: their settings, and the way in that imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from nmt.base.atomic import new_folder, replacing
from nmt.base.errors import UserError, required
from nmt.base.progress import log, show_logs
from nmt.base.search import SearchSettings
from nmt.base.settings import Count, Range, Whole, build
from nmt.loading import Location, model_folder, model_kind
from nmt.neural.settings import DecodingSettings


@dataclass(frozen=True)
class RerankerSettings(DecodingSettings):
    checkpoint: str | None = None
    reverse: str | None = None
    lm: list[str] = field(default_factory=list)  # target text, besides the run's own
    src: str | None = None
    ref: list[str] = field(default_factory=list)
    candidates: Count = 10
    seed: Whole = 1
    out: str | None = None


def tune_reranker(checkpoint: Location | None, **settings: Any) -> Path:
    """Writes a model folder that reranks `checkpoint`'s n-best lists. The settings are those of `nmt tune-reranker`."""
    own = build(RerankerSettings, settings | {"checkpoint": checkpoint})
    direct, reverse = required(own.checkpoint, "checkpoint=RUN_FOLDER"), required(own.reverse, "reverse=RUN_FOLDER")
    out = new_folder(required(own.out, "out=FOLDER"))
    show_logs()
    from nmt.reranking import build_reranker

    build_reranker(own, direct, reverse, out.resolve())
    log.info(f"Wrote {out}; use it as checkpoint={out}")
    return out


@dataclass(frozen=True)
class ExportSettings:
    checkpoint: str | None = None
    format: Literal["ctranslate2", "moses", "arpa"] | None = None
    precision: Literal["fp32", "int8"] = "fp32"
    out: str | None = None


def export(checkpoint: Location | None, **settings: Any) -> Path:
    """Writes a model for another toolkit. The settings are those of `nmt export`."""
    own = build(ExportSettings, settings | {"checkpoint": checkpoint})
    model = model_folder(required(own.checkpoint, "checkpoint=RUN_FOLDER"))
    form = required(own.format, "format=ctranslate2, format=moses or format=arpa")
    out, kind = new_folder(required(own.out, "out=FOLDER")), model_kind(model)
    if kind != ("neural" if form == "ctranslate2" else "phrase"):
        wanted, preset = ("Transformers", "transformer") if form == "ctranslate2" else ("phrase-based models", "phrase")
        raise UserError(f"format={form} is for {wanted}, and {model} is {kind}; train one with model={preset}")
    show_logs()
    with replacing(out.resolve()) as temporary:
        temporary.mkdir()
        if form == "ctranslate2":
            from nmt.neural.exported import export_ctranslate2

            export_ctranslate2(model, temporary, own.precision)
        else:
            from nmt.smt.export import export_arpa, export_moses

            (export_moses if form == "moses" else export_arpa)(model, temporary)
    log.info(f"Wrote {', '.join(map(str, sorted(out.iterdir())))}")
    return out


@dataclass(frozen=True)
class ServeSettings(DecodingSettings):
    checkpoint: list[str] = field(default_factory=list)
    glossary: str | None = None
    host: str = "127.0.0.1"
    port: Annotated[int, Range(0, 65535, "from 0 to 65535")] = 8080
    api_key: str | None = None  # or NMT_API_KEY, which other users of the machine cannot see
    max_chars: Count = 20_000  # in one request
    max_queue: Count = 128  # requests that one model has accepted and not yet answered
    search: SearchSettings = SearchSettings()


def serve(checkpoint: Location | Sequence[Location], **settings: Any) -> None:
    """Serves each model over HTTP until Ctrl-C or SIGTERM. The settings are those of `nmt serve`."""
    own = build(ServeSettings, settings | {"checkpoint": checkpoint})
    required(own.checkpoint, "checkpoint=RUN_FOLDER")
    show_logs()
    try:
        from nmt.serving.server import run_server
    except ModuleNotFoundError as error:
        raise UserError(f"serving needs {error.name}; in the project's folder, pip install '.[serve]'") from error
    run_server(own)
