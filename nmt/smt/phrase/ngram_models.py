"""Trains or reads the n-gram models that the settings of a phrase-based system ask for."""

from itertools import chain

import numpy as np

from nmt.base.errors import UserError
from nmt.base.jit import Ints
from nmt.base.text import bare, normalize_spaces
from nmt.base.threads import parallel_map
from nmt.corpus.reader import read_text
from nmt.corpus.settings import SideFileSettings
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.classes import cluster_words
from nmt.smt.language import Language
from nmt.smt.lm.arpa import read_arpa
from nmt.smt.lm.kneser_ney import estimate_kneser_ney
from nmt.smt.lm.sequence_models import (
    SequenceModel,
    external_language_model,
    train_language_model,
    train_operation_model,
)
from nmt.smt.sentences import Vocabulary
from nmt.smt.settings import LmSettings, LogLinearSettings

CLASS_LM_ORDER = 7
OSM_ORDER = 5


def train_corpus_models(
    corpus: AlignedCorpus,
    languages: tuple[Language, Language],
    settings: LogLinearSettings,
    lm_order: int,
    threads: int | None,
) -> list[SequenceModel]:
    """Train those of lm, class_lm, osm and class_osm that the model uses, on the aligned training corpus."""
    source_size, target_size = (len(language.vocabulary) for language in languages)
    # A model over words reads each word id as itself, and a model over classes reads it as its class.
    source_words: Ints = np.arange(source_size)
    target_words: Ints = np.arange(target_size)
    if settings.uses_classes():
        sides = [(corpus.source, source_size), (corpus.target, target_size)]
        source_classes, target_classes = parallel_map(
            lambda side: cluster_words(*side, settings.classes), sides, threads
        )

    models = []
    if settings.uses("lm"):
        models.append(train_language_model("lm", corpus.target, target_words, lm_order, settings.prune))
    if settings.uses("class_lm"):
        models.append(train_language_model("class_lm", corpus.target, target_classes, CLASS_LM_ORDER, settings.prune))
    if settings.uses("osm"):
        models.append(train_operation_model("osm", corpus, (source_words, target_words), OSM_ORDER, settings.prune))
    if settings.uses("class_osm"):
        classes = (source_classes, target_classes)
        models.append(train_operation_model("class_osm", corpus, classes, OSM_ORDER, settings.prune))
    return models


def read_external_models(
    settings: LmSettings, target: Language, src_lang: str, tgt_lang: str, references: set[str]
) -> list[SequenceModel]:
    """Return a language model for each file of `lm.text` and of `lm.arpa`.

    The language codes choose the target side of a file that holds several languages. Lines that are among the
    bare `references` are left out, because they would raise the scores.
    """
    read_settings = SideFileSettings(src_lang, tgt_lang, settings.encoding, encoding_setting="lm.encoding")
    models = []
    for number, path in enumerate(settings.text, 1):
        lines = map(normalize_spaces, chain.from_iterable(read_text(path, "target", read_settings)))
        vocabulary = Vocabulary()
        sentences = vocabulary.encode(
            target.tokenizer.split(line) for line in lines if line and bare(line) not in references
        )
        if not sentences.size:
            raise UserError(f"{path} has no text besides the references; leave it out of lm.text")
        ngrams = estimate_kneser_ney(sentences, len(vocabulary), settings.order)
        models.append(external_language_model(f"lm_text{number}", ngrams, vocabulary, target.vocabulary))
    for number, path in enumerate(settings.arpa, 1):
        ngrams, vocabulary = read_arpa(path, settings.encoding)
        models.append(external_language_model(f"lm_arpa{number}", ngrams, vocabulary, target.vocabulary))
    return models
