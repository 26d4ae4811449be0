"""`nmt calibrate` gives a model's translations a confidence."""

from nmt.cli.command import Command, Invocation
from nmt.workflows.calibrate import CalibrateSettings, calibrate


def run(invocation: Invocation) -> None:
    settings = invocation.given_values()
    calibrate(settings.pop("checkpoint", None), **settings)


COMMAND = Command("calibrate", run, CalibrateSettings, ("search",))
