"""Picks the command of `nmt COMMAND key=value ...`, and turns every expected failure into one line."""

import importlib
import os
import signal
import sys

from nmt.base.errors import UserError, describe_error, suggest
from nmt.base.logs import show_logs
from nmt.base.processes import collect_less_often
from nmt.base.version import VERSION

COMMANDS = {
    "experiment": "train several systems on one corpus, and say which is better",
    "train": "train a model on parallel text, or resume its run",
    "translate": "translate text with a trained model",
    "translate-file": "translate documents, catalogues and subtitles, and keep their format",
    "calibrate": "give a model's translations a confidence",
    "evaluate": "translate a test set and score the result",
    "score": "score translations against references",
    "compare": "compare models and output files, with significance tests and a report",
    "rating-sheets": "write blind sheets on which people rate translations",
    "ratings": "rank systems by the filled sheets",
    "prepare": "show a corpus of any format as training would see it",
    "align-sentences": "pair the sentences of a document and its translation",
    "align-words": "link the words of parallel text",
    "back-translate": "train with text in the target language too",
    "unsupervised": "train on one text in each language, with no translations",
    "tune-reranker": "rerank a model's translations by a reverse model and a language model",
    "score-pairs": "score given translations under a model, or filter a corpus by it",
    "export": "write a model for CTranslate2, or its tables for Moses",
    "serve": "serve models over HTTP, with a page to try them on",
    "doctor": "check the installation on this machine's devices",
}

USAGE = """usage: nmt COMMAND [key=value ...]

{commands}

`nmt COMMAND --help` gives examples and every setting. To try it: nmt train out=runs/demo"""


def main() -> None:
    collect_less_often()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    show_logs()
    try:
        _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has closed the pipe. Python flushes once more when it exits, so the output is sent nowhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (UserError, OSError) as error:
        print(f"nmt: error: {describe_error(error)}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def _dispatch(arguments: list[str]) -> None:
    name = arguments[0] if arguments else "--help"
    if name in ("--help", "-h", "help"):
        width = max(map(len, COMMANDS))
        print(USAGE.format(commands="\n".join(f"  {key:{width}}  {text}" for key, text in COMMANDS.items())))
    elif name == "--version":
        print(f"nmt {VERSION}")
    elif name in COMMANDS:
        from nmt.cli.launch import launch

        module = importlib.import_module(f"nmt.cli.{name.replace('-', '_')}")
        launch(module.COMMAND, arguments[1:])
    else:
        raise UserError(f"unknown command {name}; {suggest(name, COMMANDS)}")
