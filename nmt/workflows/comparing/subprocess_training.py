"""Trains a system in a process of its own, so that even a crash or a lack of memory spares the other systems."""

import signal
import sys
import traceback
from dataclasses import replace

from nmt.base.errors import UserError, describe_error
from nmt.base.processes import child_process, receive_task
from nmt.runs.settings import RunSettings
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.request import run_settings
from nmt.workflows.training.run import run_training


def train_in_subprocess(settings: RunSettings) -> str | None:
    """Train or resume a run. Return the reason if it fails, and None if it finishes."""
    with child_process(__name__, [settings.nested(), settings.given, settings.shared_ancestors]) as process:
        assert process.stdout
        reason = process.stdout.read().decode(errors="replace").strip()
        status = process.wait()
    if status == 0:
        return None
    if status > 0:
        return reason or "it was interrupted; the same command resumes"
    cause = signal.Signals(-status).name
    if cause == "SIGKILL":
        cause += ", as happens when memory runs out"
    return f"its process was ended by {cause}; the same command resumes"


def main() -> None:
    """Run in the child process. A failure's reason goes to standard output, where the parent reads it."""
    try:
        values, given, ancestors = receive_task(signal.SIGTERM)
        run_training(draft_plan(replace(run_settings(values, given), shared_ancestors=tuple(ancestors))))
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        if not isinstance(error, UserError | OSError):
            traceback.print_exc()
        sys.stdout.buffer.write(describe_error(error).encode(errors="backslashreplace"))
        sys.exit(1)
