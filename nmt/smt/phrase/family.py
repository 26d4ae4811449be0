"""The family of phrase-based models. Importing this module does not import Numba."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from nmt.base.logs import verbose_logs
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.processes import peak_process_gb
from nmt.base.settings import Choice, Choices, build_settings
from nmt.base.threads import available_cores
from nmt.smt.searches import PHRASE_SEARCHES
from nmt.smt.settings import PhraseSettings, StatisticalSettings
from nmt.translation.family import Cost, Exporter, ExportPrecision, TrainableFamily, WordAligner
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

Settings = TypeVar("Settings", bound=StatisticalSettings)


class StatisticalFamily(TrainableFamily[Settings]):
    """What the families of phrase-based and hierarchical models share."""

    decoding_settings = ("threads",)
    changeable_on_resume: tuple[str, ...] = ("threads", "verbose", "lm.text", "lm.arpa")
    target_text_settings = ("lm.text", "lm.arpa")

    def exporters(self) -> Mapping[str, Exporter]:
        return {"arpa": Exporter(_export_arpa, "phrase-based and hierarchical models", "phrase")}

    def input_files(self, settings: Settings) -> dict[str, list[str]]:
        return {"lm.text": settings.lm.text, "lm.arpa": settings.lm.arpa}

    def prepare(
        self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path, align_words: WordAligner
    ) -> Choices:
        from nmt.smt.alignment.aligner import FINAL_ITERATIONS

        return {
            "align.iterations": Choice(FINAL_ITERATIONS[settings.align.aligner], "shape"),
            "threads": Choice(available_cores(), "device"),
        }

    def estimate(self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> Cost:
        from nmt.smt.phrase.estimate import estimate_statistical

        def train(short: Any, sample: "PreparedCorpus", run: Path) -> None:
            self.train(short, sample, info, run)

        return estimate_statistical(train, settings, corpus, folder)


class PhraseFamily(StatisticalFamily[PhraseSettings]):
    kind = "phrase"
    description = PHRASE_SEARCHES.model_description
    searches = PHRASE_SEARCHES
    architectures = ("phrase",)
    changeable_on_resume = (*StatisticalFamily.changeable_on_resume, "init")
    init_adds = True

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.smt.phrase.store import load_model

        return load_model(folder, settings.threads)

    def exporters(self) -> Mapping[str, Exporter]:
        return {"moses": Exporter(_export_moses, "phrase-based models", "phrase"), **super().exporters()}

    def build_settings(self, values: Mapping[str, Any]) -> PhraseSettings:
        return build_settings(PhraseSettings, values)

    def input_files(self, settings: PhraseSettings) -> dict[str, list[str]]:
        # The manifest has the checksums of all the model's other files.
        return {"init": [str(Path(settings.init, MODEL_MANIFEST))]} if settings.init else super().input_files(settings)

    def obstacle_to_adding(self, folder: Path) -> str | None:
        if read_manifest(folder / MODEL_MANIFEST)["model"].get("table") == "suffix_array":
            return None
        return "has a fixed phrase table; to add translations later, train a model with model.table=suffix_array"

    def train(
        self, settings: PhraseSettings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path
    ) -> dict[str, float]:
        from nmt.smt.phrase.train import add_translations, train_phrase

        train = add_translations if settings.init else train_phrase
        with verbose_logs(settings.verbose):
            return train(settings, corpus, info, folder)

    def estimate(self, settings: PhraseSettings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> Cost:
        if not settings.init:
            return super().estimate(settings, corpus, info, folder)
        # Additions take seconds, and most of that is the same for any number of them.
        seconds = self.train(settings, corpus, info, folder)["seconds"]
        return Cost(seconds, 0.0, peak_process_gb())


def _export_moses(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.smt.phrase.export import export_moses

    export_moses(folder, out)


def _export_arpa(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.smt.phrase.export import export_arpa

    export_arpa(folder, out)
