"""`nmt back-translate`"""

from dataclasses import fields
from typing import Any

from nmt.back_translating import BackSettings, run_back_translation
from nmt.cli.command import Command
from nmt.config import NeuralRun, PhraseRun


def run(values: dict[str, Any]) -> float:
    own = {field.name: values.pop(field.name) for field in fields(BackSettings)}
    return run_back_translation(own, values).valid_bleu


_SCHEMAS = {"back-translate": BackSettings, "neural": NeuralRun, "phrase": PhraseRun}
COMMAND = Command("back-translate", _SCHEMAS, ("data", "model", "search"), run)
