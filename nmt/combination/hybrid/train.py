"""Tunes a hybrid for BLEU on the validation set, once its two models have been trained.

Each strength of the rewards gives other candidates. Batch MIRA fits weights to each of those pools, and the pair of
strength and weights with the highest BLEU is kept.
"""

import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from nmt.base.logs import log
from nmt.combination.hybrid.settings import MAX_TUNING_SENTENCES, STRENGTHS, HybridSettings
from nmt.combination.hybrid.translator import FEATURES, Evidence, HybridTranslator, save_hybrid
from nmt.combination.text_pool import bleu_of_best, pool_of_texts
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.store import load_model as load_neural
from nmt.smt.phrase.store import load_model as load_phrase
from nmt.smt.phrase.tuning_set import without_paragraphs
from nmt.smt.tuning.mira import mira
from nmt.smt.tuning.pool import pool_bleu
from nmt.translation.memory.entries import memory_for_validation
from nmt.translation.memory.matches import MatchedText
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, SearchSettings

# The other features start at zero. MIRA takes small steps, so its weights are small.
_INITIAL_WEIGHTS = {"neural": 0.1, "subwords": 0.05, "coverage": 0.05, "lm": 0.03} | {
    name: 0.05 for name in FEATURES if name.startswith("matches")
}


def train_hybrid(settings: HybridSettings, corpus: PreparedCorpus, info: ModelInfo, run: Path) -> dict[str, float]:
    """Tune the hybrid whose parts are in the run's folder `best`, and return the figures of the finished run."""
    start_time = time.monotonic()
    folder = run / "best"
    phrase = load_phrase(folder / "phrase", settings.threads)
    neural = load_neural(folder / "neural", DecodingSettings(settings.device, threads=settings.threads))
    initial_weights = np.array([_INITIAL_WEIGHTS.get(name, 0.0) for name in FEATURES])
    # A part that the user gave may have been trained on shorter sentences than those of the corpus.
    longest_source = min(info.longest_source, neural.info.longest_source)
    untuned = HybridTranslator(replace(info, longest_source=longest_source), phrase, neural, 0.0, initial_weights)

    sources, references = _tuning_set(corpus, info)
    if neural.matches_read:
        memory = memory_for_validation(corpus)
        sources = [MatchedText(source, memory.near(source, neural.matches_read)) for source in sources]
    log.info(f"Tuning the hybrid on {len(sources):,} sentences")
    evidence = untuned.gather_evidence(sources, [[] for _ in sources], SearchSettings())
    trials = [
        _tune_weights(replace(untuned, strength=strength), evidence, references, settings.seed)
        for strength in STRENGTHS
    ]
    bleu, hybrid = max(trials, key=lambda trial: trial[0])
    save_hybrid(folder, hybrid)
    return {
        "valid_bleu": bleu,
        "seconds": time.monotonic() - start_time,
        "parameters": sum(parameter.numel() for parameter in neural.model.parameters()),
    }


def _tuning_set(corpus: PreparedCorpus, info: ModelInfo) -> tuple[list[str], list[str]]:
    pairs = [(source, target) for source, target in corpus.pairs("valid") if source and target]
    pairs = without_paragraphs(pairs, info.longest_source)
    pairs = pairs[:: math.ceil(len(pairs) / MAX_TUNING_SENTENCES)]
    return [source for source, _ in pairs], [target for _, target in pairs]


def _tune_weights(
    hybrid: HybridTranslator, evidence: list[Evidence], references: list[str], seed: int
) -> tuple[float, HybridTranslator]:
    """Fit the weights for the hybrid's strength. Return the BLEU that they reach, and the hybrid with them."""
    tokenize = hybrid.info.bleu_tokenize
    candidates = hybrid.pool_candidates(evidence, SearchSettings())
    pool = pool_of_texts(candidates, references, tokenize)
    fitted = mira(pool, hybrid.weights, np.ones(len(FEATURES), bool), np.random.default_rng(seed))
    # With these other weights, a hybrid translates as its phrase-based part does.
    phrase_alone = np.array([float(name == "phrase_best") for name in FEATURES])
    weights = max(fitted, phrase_alone, key=lambda choice: pool_bleu(pool, choice))

    bleu = bleu_of_best(candidates, weights, [references], tokenize)
    log.info(f"Tuning, strength {hybrid.strength:g}: BLEU {bleu:.2f}")
    return bleu, replace(hybrid, weights=weights)
