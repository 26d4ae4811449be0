"""`nmt train` trains a model on parallel text, or resumes its run."""

from nmt.cli.command import Command, Invocation
from nmt.cli.output import print_result
from nmt.workflows.train import StartSettings, start_training
from nmt.workflows.training.dry_run import DryRun


def run(invocation: Invocation) -> float | None:
    """Train, and return the validation BLEU, which is what Hydra's sweepers optimise."""
    result = start_training(invocation.values, invocation.given, invocation.cleared)
    if isinstance(result, DryRun):
        print_result(str(result), invocation.job)
        return None
    return result.valid_bleu


COMMAND = Command("train", run, StartSettings, ("data", "model"))
