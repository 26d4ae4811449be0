"""The families of hybrids and of rerankers. Importing this module imports neither torch nor Numba."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from nmt.base.settings import build_settings
from nmt.combination.hybrid.settings import HYBRID_SEARCHES, MAX_TUNING_SENTENCES, STRENGTHS, HybridSettings
from nmt.neural.family import NeuralFamily
from nmt.smt.phrase.family import PhraseFamily
from nmt.translation.family import Cost, Family, TrainableFamily
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


class HybridFamily(TrainableFamily[HybridSettings]):
    kind = "hybrid"
    description = HYBRID_SEARCHES.model_description
    # The phrase-based part is trained first, because it takes only minutes.
    parts = (PhraseFamily.kind, NeuralFamily.kind)
    searches = HYBRID_SEARCHES

    architectures = ("hybrid",)
    changeable_on_resume = (*NeuralFamily.changeable_on_resume, *PhraseFamily.changeable_on_resume)
    target_text_settings = PhraseFamily.target_text_settings
    withheld_from_parts = MappingProxyType(
        dict.fromkeys(
            ("init", "init_rate", "init_epochs", "replay"),
            "on a hybrid; fine-tune the network by itself, and give that run as model.neural=",
        )
    )

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.combination.hybrid.translator import load_hybrid

        phrase, neural = parts
        return load_hybrid(folder, phrase, neural)

    def build_settings(self, values: Mapping[str, Any]) -> HybridSettings:
        return build_settings(HybridSettings, values)

    def input_files(self, settings: HybridSettings) -> dict[str, list[str]]:
        return {}

    def train(
        self, settings: HybridSettings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path
    ) -> dict[str, float]:
        from nmt.combination.hybrid.train import train_hybrid

        return train_hybrid(settings, corpus, info, folder)

    def estimate_combining(self, corpus: "PreparedCorpus", parts: Sequence[Cost]) -> Cost:
        phrase, neural = parts
        # The network searches once for each strength, and then scores all the candidates, which takes about as long.
        search, evidence = 2 * neural.seconds_per_sentence, phrase.seconds_per_sentence
        seconds = min(corpus.sizes["valid"], MAX_TUNING_SENTENCES) * (evidence + len(STRENGTHS) * search)
        return Cost(seconds, evidence + search, max(phrase.memory_gb, neural.memory_gb), neural.parameters)


class RerankerFamily(Family):
    kind = "reranker"
    description = "a reranker"
    parts = ("direct", "reverse")

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.combination.reranker import load_reranker

        direct, reverse = parts
        return load_reranker(folder, direct, reverse)
