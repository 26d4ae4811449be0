"""The family of phrase-based models. Importing this module does not import Numba."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.settings import build_settings
from nmt.base.unused import Unused
from nmt.smt.phrase.searches import PHRASE_SEARCHES
from nmt.smt.settings import PhraseSettings
from nmt.translation.family import Exporter, ExportPrecision, TrainableFamily, WordAligner
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


class PhraseFamily(TrainableFamily[PhraseSettings]):
    kind = "phrase"
    description = PHRASE_SEARCHES.model_description
    searches = PHRASE_SEARCHES
    decoding_settings = ("threads",)

    architectures = ("phrase",)
    changeable_on_resume = ("threads", "lm.text", "lm.arpa")
    target_text_settings = ("lm.text", "lm.arpa")

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.smt.phrase.store import load_model

        return load_model(folder, settings.threads)

    def exporters(self) -> Mapping[str, Exporter]:
        return {
            "moses": Exporter(_export_moses, "phrase-based models", "phrase"),
            "arpa": Exporter(_export_arpa, "phrase-based models", "phrase"),
        }

    def build_settings(self, values: Mapping[str, Any]) -> PhraseSettings:
        return build_settings(PhraseSettings, values)

    def unused_settings(self, settings: PhraseSettings) -> Unused:
        return settings.unused()

    def input_files(self, settings: PhraseSettings) -> dict[str, list[str]]:
        return {"lm.text": settings.lm.text, "lm.arpa": settings.lm.arpa}

    def train(
        self,
        settings: PhraseSettings,
        corpus: "PreparedCorpus",
        info: ModelInfo,
        folder: Path,
        align_words: WordAligner,
    ) -> dict[str, float]:
        from nmt.smt.phrase.train import train_phrase

        return train_phrase(settings, corpus, info, folder)


def _export_moses(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.smt.phrase.export import export_moses

    export_moses(folder, out)


def _export_arpa(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.smt.phrase.export import export_arpa

    export_arpa(folder, out)
