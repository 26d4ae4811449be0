"""Trains a phrase-based system in stages: words, alignment, phrases, n-gram models and tuning.

The folder of a stage appears only when the stage is complete, so a resumed run skips the stages whose folders exist.

Koehn, Och and Marcu (2003), "Statistical Phrase-Based Translation".
"""

import json
import math
import time
from collections.abc import Callable
from dataclasses import asdict
from itertools import islice
from pathlib import Path

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.atomic import write_bytes
from nmt.base.cache import build_cached, is_intact
from nmt.base.jit import Floats
from nmt.base.logs import log
from nmt.base.metrics_log import METRICS_LOG, read_metrics_log
from nmt.corpus.prepared import PreparedCorpus
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.smt.alignment.aligner import align
from nmt.smt.alignment.grids import Links
from nmt.smt.language import Language, save_language
from nmt.smt.phrase import store
from nmt.smt.phrase.counting import build_table
from nmt.smt.phrase.decoder.features import Feature
from nmt.smt.phrase.ngram_models import read_external_models, train_corpus_models
from nmt.smt.phrase.translator import PhraseTranslator
from nmt.smt.phrase.tuning_set import TuningSet, without_paragraphs
from nmt.smt.sentences import RESERVED, Sentences, Vocabulary
from nmt.smt.settings import PhraseSettings, WordSettings
from nmt.smt.tuning.tuner import tune
from nmt.smt.words import WordTokenizer
from nmt.translation.model_info import ModelInfo

# Tokenisation and truecasing are learnt from a sample of at most this many sentences.
CASING_SENTENCES = 200_000


def train_phrase(settings: PhraseSettings, corpus: PreparedCorpus, info: ModelInfo, run: Path) -> dict[str, float]:
    """Train a model in the run folder, or resume its training. Return the figures of the finished run."""
    model = run / "best"
    stages = run / "stages"
    run_log = _RunLog(run)
    _build_tables(settings, corpus, info, model, stages, run_log)

    def initial_weight(feature: Feature) -> float:
        if not settings.model.uses(feature.group):
            return 0.0
        return 1.0 if settings.tune.start == "uniform" else feature.initial_weight

    translator = store.open_translator(model, info, initial_weight, settings.threads)
    valid_pairs = [(source, target) for source, target in corpus.pairs("valid") if source and target]
    valid_pairs = valid_pairs[:: math.ceil(len(valid_pairs) / settings.tune.max_sentences)]
    if settings.tune.method != "none":
        translator.weights = _tune_weights(settings, translator, valid_pairs, stages / "tuning.npz", run_log)
    store.save_manifest(model, translator, asdict(settings.model))

    sources, references = zip(*valid_pairs, strict=True)
    scores = score_corpus(translator.translate(sources), [references], MetricSettings(["bleu"], info.bleu_tokenize))
    return {
        "valid_bleu": scores["bleu"].score,
        "seconds": run_log.elapsed_seconds(),
        "phrase_pairs": len(translator.decoder.table.keys),
    }


class _RunLog:
    """The metrics log of a run, with a clock that continues from its last record."""

    def __init__(self, run: Path) -> None:
        self._path = run / METRICS_LOG
        self._records = read_metrics_log(run)
        earlier_seconds = self._records[-1]["seconds"] if self._records else 0
        self._start_time = time.monotonic() - earlier_seconds

    def elapsed_seconds(self) -> float:
        return time.monotonic() - self._start_time

    def record_stage(self, name: str) -> None:
        self._append({"split": "train", "stage": name})

    def record_tuning_round(self, number: int, bleu: float) -> None:
        # A resumed run may repeat a round that it has already recorded.
        self._records = [record for record in self._records if record.get("step") != number]
        self._append({"split": "valid", "stage": "tuning", "step": number, "bleu": bleu})

    def _append(self, values: dict[str, object]) -> None:
        self._records.append(values | {"seconds": self.elapsed_seconds()})
        write_bytes(self._path, "".join(json.dumps(record) + "\n" for record in self._records).encode())


