"""Sets up nmt's own processes, starts children that end with their parent, and detects launchers such as torchrun."""

import atexit
import gc
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from nmt.base.errors import UserError, describe_error

_SECONDS_BETWEEN_POLLS = 0.1


def launcher_rank() -> int | None:
    """Return this process's rank if a launcher such as torchrun has started several processes, or else None."""
    world_size = int(os.environ.get("WORLD_SIZE", 1))
    if world_size > 1 and "RANK" in os.environ and "MASTER_ADDR" in os.environ:
        return int(os.environ["RANK"])
    return None


@contextmanager
def child_process(
    module: str, task: Any, environment: Mapping[str, str] | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run the function `main` of `module` in a new process, where `receive_task` returns `task`.

    Leaving the block stops the child and waits for it. We do not use multiprocessing, because its spawn method would
    import the caller's script again, and its fork method would inherit the caller's threads and CUDA state.
    """
    from filelock import FileLock

    statements = [
        f"import sys; sys.path[:] = {sys.path!r}",
        "from nmt.base.processes import collect_less_often; collect_less_often()",
        f"from {module} import main; main()",
    ]
    variables = os.environ | dict(environment or {})
    command = [sys.executable, "-c", "\n".join(statements)]
    with tempfile.TemporaryDirectory() as folder:
        lock = FileLock(Path(folder) / "parent.lock")
        with subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdin
            try:
                with lock:
                    with suppress(BrokenPipeError), process.stdin:
                        process.stdin.write(json.dumps([lock.lock_file, task]).encode())
                    yield process
            finally:
                process.wait()


class ChildError(UserError):
    """A child of `call_in_child` has failed. The message is the reason."""


def call_in_child(module: str, task: Any) -> Any:
    """Return what the `main` of `module` gives to `answer_parent`. Even a crash there is only a `ChildError` here."""
    with child_process(module, task) as process:
        assert process.stdout
        answer = process.stdout.read().decode(errors="replace").strip()
        status = process.wait()
    if status == 0:
        return json.loads(answer)
    if status > 0:
        raise ChildError(answer or "it was interrupted; the same command resumes")
    cause = signal.Signals(-status).name
    if cause == "SIGKILL":
        cause += ", as happens when memory runs out"
    raise ChildError(f"its process was ended by {cause}; the same command resumes")


def answer_parent(work: Callable[[Any], Any]) -> None:
    """In a child of `call_in_child`, do the task, and send the result as JSON, or else the reason of the failure."""
    with take_over_stdout() as parent:
        try:
            json.dump(work(receive_task(signal.SIGTERM)), parent)
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except Exception as error:
            if not isinstance(error, UserError | OSError):
                traceback.print_exc()
            parent.write(describe_error(error))
            sys.exit(1)


def take_over_stdout() -> TextIO:
    """Return the pipe to the parent. What is printed from now on, even by a library, goes to standard error."""
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding="utf-8", errors="backslashreplace", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return pipe


def receive_task(when_orphaned: signal.Signals) -> Any:
    """Return the task that the parent gave to `child_process`. Call this in the child.

    When the parent leaves the block or dies, the child raises the signal `when_orphaned`. It learns of that from a lock
    that the parent holds. It must not wait for the end of a pipe: on Windows, importing numpy hangs while another
    thread is reading the standard input.
    """
    from filelock import FileLock

    def signal_when_unlocked() -> None:
        with FileLock(lock_file).acquire(poll_interval=_SECONDS_BETWEEN_POLLS):
            pass
        # Unlike os.kill, this lets a handler run on Windows.
        signal.raise_signal(when_orphaned)

    lock_file, task = json.load(sys.stdin)
    threading.Thread(target=signal_when_unlocked, daemon=True).start()
    return task


def collect_less_often() -> None:
    """Call this at the start of a process. A program that only imports nmt keeps its own settings.

    Importing torch and compiling kernels create millions of lasting objects, which frequent collections visit in vain.
    """
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)  # The collections at exit then have nothing to visit.


def peak_process_gb() -> float:
    """Return the most memory that this process has held. On Windows it is 0."""
    if sys.platform == "win32":
        return 0.0
    import resource  # Windows does not have this module.

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e9
