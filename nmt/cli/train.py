"""`nmt train` trains a model on parallel text, or resumes its run."""

from nmt.cli.command import Command, Invocation
from nmt.workflows.training.plan import draft_and_warn
from nmt.workflows.training.request import run_settings
from nmt.workflows.training.run import run_training


def run(invocation: Invocation) -> float:
    """Train, and return the validation BLEU, which is what Hydra's sweepers optimise."""
    return run_training(draft_and_warn(run_settings(invocation.values, invocation.given))).valid_bleu


COMMAND = Command("train", run, None, ("data", "model"))
