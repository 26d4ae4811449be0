"""Noisy-channel reranking (Yee et al. 2019): an n-best list is ordered by the direct model, a reverse model and a
language model, with weights tuned for BLEU.

A reranker is a model folder of its own, with copies of both models, so whatever takes a model takes it.
"""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from nmt.base.atomic import replacing
from nmt.base.errors import UserError, damaged
from nmt.base.kernels import Floats
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.progress import log
from nmt.base.search import SearchSettings
from nmt.base.stages import fingerprint
from nmt.base.terms import Term
from nmt.base.text import tidy
from nmt.base.translator import Hypothesis, Translator
from nmt.corpus.languages import same_language
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.reader import read_text
from nmt.corpus.settings import UNNAMED, ReadSettings
from nmt.corpus.testset import TestSet, read_test_set
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.evaluation.metrics.tokenizers import word_splitter
from nmt.loading import load, model_folder, model_info, model_kind, run_of
from nmt.neural.settings import DecodingSettings
from nmt.neural.training.checkpoints import TRAINING_STATE
from nmt.smt import store
from nmt.smt.lm.kneser_ney import estimate
from nmt.smt.lm.ngrams import Ngrams
from nmt.smt.sentences import Sentences, Vocabulary
from nmt.smt.settings import WordSettings
from nmt.smt.translator import Language
from nmt.smt.tuning.mert import mert
from nmt.smt.tuning.pool import Pool, bleu_statistics
from nmt.smt.words import Words
from nmt.tasks import RerankerSettings

FEATURES = ("direct", "reverse", "lm", "length")
_LM, _LM_ORDER, _CASING_SENTENCES, _RESTARTS = "lm", 5, 200_000, 10


@dataclass
class Reranker(Translator):
    direct: Translator
    reverse: Translator
    language: Language
    ngrams: Ngrams
    candidates: int
    weights: Floats

    def __post_init__(self) -> None:
        self.info = self.direct.info

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        return self._ranked(sentences, self.direct._search(sentences, *self.widened(search, n)), n)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        return self._ranked(sentences, self.direct._search_with_terms(sentences, terms, *self.widened(search, n)), n)

    def widened(self, search: SearchSettings, n: int) -> tuple[SearchSettings, int]:
        size = 1 if search.name in ("greedy", "astar") else max(n, self.candidates)
        return replace(search, beam_size=max(size, search.beam_size)), size

    def features(self, sentences: Sequence[str], lists: list[list[Hypothesis]]) -> list[Floats]:
        """For each sentence, [hypotheses, FEATURES]. Log-probabilities are per token, as a neural score is."""
        sources = [sentence for sentence, own in zip(sentences, lists, strict=True) for _ in own]
        flat = list(chain.from_iterable(lists))
        texts = [hypothesis.text for hypothesis in flat]
        ids = [self.language.vocabulary.look_up(self.language.words.split(tidy(text))) for text in texts]
        lengths = np.array([len(own) for own in ids])
        lm = self.ngrams.sentence_log_probs(Sentences(np.concatenate(ids), np.append(0, lengths.cumsum())))
        reverse = [log_prob / tokens for log_prob, tokens in self.reverse.score_pairs(texts, sources)]
        table = np.column_stack(
            [[hypothesis.score for hypothesis in flat], reverse, lm / (lengths + 1), np.log1p(lengths)]
        )
        return list(np.split(table, np.cumsum([len(own) for own in lists])[:-1]))

    def _ranked(self, sentences: list[str], lists: list[list[Hypothesis]], n: int) -> list[list[Hypothesis]]:
        ranked = []
        for own, table in zip(lists, self.features(sentences, lists) if lists else [], strict=True):
            scored = [
                replace(
                    hypothesis, score=float(row @ self.weights), features=dict(zip(FEATURES, row.tolist(), strict=True))
                )
                for hypothesis, row in zip(own, table, strict=True)
            ]
            ranked.append(sorted(scored, key=lambda hypothesis: -hypothesis.score)[:n])
        return ranked


