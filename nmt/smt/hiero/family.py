"""The family of hierarchical models. Importing this module does not import Numba."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.logs import verbose_logs
from nmt.base.settings import build_settings
from nmt.smt.phrase.family import StatisticalFamily
from nmt.smt.searches import HIERO_SEARCHES
from nmt.smt.settings import HieroSettings
from nmt.translation.family import Exporter, ExportPrecision
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


class HieroFamily(StatisticalFamily[HieroSettings]):
    kind = "hiero"
    description = HIERO_SEARCHES.model_description
    searches = HIERO_SEARCHES
    architectures = ("hiero",)

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.smt.hiero.translator import load_model

        return load_model(folder, settings.threads)

    def exporters(self) -> Mapping[str, Exporter]:
        return {"cdec": Exporter(_export_cdec, "hierarchical models", "hiero"), **super().exporters()}

    def build_settings(self, values: Mapping[str, Any]) -> HieroSettings:
        return build_settings(HieroSettings, values)

    def train(
        self, settings: HieroSettings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path
    ) -> dict[str, float]:
        from nmt.smt.hiero.train import train_hiero

        with verbose_logs(settings.verbose):
            return train_hiero(settings, corpus, info, folder)


def _export_cdec(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.smt.hiero.export import export_cdec

    export_cdec(folder, out)
