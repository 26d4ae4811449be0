"""Trains a phrase-based system in stages: words, alignment, n-gram models, phrases and tuning.

Koehn, Och and Marcu (2003), "Statistical Phrase-Based Translation".
"""

from dataclasses import replace
from pathlib import Path

from nmt.base.atomic import write_json
from nmt.corpus.prepared import PreparedCorpus
from nmt.smt.phrase import em, store
from nmt.smt.phrase.additions import align_additions, extend_ngram_models, extend_words
from nmt.smt.phrase.extract import Extractor, phrase_extractor
from nmt.smt.phrase.stages import Stages
from nmt.smt.phrase.suffix_array.index import links_of
from nmt.smt.phrase.suffix_array.table import SuffixArrayTable, build_index
from nmt.smt.phrase.table import ListedTable
from nmt.smt.settings import PhraseSettings
from nmt.translation.model_info import ModelInfo


def train_phrase(settings: PhraseSettings, corpus: PreparedCorpus, info: ModelInfo, run: Path) -> dict[str, float]:
    """Train a model in the run folder, or resume its training. Return the figures of the finished run."""
    stages = Stages(settings, corpus, info, run)
    source, target = stages.learn_words()
    uses_em = settings.model.table == "extracted" and settings.model.estimate == "em"
    if uses_em:
        em.check_size(source)
    aligned = stages.align_and_train_ngram_models(source, target)

    def make_extractor() -> Extractor:
        extractor = phrase_extractor(aligned, settings.model.max_phrase)
        return em.weigh_by_em(extractor, source) if uses_em else extractor

    if settings.model.table == "suffix_array":
        stages.run("phrases", stages.model / store.PHRASES, lambda folder: build_index(aligned, source.size, folder))
    else:
        stages.extract_phrases(aligned, make_extractor)

    translator = store.open_translator(stages.model, info, settings.threads)
    stages.tune(translator)
    figures = stages.finish(translator)
    if isinstance(translator.table, ListedTable):
        figures["phrase_pairs"] = len(translator.table)
    return figures


def add_translations(settings: PhraseSettings, corpus: PreparedCorpus, info: ModelInfo, run: Path) -> dict[str, float]:
    """Make a model of the one in `settings.init` and the training pairs of `corpus`. Return the run's figures."""
    old_model = Path(str(settings.init))
    old = store.load_model(old_model, settings.threads)
    old_table = old.table
    assert isinstance(old_table, SuffixArrayTable)
    # A few new lines say little about the habits of the text.
    info = replace(old.info, longest_source=info.longest_source)
    stages = Stages(settings, corpus, info, run)
    model = stages.model

    def build_words(folder: Path) -> None:
        pairs = list(corpus.pairs("train"))
        extend_words(old_model, pairs, folder)
        write_json(folder / store.MEMORY_FILE, {**old.memory.translations, **dict(pairs)})

    stages.run("words", model / store.WORDS, build_words)
    languages = store.open_languages(model)

    def build_phrases(folder: Path) -> None:
        old_links = links_of(old_table.source, old_table.target)
        aligned = align_additions(*store.open_sentences(model), languages, old_links, settings)
        build_index(aligned, old_table.trained_pairs, folder)

    stages.run("phrases", model / store.PHRASES, build_phrases)
    stages.run("n-gram models", model / store.NGRAMS, lambda folder: extend_ngram_models(old_model, languages, folder))
    translator = store.open_translator(model, info, settings.threads)
    translator.weights = old.weights
    return stages.finish(translator)