def _run_stage(name: str, folder: Path, build: Callable[[Path], None], run_log: _RunLog | None) -> None:
    """Call `build` on an empty folder that then becomes `folder`, unless the stage is already done."""

    def log_and_build(empty_folder: Path) -> None:
        log.info(f"Stage {name}")
        build(empty_folder)

    already_done = build_cached(folder, log_and_build)
    if already_done:
        log.info(f"Stage {name}: already done")
    elif run_log:
        run_log.record_stage(name)


def _build_tables(
    settings: PhraseSettings, corpus: PreparedCorpus, info: ModelInfo, model: Path, stages: Path, run_log: _RunLog
) -> None:
    """Run all the stages before tuning. What the decoder needs goes into `model`, and the rest into `stages`."""
    # This stage is not recorded. The first record marks the run as begun, and until then a mistake in the settings
    # leaves no folder behind.
    _run_stage("words", model / store.WORDS, lambda folder: _learn_words(corpus, settings.words, folder), None)
    languages = store.open_languages(model)
    source, target = (open_arrays(model / store.WORDS, side, Sentences) for side in store.SIDES)

    # These files are read before the long stages, so that a mistake in them shows at once.
    ngrams_folder = model / store.NGRAMS
    external_models = []
    if not (ngrams_folder.exists() and is_intact(ngrams_folder)):
        external_models = read_external_models(settings.lm, languages[1], info.src_lang, info.tgt_lang)

    def build_alignment(folder: Path) -> None:
        vocabularies = (languages[0].vocabulary, languages[1].vocabulary)
        new_links = align(source, target, vocabularies, settings.align, settings.seed, settings.threads)
        save_arrays(folder, "links", new_links)

    _run_stage("alignment", stages / "alignment", build_alignment, run_log)
    links = open_arrays(stages / "alignment", "links", Links)

    def build_phrases(folder: Path) -> None:
        entry_count = build_table(source, target, links, settings.model.max_phrase, folder, settings.threads)
        log.info(f"Phrases: {entry_count:,} pairs")

    _run_stage("phrases", model / store.PHRASES, build_phrases, run_log)

    def build_ngram_models(folder: Path) -> None:
        models = train_corpus_models(
            source, target, links, languages, settings.model, settings.lm.order, settings.threads
        )
        store.save_sequence_models(folder, models + external_models, languages)

    _run_stage("n-gram models", ngrams_folder, build_ngram_models, run_log)


def _learn_words(corpus: PreparedCorpus, settings: WordSettings, folder: Path) -> None:
    """Learn the tokeniser and the vocabulary of each side, and save them with the training text as word ids."""
    stride = 1 + corpus.sizes["train"] // CASING_SENTENCES
    sample = list(islice(corpus.pairs("train"), 0, None, stride))
    for index, side in enumerate(store.SIDES):
        tokenizer = WordTokenizer.learn([pair[index] for pair in sample], settings)
        vocabulary = Vocabulary()
        sentences = vocabulary.encode(tokenizer.split(pair[index]) for pair in corpus.pairs("train"))
        save_language(folder, side, Language(tokenizer, vocabulary))
        save_arrays(folder, side, sentences)

        if not tokenizer.tokenizes:
            treatment = "taken as tokenised already"
        elif tokenizer.capitalises:
            treatment = "tokenised and truecased"
        else:
            treatment = "tokenised"
        distinct_words = len(vocabulary) - len(RESERVED)
        log.info(f"Words: {side} {treatment}; {len(sentences.words):,} words, {distinct_words:,} different")


def _tune_weights(
    settings: PhraseSettings,
    translator: PhraseTranslator,
    pairs: list[tuple[str, str]],
    state_file: Path,
    run_log: _RunLog,
) -> Floats:
    short_pairs = without_paragraphs(pairs, translator.info.longest_source)
    tuning_set = TuningSet(translator.decoder, translator.languages, short_pairs)
    tunable = np.array([settings.model.uses(feature.group) for feature in translator.features])
    return tune(
        tuning_set.decode,
        tuning_set.references,
        translator.weights,
        tunable,
        settings=settings.tune,
        seed=settings.seed,
        threads=settings.threads,
        state_file=state_file,
        on_round=run_log.record_tuning_round,
    )
