"""`nmt translate-file` translates a document, or a folder of them."""

from nmt.cli.command import Command, Invocation
from nmt.workflows.translate_file import TranslateFileSettings, translate_file


def run(invocation: Invocation) -> None:
    settings = invocation.given_values()
    translate_file(settings.pop("checkpoint", []), settings.pop("input", ""), settings.pop("output", ""), **settings)


COMMAND = Command("translate-file", run, TranslateFileSettings, ("search",))
