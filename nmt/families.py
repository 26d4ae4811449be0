"""The table of the kinds of model. It is the only place that lists them."""

from pathlib import Path
from typing import Any

from nmt.base.errors import UserError, suggest
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.combination.family import HybridFamily, RerankerFamily
from nmt.llm.family import LlmFamily
from nmt.neural.family import CTranslate2Family, MaskPredictFamily, NeuralFamily
from nmt.pretrained.family import ExportedPretrainedFamily, PretrainedFamily
from nmt.smt.hiero.family import HieroFamily
from nmt.smt.phrase.family import PhraseFamily
from nmt.translation.family import Family, TrainableFamily

FAMILIES: dict[str, Family] = {
    family.kind: family
    for family in (
        NeuralFamily(),
        MaskPredictFamily(),
        CTranslate2Family(),
        PretrainedFamily(),
        ExportedPretrainedFamily(),
        PhraseFamily(),
        HieroFamily(),
        HybridFamily(),
        RerankerFamily(),
        LlmFamily(),
    )
}


def trainable_families() -> list[TrainableFamily[Any]]:
    """Return the families that `nmt train` can make. The first is the default."""
    return [family for family in FAMILIES.values() if isinstance(family, TrainableFamily)]


def family_of_model(folder: Path) -> Family:
    """Return the family of the model that is stored in `folder`."""
    kind = read_manifest(folder / MODEL_MANIFEST).get("kind")
    if not isinstance(kind, str) or kind not in FAMILIES:
        raise UserError(f"{folder} holds a model of kind {kind}, which this nmt does not know; upgrade nmt")
    return FAMILIES[kind]


def family_of_architecture(architecture: str | None) -> TrainableFamily[Any]:
    """Return the family that trains `architecture`, or the default family for None."""
    families = trainable_families()
    for family in families:
        if architecture is None or architecture in family.architectures:
            return family
    for family in families:
        if architecture in family.plugins():
            return family
    known = [name for family in families for name in (*family.architectures, *family.plugins())]
    raise UserError(
        f"unknown value model.architecture={architecture}; "
        f"install the plug-in that provides it, or {suggest(str(architecture), known)}"
    )