def build_reranker(settings: RerankerSettings, checkpoint: str, reverse: str, out: Path) -> None:
    ours, theirs = model_info(checkpoint), model_info(reverse)
    if (
        theirs.src_lang not in UNNAMED
        and ours.tgt_lang not in UNNAMED
        and not same_language(ours.tgt_lang, theirs.src_lang)
    ):
        raise UserError(
            f"reverse={reverse} translates from {theirs.src_lang}, not from {ours.tgt_lang}; swap its sides"
        )
    if model_kind(model_folder(reverse)) not in ("neural", "ctranslate2"):
        raise UserError(f"reverse={reverse} cannot score a given translation; use a neural model")
    run, reading = run_of(checkpoint), ReadSettings(ours.src_lang, ours.tgt_lang)
    corpus = PreparedCorpus(run.data) if run else None
    if not corpus and not (settings.lm and settings.ref):
        raise UserError(
            f"{checkpoint} is a model without its run; give target text as lm=, and src= and ref= to tune on"
        )
    valid = (
        corpus.test_set("valid")
        if corpus and not (settings.src or settings.ref)
        else read_test_set(settings.src, settings.ref, reading, True)
    )
    blocks = chain.from_iterable(read_text(path, "target", reading) for path in settings.lm)
    text = filter(
        None,
        map(
            tidy, chain((target for _, target in corpus.pairs("train")) if corpus else (), chain.from_iterable(blocks))
        ),
    )

    with replacing(out) as folder:
        (folder / _LM).mkdir(parents=True)
        if not (head := list(islice(text, _CASING_SENTENCES))):
            raise UserError("lm has no text; give a file of sentences in the target language")
        language = Language(Words.learn(head, WordSettings()), Vocabulary())
        sentences = language.vocabulary.encode(map(language.words.split, chain(head, text)))
        store.save_language(folder / _LM, "target", language)
        store.save_arrays(folder / _LM, _LM, estimate(sentences, len(language.vocabulary), _LM_ORDER))
        for name, model in (("direct", checkpoint), ("reverse", reverse)):
            shutil.copytree(model_folder(model), folder / name, ignore=shutil.ignore_patterns(TRAINING_STATE))
        reranker = _assemble(folder, settings, settings.candidates, np.eye(len(FEATURES))[0])
        manifest = {
            "kind": "reranker",
            "info": asdict(ours),
            "candidates": settings.candidates,
            "weights": dict(zip(FEATURES, _tune(reranker, valid, settings).tolist(), strict=True)),
            "files": {f"{_LM}/{file.name}": fingerprint(file) for file in sorted((folder / _LM).iterdir())},
        }
        write_manifest(folder / MODEL_MANIFEST, manifest)


def _tune(reranker: Reranker, valid: TestSet, settings: RerankerSettings) -> Floats:
    """By minimum error rate training, from the direct model alone."""
    sources, references = valid.sources or [], valid.references[0]
    log.info(f"Tuning on {len(sources):,} sentences, with {reranker.candidates} candidates each")
    search, size = reranker.widened(SearchSettings(), 1)
    lists = reranker.direct.nbest(sources, size, search)
    tables, vocabulary, split = (
        reranker.features(sources, lists),
        Vocabulary(),
        word_splitter(reranker.info.bleu_tokenize, False),
    )
    statistics = [
        bleu_statistics(
            vocabulary.encode(split(h.text) for h in own), np.array(vocabulary.add(split(reference)), np.int32)
        )
        for own, reference in zip(lists, references, strict=True)
    ]
    pool, free = Pool.of(list(zip(tables, statistics, strict=True))), np.ones(len(FEATURES), bool)
    weights = mert(pool, reranker.weights, free, np.random.default_rng(settings.seed), _RESTARTS, settings.threads)

    def bleu(weights: Floats) -> float:
        chosen = [own[int((table @ weights).argmax())].text for own, table in zip(lists, tables, strict=True)]
        return score_corpus(chosen, valid.references, MetricSettings(["bleu"], reranker.info.bleu_tokenize))[
            "bleu"
        ].score

    listed = ", ".join(f"{name} {weight:.2f}" for name, weight in zip(FEATURES, weights, strict=True))
    log.info(f"Weights: {listed}. BLEU on the tuning set goes from {bleu(reranker.weights):.2f} to {bleu(weights):.2f}")
    return weights


def load_reranker(folder: Path, settings: DecodingSettings) -> Reranker:
    manifest = read_manifest(folder / MODEL_MANIFEST)
    try:
        for name, stored in manifest["files"].items():
            if fingerprint(folder / name) != stored:
                raise damaged(folder / name)
        return _assemble(
            folder, settings, manifest["candidates"], np.array([manifest["weights"][name] for name in FEATURES])
        )
    except (KeyError, TypeError) as error:
        raise damaged(folder / MODEL_MANIFEST) from error


def _assemble(folder: Path, settings: DecodingSettings, candidates: int, weights: Floats) -> Reranker:
    direct, reverse = (
        load(folder / name, device=settings.device, precision=settings.precision, threads=settings.threads)
        for name in ("direct", "reverse")
    )
    language, ngrams = store.open_language(folder / _LM, "target"), store.open_arrays(folder / _LM, _LM, Ngrams)
    return Reranker(direct, reverse, language, ngrams, candidates, weights)
