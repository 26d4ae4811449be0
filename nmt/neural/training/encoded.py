"""Encodes a corpus as token ids, stores it with its vocabularies, and opens it as memory-mapped arrays."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmt.base.atomic import write_json
from nmt.base.cache import build_cached, cache_key_of, short_hash
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.progress import progress_bar
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.units import Pair
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.folder_layout import WORD_LIST
from nmt.neural.model_spec import ModelSpec
from nmt.neural.settings import SubwordSettings
from nmt.neural.store import load_vocabularies, save_vocabularies
from nmt.neural.tokenizers.known_words import list_words
from nmt.neural.tokenizers.subwords import Subwords, Vocabularies
from nmt.neural.training import recipe

# Vocabularies and word lists are made from at most about this much text, taken evenly from the whole corpus.
_SAMPLE_CHARACTERS = 50_000_000
_PAIRS_PER_CHUNK = 20_000
_SIDES = ("source", "target")
_STORED_DTYPE = "<i4"


class EncodedCorpus(NamedTuple):
    """The training and validation sets as token ids, with the vocabularies that encoded them."""

    vocabularies: Vocabularies
    train: EncodedPairs
    valid: EncodedPairs
    word_list: bytes | None  # These are the words that a model has seen after it has trained on this corpus.


def encode_corpus(
    corpus: PreparedCorpus,
    settings: SubwordSettings,
    max_length: int,
    folder: Path,
    init: ModelSpec | None = None,
) -> EncodedCorpus:
    """Encode the corpus into `folder`, unless it is already there, and open it.

    The vocabularies are those of `init`, the model that training starts from, or else are learnt from the corpus. Pairs
    of more than `max_length` tokens on either side are left out.
    """

    def build(empty_folder: Path) -> None:
        vocabularies = init.vocabularies if init else _learn_vocabularies(corpus, settings)
        write_json(empty_folder / "vocabularies.json", save_vocabularies(empty_folder, vocabularies))
        for split in ("train", "valid"):
            _write_split(corpus, split, vocabularies, max_length, empty_folder)
        # If the words that `init` has seen are unknown, a list of the new ones alone would mislead.
        if init is None or init.word_list is not None:
            word_list = list_words(corpus.sample(_SAMPLE_CHARACTERS), init.word_list if init else None)
            (empty_folder / WORD_LIST).write_bytes(word_list)

    vocabulary_key: list[object] = [
        settings.algorithm,
        settings.vocab_size,
        settings.vocab_scale,
        settings.joint,
        settings.split_digits,
    ]
    if init:
        vocabulary_key = [subwords.pieces for subwords in init.vocabularies]
        vocabulary_key.append(init.word_list and init.word_list.decode())
    corpus_key = cache_key_of(corpus.folder)
    build_cached(folder, build, corpus_key and short_hash(corpus_key, *vocabulary_key, max_length))
    return open_encoded(folder)


def open_encoded(folder: Path) -> EncodedCorpus:
    """Open a folder that `encode_corpus` has written."""
    vocabularies = load_vocabularies(folder, json.loads((folder / "vocabularies.json").read_bytes()))
    word_list = (folder / WORD_LIST).read_bytes() if (folder / WORD_LIST).exists() else None
    return EncodedCorpus(vocabularies, _open_split(folder, "train"), _open_split(folder, "valid"), word_list)


def _learn_vocabularies(corpus: PreparedCorpus, settings: SubwordSettings) -> Vocabularies:
    sample = corpus.sample(_SAMPLE_CHARACTERS)
    if settings.joint:
        joint = _learn_vocabulary("joint", list(chain.from_iterable(sample)), corpus.characters, settings)
        return Vocabularies(joint, joint)
    sources, targets = zip(*sample, strict=True)
    return Vocabularies(
        _learn_vocabulary("source", sources, corpus.characters // 2, settings),
        _learn_vocabulary("target", targets, corpus.characters // 2, settings),
    )


def _learn_vocabulary(name: str, sample: Sequence[str], characters: int, settings: SubwordSettings) -> Subwords:
    """Learn one vocabulary from a sample of a text that has this many characters in all."""
    size = settings.vocab_size
    if size is None:
        # A large alphabet, such as that of Japanese, must leave room for longer pieces.
        alphabet = set().union(*sample)
        size = max(recipe.vocab_size(characters, settings.vocab_scale), 2 * len(alphabet))
    subwords = Subwords.learn(sample, size, settings.algorithm, settings.split_digits)

    message = f"Subwords: {name} {settings.algorithm} vocabulary of {len(subwords):,}"
    if len(subwords) < size:
        message += f", adjusted from {size:,} to the most that this text can fill"
    elif len(subwords) > size:
        message += f", adjusted from {size:,} to the least that holds its alphabet"
    log.info(message)
    return subwords


def _write_split(corpus: PreparedCorpus, split: str, vocabularies: Vocabularies, max_length: int, folder: Path) -> None:
    pairs = (pair for pair in corpus.pairs(split) if all(pair))
    pairs_read = 0
    pairs_kept = 0
    with ExitStack() as stack, progress_bar("Encoding") as show_progress:
        files = []
        for side in _SIDES:
            files.append([stack.enter_context(path.open("wb")) for path in _paths(folder, split, side)])
        while chunk := list(islice(pairs, _PAIRS_PER_CHUNK)):
            encoded_pairs = _encode_pairs(chunk, vocabularies, max_length)
            for side_index, (ids_file, lengths_file) in enumerate(files):
                sentences = [pair[side_index] for pair in encoded_pairs]
                ids_file.write(np.fromiter(chain.from_iterable(sentences), _STORED_DTYPE).tobytes())
                lengths_file.write(np.fromiter(map(len, sentences), _STORED_DTYPE).tobytes())
            pairs_read += len(chunk)
            pairs_kept += len(encoded_pairs)
            show_progress(pairs_read / corpus.sizes[split], f"{pairs_read:,} pairs")
    if pairs_kept == 0:
        raise UserError(f"every pair of data.{split} has more than train.max_length={max_length} subwords; raise it")
    if split == "train" and pairs_kept < pairs_read:
        log.info(f"  left out {pairs_read - pairs_kept:,}: more subwords than train.max_length={max_length}")


def _encode_pairs(pairs: list[Pair], vocabularies: Vocabularies, max_length: int) -> list[tuple[list[int], list[int]]]:
    """Return the token ids of the pairs that have at most `max_length` tokens on each side."""
    sources, targets = zip(*pairs, strict=True)
    encoded_pairs = zip(vocabularies.source.encode(sources), vocabularies.target.encode(targets), strict=True)
    return [pair for pair in encoded_pairs if max(map(len, pair)) <= max_length]


def _paths(folder: Path, split: str, side: str) -> tuple[Path, Path]:
    """Return the file of token ids and the file of sentence lengths."""
    return folder / f"{split}.{side}.ids.int32", folder / f"{split}.{side}.lengths.int32"


def _open_split(folder: Path, split: str) -> EncodedPairs:
    sides = []
    for side in _SIDES:
        ids_path, lengths_path = _paths(folder, split, side)
        sides.append(EncodedSide(np.memmap(ids_path, _STORED_DTYPE, "r"), np.memmap(lengths_path, _STORED_DTYPE, "r")))
    return EncodedPairs(*sides)
