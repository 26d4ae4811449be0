"""Opens the folder of a hierarchical model, which is that of a phrase-based one with one more subfolder."""

from pathlib import Path

from nmt.smt.hiero.decoder import ChartDecoder
from nmt.smt.hiero.grammar import open_grammar
from nmt.smt.hiero.translator import HieroTranslator
from nmt.smt.phrase import store
from nmt.translation.model_info import ModelInfo

RULES = "rules"


def open_translator(model: Path, info: ModelInfo, threads: int | None) -> HieroTranslator:
    """The `Opener` of hierarchical models."""
    automaton, token_maps, groups = store.open_sequence_models(model)
    decoder = ChartDecoder(store.open_table(model), open_grammar(model / RULES), automaton, token_maps)
    return HieroTranslator(info, store.open_languages(model), decoder, groups, threads)


def load_model(model: Path, threads: int | None) -> HieroTranslator:
    """Check the files of a model folder, and return its translator."""
    return store.load_with(open_translator, model, threads)
