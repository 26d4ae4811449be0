"""The entry point of the server. The web libraries are imported only when it is called."""

from collections.abc import Sequence
from typing import Any

from nmt.base.errors import UserError, required
from nmt.base.logs import show_logs
from nmt.base.outputs import Location
from nmt.base.settings import build_settings, given_names
from nmt.base.unused import warn_unused
from nmt.serving.settings import ServeSettings
from nmt.workflows.unused import NO_EMPTY_LINES, unused_by_command


def serve(checkpoint: Location | Sequence[Location], **settings: Any) -> None:
    """Serve each model over HTTP until Ctrl-C or SIGTERM. The settings are those of `nmt serve`."""
    options = build_settings(ServeSettings, settings | {"checkpoint": checkpoint})
    required(options.checkpoint, "checkpoint=RUN_FOLDER")
    show_logs()
    try:
        from nmt.serving.server import run_server
    except ModuleNotFoundError as error:
        raise UserError(f"serving needs {error.name}; in the project's folder, pip install '.[serve]'") from error

    unused = unused_by_command(options, options.checkpoint) | NO_EMPTY_LINES
    if options.search.finds_nbest:
        unused.pop("search.beam_size", None)  # It also limits the alternatives that a request can get.
    warn_unused(given_names(settings), unused)
    run_server(options)
