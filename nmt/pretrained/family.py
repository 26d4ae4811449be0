"""The families of pretrained models: those that `transformers` runs, and their exports that CTranslate2 runs.

Importing this module imports neither torch nor `transformers`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.huggingface import require_extra
from nmt.base.settings import Choices, build_settings, merge
from nmt.neural.family import NetworkFamily
from nmt.neural.search.searches import CTRANSLATE2_SEARCHES
from nmt.pretrained.folders import folder_of_init, weight_files
from nmt.pretrained.settings import (
    EXPORTED_KIND,
    ONLY_FROM_SCRATCH,
    PRETRAINED_KIND,
    PRETRAINED_SEARCHES,
    PretrainedSettings,
)
from nmt.translation.family import Exporter, ExportPrecision, Family, WordAligner
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.neural.training.job import Job


class PretrainedFamily(NetworkFamily[PretrainedSettings]):
    kind = PRETRAINED_KIND
    description = PRETRAINED_SEARCHES.model_description
    searches = PRETRAINED_SEARCHES

    architectures = (PRETRAINED_KIND,)
    only_fine_tunes = True
    changeable_on_resume = (
        *("device", "devices", "precision", "threads", "init", "teacher"),
        *("train.log_every", "train.save_minutes", "train.keep_checkpoints"),
    )

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        require_extra()
        from nmt.pretrained.store import load_model

        return load_model(folder, settings)

    def exporters(self) -> Mapping[str, Exporter]:
        return {
            "huggingface": Exporter(_export_huggingface, "pretrained models", f"{self.kind} init=hf:NAME"),
            "ctranslate2": Exporter(_export_ctranslate2, "Transformers", "transformer", uses_precision=True),
        }

    def build_settings(self, values: Mapping[str, Any]) -> PretrainedSettings:
        return build_settings(PretrainedSettings, merge({"train": asdict(PretrainedSettings.train)}, values))

    def foreign_settings(self, settings: PretrainedSettings) -> list[str]:
        return [f"train.{name}" for name in ONLY_FROM_SCRATCH]

    def input_files(self, settings: PretrainedSettings) -> dict[str, list[str]]:
        return {"init": list(map(str, weight_files(folder_of_init(settings.init))))}

    def prepare(
        self,
        settings: PretrainedSettings,
        corpus: "PreparedCorpus",
        info: ModelInfo,
        folder: Path,
        align_words: WordAligner,
    ) -> Choices:
        require_extra()
        from nmt.pretrained.train import prepare

        return prepare(settings, corpus, info, folder)

    def job(self, settings: PretrainedSettings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> "Job[Any]":
        from nmt.pretrained.train import PretrainedJob

        return PretrainedJob(settings, info, folder.resolve(), corpus.folder.resolve())

    def average(self, checkpoints: Sequence[Path], folder: Path) -> None:
        from nmt.pretrained.store import save_average

        save_average(checkpoints, folder)


class ExportedPretrainedFamily(Family):
    kind = EXPORTED_KIND
    description = CTRANSLATE2_SEARCHES.model_description
    searches = CTRANSLATE2_SEARCHES
    decoding_settings = ("device", "threads")
    scores_pairs = True

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        require_extra()
        from nmt.pretrained.ctranslate2 import load_exported

        return load_exported(folder, settings)


def _export_huggingface(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.pretrained.store import export_huggingface

    export_huggingface(folder, out)


def _export_ctranslate2(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.pretrained.ctranslate2 import export_ctranslate2

    export_ctranslate2(folder, out, precision)
