"""Training under a launcher such as torchrun, which starts the same command in every process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from nmt.neural.training.distributed import DistributedContext, context_from_launcher, process_group
from nmt.neural.training.job import run_job

T = TypeVar("T")


@dataclass(frozen=True)
class _Finished(Generic[T]):
    """The last message from the main process to the workers."""

    result: T


def run_under_launcher(train_in_main_process: Callable[[DistributedContext], T]) -> T:
    """Call the function in the main process only, and return its result in every process.

    The workers take part whenever the function passes its context to `train_on_devices`. It need not do so: for a
    run that has already finished, it can simply return. The result must be something that pickle can send.
    """
    with process_group(context_from_launcher()) as context:
        if context.is_main:
            result = train_in_main_process(context)
            context.send_from_main(_Finished(result))
            return result
        while True:
            message = context.receive_from_main()
            if isinstance(message, _Finished):
                return message.result
            run_job(message, context)
