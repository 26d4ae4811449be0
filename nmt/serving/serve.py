"""The entry point of the server. The web libraries are imported only when it is called."""

from collections.abc import Sequence
from typing import Any

from nmt.base.errors import UserError, required
from nmt.base.logs import show_logs
from nmt.base.outputs import Location
from nmt.base.settings import build_settings, given_names
from nmt.base.unused import warn_unused
from nmt.corpus.languages import same_language
from nmt.runs.checkpoint_paths import model_info
from nmt.serving.settings import ServeSettings
from nmt.workflows.load import unused_glossary_settings
from nmt.workflows.unused import ALIGNMENT_NOT_SHOWN, unused_by_models


def serve(checkpoint: Location | Sequence[Location], **settings: Any) -> None:
    """Serve each model over HTTP until Ctrl-C or SIGTERM. The settings are those of `nmt serve`."""
    options = build_settings(ServeSettings, settings | {"checkpoint": checkpoint})
    required(options.checkpoint, "checkpoint=RUN_FOLDER")
    show_logs()
    try:
        from nmt.serving.server import run_server
    except ModuleNotFoundError as error:
        raise UserError(f"serving needs {error.name}; in the project's folder, pip install '.[serve]'") from error

    unused = unused_by_models(options.checkpoint, options.search) | unused_glossary_settings(options.glossary)
    if not any(model_info(model).offers_choice for model in options.checkpoint):
        unused |= {"src_lang": "on models of one direction"}
        if not any(same_language(options.tgt_lang, model_info(model).tgt_lang) for model in options.checkpoint):
            unused["tgt_lang"] = "on models of one direction"
    if options.search.finds_nbest:
        unused.pop("search.beam_size", None)  # It also limits the alternatives that a request can get.
    warn_unused(given_names(settings), unused | ALIGNMENT_NOT_SHOWN)
    run_server(options)
