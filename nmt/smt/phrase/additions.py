"""Adds translations to a model that has a suffix array, without training it again.

Only the new pairs are aligned. The n-gram models and the weights stay as they are, and the n-gram models read the new
words as unknown.
"""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.cache import CHECKSUM_FILE, link_or_copy
from nmt.base.jit import Ints
from nmt.smt.alignment.aligner import align
from nmt.smt.alignment.grids import AlignedCorpus, Links
from nmt.smt.language import Language
from nmt.smt.lm.sequence_models import TokenMaps
from nmt.smt.phrase import store
from nmt.smt.phrase.table import expand_ranges
from nmt.smt.sentences import UNKNOWN, Sentences
from nmt.smt.settings import PhraseSettings

# The new pairs are aligned together with this many old ones for each of their words, and with an even sample.
_PAIRS_PER_WORD = 20
_EVEN_SAMPLE = 3000


def extend_words(model: Path, pairs: Sequence[tuple[str, str]], folder: Path) -> None:
    """Write the WORDS folder of `model` into `folder`, with the new pairs at the end of its corpus."""
    languages = store.open_languages(model)
    for index, (side, old) in enumerate(zip(store.SIDES, store.open_sentences(model), strict=True)):
        tokenizer, vocabulary = languages[index]
        new = vocabulary.encode(tokenizer.split(pair[index]) for pair in pairs)
        starts = np.append(old.starts, old.starts[-1] + new.starts[1:])
        store.save_side(folder, side, languages[index], Sentences(np.append(old.words, new.words), starts))


def align_additions(
    source: Sentences, target: Sentences, languages: tuple[Language, Language], old: Links, settings: PhraseSettings
) -> AlignedCorpus:
    """Align the pairs that come after those of `old`."""
    old_count = len(old.starts) - 1
    related = [_sentences_with_words_of_additions(side, old_count) for side in (source, target)]
    even_sample = np.arange(0, old_count, 1 + old_count // _EVEN_SAMPLE)
    context = np.unique(np.concatenate([*related, even_sample]))
    chosen = np.append(context, np.arange(old_count, source.size))

    vocabularies = (languages[0].vocabulary, languages[1].vocabulary)
    links = align(
        _select(source, chosen), _select(target, chosen), vocabularies, settings.align, settings.seed, settings.threads
    )
    first = links.starts[len(context)]
    new = Links(links.source[first:], links.target[first:], links.starts[len(context) :] - first)
    return AlignedCorpus(source, target, Links.concatenate([old, new]))


def _sentences_with_words_of_additions(sentences: Sentences, old_count: int) -> Ints:
    """Return the indices of the first few old sentences that have each word of the later sentences."""
    old_words, new_words = np.split(sentences.words, [sentences.starts[old_count]])
    indices = np.flatnonzero(np.isin(old_words, new_words))
    indices = indices[old_words[indices].argsort(kind="stable")]
    _, firsts, counts = np.unique(old_words[indices], return_index=True, return_counts=True)
    chosen = indices[expand_ranges(firsts, counts.clip(max=_PAIRS_PER_WORD))]
    return sentences.starts.searchsorted(chosen, "right") - 1


def _select(sentences: Sentences, indices: Ints) -> Sentences:
    lengths = np.diff(sentences.starts)[indices]
    words = sentences.words[expand_ranges(sentences.starts[indices], lengths)]
    return Sentences(words, np.append(0, lengths.cumsum()))


def extend_ngram_models(model: Path, languages: tuple[Language, Language], folder: Path) -> None:
    """Write the NGRAMS folder of `model` into `folder`, with a token for each word that `languages` have gained."""
    left_out = shutil.ignore_patterns(CHECKSUM_FILE, f"{store.TOKEN_MAPS}.*")
    shutil.copytree(model / store.NGRAMS, folder, ignore=left_out, copy_function=link_or_copy, dirs_exist_ok=True)
    token_maps = open_arrays(model / store.NGRAMS, store.TOKEN_MAPS, TokenMaps)
    source_tokens, target_tokens = (
        np.pad(tokens, ((0, 0), (0, len(language.vocabulary) - tokens.shape[1])), constant_values=UNKNOWN)
        for tokens, language in zip((token_maps.source_tokens, token_maps.target_tokens), languages, strict=True)
    )
    save_arrays(folder, store.TOKEN_MAPS, token_maps._replace(source_tokens=source_tokens, target_tokens=target_tokens))
