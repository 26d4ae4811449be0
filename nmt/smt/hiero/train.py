"""Trains a hierarchical system. It has the stages of a phrase-based one, and one more for the rules with gaps."""

from pathlib import Path

from nmt.base.logs import log
from nmt.corpus.prepared import PreparedCorpus
from nmt.smt.hiero.grammar import build_grammar
from nmt.smt.hiero.translator import RULES, open_translator
from nmt.smt.phrase.extract import phrase_extractor
from nmt.smt.phrase.stages import Stages
from nmt.smt.settings import HieroSettings
from nmt.translation.model_info import ModelInfo


def train_hiero(settings: HieroSettings, corpus: PreparedCorpus, info: ModelInfo, run: Path) -> dict[str, float]:
    """Train a model in the run folder, or resume its training. Return the figures of the finished run."""
    stages = Stages(settings, corpus, info, run)
    aligned = stages.align_and_train_ngram_models(*stages.learn_words())
    stages.extract_phrases(aligned, lambda: phrase_extractor(aligned, settings.model.max_phrase))

    def build_rules(folder: Path) -> None:
        log.info(f"Rules: {build_grammar(aligned, settings.model.prune, folder, settings.threads):,} with gaps")

    stages.run("rules", stages.model / RULES, build_rules)
    translator = open_translator(stages.model, info, settings.threads)
    stages.tune(translator)
    return stages.finish(translator) | {"rules": len(translator.decoder.grammar.rules)}
