"""The other processes of a training on several devices.

They are either started here, as the setting `devices` asks, or by a launcher such as torchrun, which runs the same
command in every process. In both cases they wait for the main process to send them a job.
"""

import os
import signal
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar

import torch

from nmt.base.errors import UserError
from nmt.base.logs import log, mute_logs
from nmt.base.processes import child_process, launcher_rank, receive_task, take_over_stdout
from nmt.neural.training.distributed import SINGLE_PROCESS, DistributedContext, context_from_launcher, process_group
from nmt.neural.training.job import Job, build_trainer
from nmt.neural.training.learner import MissingGradientError

T = TypeVar("T")


@contextmanager
def workers_on(job: Job[Any]) -> Iterator[DistributedContext]:
    """Let the other processes, if there are any, train on the job while the block runs."""
    processes: AbstractContextManager[DistributedContext]
    if launcher_rank() is None:
        processes = _spawn_workers(job.settings.devices, max(1, job.settings.threads // job.settings.devices))
    else:
        processes = nullcontext(context_from_launcher())
    with processes as context:
        context.send_from_main(job)
        yield context


def _take_part(job: Job[Any], context: DistributedContext) -> None:
    with mute_logs():
        build_trainer(job, context).run()


def run_under_launcher(main_process: Callable[[], T]) -> T:
    """Call the function in the main process only, and return its result, which pickle must take, in every process.

    Meanwhile the workers take part in any job that it trains.
    """
    _warn_if_unreachable()
    with process_group(context_from_launcher()) as context:
        if context.is_main:
            result = main_process()
            context.send_from_main(result)
            return result
        while isinstance(message := context.receive_from_main(), Job):
            torch.set_num_threads(message.settings.threads)
            _take_part(message, context)
        return message


def _warn_if_unreachable() -> None:
    """Gloo listens on the address of the machine's name, which Debian and Ubuntu set to 127.0.1.1."""
    is_one_machine = os.environ.get("LOCAL_WORLD_SIZE", os.environ["WORLD_SIZE"]) == os.environ["WORLD_SIZE"]
    if is_one_machine or "GLOO_SOCKET_IFNAME" in os.environ or os.environ.get("LOCAL_RANK", "0") != "0":
        return
    name = socket.gethostname()
    with suppress(OSError):
        address = socket.gethostbyname(name)
        if ip_address(address).is_loopback:
            log.warning(
                f"the name {name} stands for {address}, which other machines cannot reach; "
                "set GLOO_SOCKET_IFNAME to the network interface, such as eth0"
            )


@contextmanager
def _spawn_workers(world_size: int, threads: int) -> Iterator[DistributedContext]:
    """Make this process the main one of `world_size` processes, each with `threads` threads, while the block runs."""
    if world_size == 1:
        yield SINGLE_PROCESS
        return
    with ExitStack() as stack:
        init_method = Path(stack.enter_context(tempfile.TemporaryDirectory()), "rendezvous").as_uri()
        if sys.platform == "linux" and "GLOO_SOCKET_IFNAME" not in os.environ:
            # All the processes are on this machine, so they need to listen only on the loopback interface.
            os.environ["GLOO_SOCKET_IFNAME"] = "lo"
            stack.callback(os.environ.pop, "GLOO_SOCKET_IFNAME")
        workers = [
            stack.enter_context(child_process(__name__, [rank, world_size, init_method, threads]))
            for rank in range(1, world_size)
        ]
        # A worker prints one line once it has started.
        if not all(worker.stdout and worker.stdout.readline() for worker in workers):
            raise UserError("a process for this training could not start; set devices=1")
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads)
        yield stack.enter_context(process_group(DistributedContext(0, world_size), init_method))


def main() -> None:
    """Run in a worker that `_spawn_workers` has started: join the process group, and take part in its job."""
    # Ctrl-C reaches the main process too, which then stops all the processes at the same step.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rank, world_size, init_method, threads = receive_task(getattr(signal, "SIGKILL", signal.SIGTERM))
    torch.set_num_threads(threads)
    # After this line nobody reads the pipe, and NCCL would fill it with its logs.
    with take_over_stdout() as parent:
        print("ready", file=parent)
    try:
        with process_group(DistributedContext(rank, world_size, local_rank=rank), init_method) as context:
            _take_part(context.receive_from_main(), context)
    except KeyboardInterrupt:
        pass  # The run was interrupted, and the main process reports that.
    except UserError as error:
        # These two errors can happen in this process alone. The main process meets and reports any other itself.
        if "memory" in str(error) or isinstance(error, MissingGradientError):
            sys.exit(f"process {rank}: {error}")
        sys.exit(1)
