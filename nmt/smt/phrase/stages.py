"""The stages of training that phrase-based and hierarchical systems share.

The folder of a stage appears only when the stage is complete, so a resumed run skips the stages whose folders exist.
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
from nmt.base.logs import log
from nmt.base.metrics_log import METRICS_LOG, read_metrics_log
from nmt.base.progress import left_in_all
from nmt.corpus.prepared import PreparedCorpus
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.smt.alignment.aligner import align
from nmt.smt.alignment.grids import AlignedCorpus, Links
from nmt.smt.language import Language
from nmt.smt.phrase import store
from nmt.smt.phrase.extract import Extractor
from nmt.smt.phrase.extracted_table import build_table
from nmt.smt.phrase.log_linear import LogLinearTranslator
from nmt.smt.phrase.ngram_models import read_external_models, train_corpus_models
from nmt.smt.phrase.tuning_set import TuningSet, without_paragraphs
from nmt.smt.sentences import RESERVED, Sentences, Vocabulary
from nmt.smt.settings import StatisticalSettings
from nmt.smt.tuning.tuner import tune
from nmt.smt.words import WordTokenizer
from nmt.translation.model_info import ModelInfo

# Tokenisation and truecasing are learnt from a sample of at most this many sentences.
CASING_SENTENCES = 200_000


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


class Stages:
    """The stages of one run. What the decoder needs goes into the folder `model`, and the rest into `stages/`."""

    def __init__(self, settings: StatisticalSettings, corpus: PreparedCorpus, info: ModelInfo, run: Path) -> None:
        self.model = run / "best"
        self._scratch = run / "stages"
        self._settings = settings
        self._corpus = corpus
        self._info = info
        self._log = _RunLog(run)

    def run(self, name: str, folder: Path, build: Callable[[Path], None]) -> None:
        """Call `build` on an empty folder that then becomes `folder`, unless the stage is already done."""

        def log_and_build(empty_folder: Path) -> None:
            log.info(f"Stage {name}{left_in_all()}")
            build(empty_folder)

        if build_cached(folder, log_and_build):
            log.info(f"Stage {name}: already done")
        elif name != "words":
            # The first record marks the run as begun. Until then, a mistake in the settings leaves no folder behind.
            self._log.record_stage(name)

    def learn_words(self) -> tuple[Sentences, Sentences]:
        """Learn the tokeniser and the vocabulary of each side, and return the training text as word ids."""
        self.run("words", self.model / store.WORDS, self._learn_words)
        return store.open_sentences(self.model)

    def align_and_train_ngram_models(self, source: Sentences, target: Sentences) -> AlignedCorpus:
        settings = self._settings
        languages = store.open_languages(self.model)
        # These files are read before the long stages, so that a mistake in them shows at once.
        ngrams_folder = self.model / store.NGRAMS
        external_models = []
        if not (ngrams_folder.exists() and is_intact(ngrams_folder)):
            external_models = read_external_models(
                settings.lm, languages[1], self._info.src_lang, self._info.tgt_lang, self._corpus.held_out_references()
            )

        def build_alignment(folder: Path) -> None:
            vocabularies = (languages[0].vocabulary, languages[1].vocabulary)
            links = align(source, target, vocabularies, settings.align, settings.seed, settings.threads)
            save_arrays(folder, "links", links)

        self.run("alignment", self._scratch / "alignment", build_alignment)
        corpus = AlignedCorpus(source, target, open_arrays(self._scratch / "alignment", "links", Links))

        def build_ngram_models(folder: Path) -> None:
            models = train_corpus_models(corpus, languages, settings.model, settings.lm.order, settings.threads)
            store.save_sequence_models(folder, models + external_models, languages)

        self.run("n-gram models", ngrams_folder, build_ngram_models)
        return corpus

    def extract_phrases(self, corpus: AlignedCorpus, make_extractor: Callable[[], Extractor]) -> None:
        def build(folder: Path) -> None:
            count = build_table(corpus, make_extractor(), self._settings.model.prune, folder, self._settings.threads)
            log.info(f"Phrases: {count:,} pairs")

        self.run("phrases", self.model / store.PHRASES, build)

    def tune(self, translator: LogLinearTranslator) -> None:
        """Give the translator its starting weights, and then the tuned ones."""
        settings = self._settings
        tunable = np.array([settings.model.uses(feature.group) for feature in translator.features])
        translator.weights = np.where(tunable, 1.0 if settings.tune.start == "uniform" else translator.weights, 0.0)
        if settings.tune.method == "none":
            return
        tuning_set = TuningSet(translator, without_paragraphs(self._valid_pairs(), self._info.longest_source))
        translator.weights = tune(
            tuning_set.decode,
            tuning_set.references,
            translator.weights,
            tunable,
            settings=settings.tune,
            seed=settings.seed,
            threads=settings.threads,
            state_file=self._scratch / "tuning.npz",
            on_round=self._log.record_tuning_round,
        )

    def finish(self, translator: LogLinearTranslator) -> dict[str, float]:
        """Write the manifest, and return the figures that every finished run has."""
        store.save_manifest(self.model, translator, asdict(self._settings.model))
        sources, references = zip(*self._valid_pairs(), strict=True)
        metrics = MetricSettings(["bleu"], self._info.bleu_tokenize)
        scores = score_corpus(translator.translate(sources), [references], metrics)
        return {"valid_bleu": scores["bleu"].score, "seconds": self._log.elapsed_seconds()}

    def _valid_pairs(self) -> list[tuple[str, str]]:
        pairs = [(source, target) for source, target in self._corpus.pairs("valid") if source and target]
        return pairs[:: math.ceil(len(pairs) / self._settings.tune.max_sentences)]

    def _learn_words(self, folder: Path) -> None:
        corpus = self._corpus
        stride = 1 + corpus.sizes["train"] // CASING_SENTENCES
        sample = list(islice(corpus.pairs("train"), 0, None, stride))
        for index, side in enumerate(store.SIDES):
            tokenizer = WordTokenizer.learn([pair[index] for pair in sample], self._settings.words)
            vocabulary = Vocabulary()
            sentences = vocabulary.encode(tokenizer.split(pair[index]) for pair in corpus.pairs("train"))
            store.save_side(folder, side, Language(tokenizer, vocabulary), sentences)

            if not tokenizer.tokenizes:
                treatment = "taken as tokenised already"
            elif tokenizer.capitalises:
                treatment = "tokenised and truecased"
            else:
                treatment = "tokenised"
            distinct_words = len(vocabulary) - len(RESERVED)
            log.info(f"Words: {side} {treatment}; {len(sentences.words):,} words, {distinct_words:,} different")
