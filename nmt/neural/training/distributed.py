"""Communication among the processes that train one model together.

The process with rank 0 is the main process. It owns the run folder, and it is the only one that writes and logs. The
others are called workers.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from importlib import import_module
from typing import Any, TypeVar

import torch
from torch import distributed

from nmt.base.errors import UserError
from nmt.base.processes import launcher_rank

T = TypeVar("T")

# The timeout is long because the workers wait while the main process prepares the corpus.
_TIMEOUT = timedelta(hours=6)
_LOST_PROCESS_MESSAGES = ("Connection closed", "Connection reset", "Broken pipe", "Timed out", "remote process exited")


@dataclass(frozen=True)
class DistributedContext:
    """The place of this process among those that train together. Each method waits for all of them.

    The values travel through the CPU, so no GPU has to wait.
    """

    rank: int = 0
    world_size: int = 1
    local_rank: int = 0  # the rank among the processes on this machine

    @property
    def is_main(self) -> bool:
        return self.rank == 0

    def gather(self, value: T) -> list[T]:
        """Return the value of every process, in the order of their ranks."""
        if self.world_size == 1:
            return [value]
        values: list[Any] = [None] * self.world_size
        distributed.all_gather_object(values, value)
        return values

    def send_from_main(self, value: object) -> None:
        """Send a value to the workers, which must call `receive_from_main`."""
        self.gather(value)

    def receive_from_main(self) -> Any:
        """Return the value that the main process passes to `send_from_main`."""
        return self.gather(None)[0]

    def all_reduce_max(self, *numbers: float) -> list[float]:
        """Return the maximum of each number over all processes."""
        if self.world_size == 1:
            return list(numbers)
        tensor = torch.tensor(numbers, dtype=torch.float64)
        distributed.all_reduce(tensor, distributed.ReduceOp.MAX)
        return tensor.tolist()

    def barrier(self) -> None:
        """Wait until every process has come here."""
        self.all_reduce_max(0)


SINGLE_PROCESS = DistributedContext()


@contextmanager
def process_group(context: DistributedContext, init_method: str = "env://") -> Iterator[DistributedContext]:
    """Connect the processes by gloo while the block runs. The learner adds an NCCL group for gradients on GPUs."""
    # PyTorch imports this module on its own later. Its default arguments would then keep the group alive for good, and
    # a thread of the group that is still running when Python exits can abort the process.
    import_module("torch.distributed.nn.functional")
    distributed.init_process_group("gloo", init_method, _TIMEOUT, context.world_size, context.rank)
    try:
        yield context
    except RuntimeError as error:
        if _is_lost_process(error):
            raise UserError("another process of this training has stopped; the same command resumes") from error
        raise
    finally:
        distributed.destroy_process_group()


def _is_lost_process(error: RuntimeError) -> bool:
    return isinstance(error, distributed.DistError) or any(text in str(error) for text in _LOST_PROCESS_MESSAGES)


def context_from_launcher() -> DistributedContext:
    """Read the ranks of this process from the environment variables that torchrun sets."""
    return DistributedContext(
        rank=int(os.environ["RANK"]),
        world_size=int(os.environ["WORLD_SIZE"]),
        local_rank=int(os.environ.get("LOCAL_RANK", 0)),
    )


def process_count(devices: int) -> int:
    """Return how many processes will train. A launcher such as torchrun overrules the setting `devices`."""
    return devices if launcher_rank() is None else context_from_launcher().world_size


def check_devices(device: torch.device, devices: int, under_launcher: bool) -> None:
    if device.type == "cuda" and not under_launcher:
        gpus = torch.cuda.device_count()
        if (device.index or 0) + devices > gpus:
            raise UserError(f"devices={devices}, but PyTorch finds {gpus} GPUs; lower it")
    if device.type == "mps" and (under_launcher or devices > 1):
        raise UserError("an Apple GPU serves one process; set devices=1 or device=cpu")
