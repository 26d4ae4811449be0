"""`nmt unsupervised` trains on one text in each language, with no translations."""

from nmt.cli.command import Command, Invocation
from nmt.workflows.unsupervised.settings import UnsupervisedSettings
from nmt.workflows.unsupervised.train import run_unsupervised


def run(invocation: Invocation) -> float:
    return run_unsupervised(invocation.values, invocation.given).valid_bleu


COMMAND = Command("unsupervised", run, UnsupervisedSettings, ("data", "model"))
