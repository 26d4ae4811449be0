"""Loads the models and listens. On Ctrl-C or SIGTERM uvicorn stops listening, and finishes what it can in time."""

import ipaddress
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import uvicorn

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import model_folder
from nmt.serving.aids import aids_by_direction
from nmt.serving.app import make_app
from nmt.serving.batcher import Batcher
from nmt.serving.messages import Model
from nmt.serving.settings import ServeSettings
from nmt.serving.translate import Service
from nmt.translation.directions import direction_of
from nmt.translation.translator import Translator
from nmt.workflows.aids import MODEL_ALONE, give_aids
from nmt.workflows.comparing.names import short_names
from nmt.workflows.load import open_every_direction


def run_server(settings: ServeSettings) -> None:
    """Load the models, and answer requests until Ctrl-C or SIGTERM."""
    paths = [Path(checkpoint).expanduser() for checkpoint in dict.fromkeys(settings.checkpoint)]
    api_key = settings.api_key or os.environ.get("NMT_API_KEY")
    models = []
    batchers = {}
    loaded = []
    for short_name, path in zip(short_names([[path] for path in paths]), paths, strict=True):
        kind = family_of_model(model_folder(path)).kind
        # One thread does all of a model's work. Each thread that calls PyTorch gets a team of OpenMP's threads, and
        # with more of those than cores, they sleep between operations. A sentence then takes three times as long.
        thread = ThreadPoolExecutor(1)
        translators = thread.submit(_load, path, settings).result()
        for translator in translators:
            source, target = direction_of(translator.info)
            name = short_name if len(translators) == 1 else f"{short_name}:{source}-{target}"
            models.append(Model(name=name, kind=kind, source=source, target=target))
            batchers[name] = Batcher(translator, settings.search, settings.max_queue, thread)
            loaded.append((translator, path, thread))

    aids = aids_by_direction(settings, dict.fromkeys(direction_of(translator.info) for translator, _, _ in loaded))
    for translator, path, thread in loaded:
        give_aids(translator, aids[direction_of(translator.info)], path)
        if translator.corrections:
            translator.corrections.require_writable()
        # No request should have to wait for the index of the memory, or for the language identifier.
        thread.submit(translator.memory.near, "a").result()
    service = Service(models, batchers)
    service.detect("words")
    with _listen(settings.host, settings.port) as listener:
        host, port = listener.getsockname()[:2]
        if not (api_key or ipaddress.ip_address(host).is_loopback):
            log.warning("anyone who can reach this machine can use the server; set NMT_API_KEY to require a key")
        for name, batcher in batchers.items():
            if reason := batcher.translator.why_no_confidence(settings.search):
                log.info(f"Note on {name}: {reason}")
        host_in_url = f"[{host}]" if ":" in host else host
        log.info(f"Serving {', '.join(batchers)} at http://{host_in_url}:{port}")
        app = make_app(service, api_key, settings)
        config = uvicorn.Config(
            app, log_level="warning", access_log=False, timeout_graceful_shutdown=settings.stop_seconds
        )
        uvicorn.Server(config).run([listener])


def _load(path: Path, settings: ServeSettings) -> list[Translator]:
    languages = (settings.src_lang, settings.tgt_lang)
    translators = open_every_direction(path, settings, MODEL_ALONE, languages)
    for translator in translators:
        # This loads the model's kernels, and shows at once if the model does not offer the search.
        translator.translate([] if translator.is_remote else ["a"], settings.search)
    return translators


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise UserError(f"cannot listen on host={host} port={port} ({reason}); choose another") from error
    # asyncio sets this only on sockets that it made. Without it each reply waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
