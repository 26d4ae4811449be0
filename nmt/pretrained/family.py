"""The families of pretrained models: those that `transformers` runs, and their exports that CTranslate2 runs.

Importing this module imports neither torch nor `transformers`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.huggingface import require_extra
from nmt.base.processes import launcher_rank
from nmt.base.settings import build_settings, merge
from nmt.base.unused import Unused
from nmt.neural.folder_layout import TRAINING_STATE
from nmt.neural.search.searches import CTRANSLATE2_SEARCHES
from nmt.pretrained.folders import folder_of_init, weight_files
from nmt.pretrained.searches import PRETRAINED_SEARCHES
from nmt.pretrained.settings import EXPORTED_KIND, PRETRAINED_KIND, PretrainedSettings
from nmt.translation.family import (
    Exporter,
    ExportPrecision,
    Family,
    Result,
    TrainableFamily,
    TrainFunction,
    WordAligner,
)
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


class PretrainedFamily(TrainableFamily[PretrainedSettings]):
    kind = PRETRAINED_KIND
    description = PRETRAINED_SEARCHES.model_description
    searches = PRETRAINED_SEARCHES
    decoding_settings = ("device", "precision", "threads")
    scores_pairs = True
    training_only_files = (TRAINING_STATE,)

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

    def unused_settings(self, settings: PretrainedSettings) -> Unused:
        if launcher_rank() is None:
            return settings.unused()
        return settings.unused() | {"devices": "under torchrun, which sets the number of processes"}

    def input_files(self, settings: PretrainedSettings) -> dict[str, list[str]]:
        return {"init": list(map(str, weight_files(folder_of_init(settings.init))))}

    def train(
        self,
        settings: PretrainedSettings,
        corpus: "PreparedCorpus",
        info: ModelInfo,
        folder: Path,
        align_words: WordAligner,
    ) -> dict[str, float]:
        require_extra()
        from nmt.pretrained.train import fine_tune

        return fine_tune(settings, corpus, info, folder, align_words)

    def launch(self, workflow: Callable[[TrainFunction[PretrainedSettings]], Result]) -> Result:
        if launcher_rank() is None:
            return workflow(self.train)
        from nmt.neural.training.launcher import run_under_launcher
        from nmt.pretrained.train import fine_tune

        return run_under_launcher(lambda context: workflow(partial(fine_tune, context=context)))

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
    from nmt.pretrained.export import export_huggingface

    export_huggingface(folder, out)


def _export_ctranslate2(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.pretrained.ctranslate2 import export_ctranslate2

    export_ctranslate2(folder, out, precision)
