"""Encodes a corpus as token ids, stores it with its vocabularies, and opens it as memory-mapped arrays."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmt.base.allocator import release_freed_memory
from nmt.base.atomic import write_json
from nmt.base.cache import build_cached, cache_key_of, file_checksum, short_hash
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.progress import progress_bar
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.settings import language_pairs
from nmt.neural.encoded_text import SIDES, STORED_DTYPE, EncodedPairs, EncodedSide, open_pairs, stored_files
from nmt.neural.folder_layout import ENCODED_SIZES, ENCODED_VOCABULARIES, WORD_LIST
from nmt.neural.migrate import complete_encoded
from nmt.neural.model_spec import ModelSpec
from nmt.neural.settings import ArchitectureSettings, SubwordSettings
from nmt.neural.tokenizers.files import load_vocabularies, save_vocabularies
from nmt.neural.tokenizers.interface import Tokenizer, Tokenizers
from nmt.neural.tokenizers.known_words import list_words
from nmt.neural.tokenizers.subwords import Subwords, Vocabularies
from nmt.neural.tokens import Ids
from nmt.neural.training import recipe
from nmt.neural.training.vocabularies import new_vocabularies, with_new_scripts, with_tags
from nmt.translation.model_info import ModelInfo

# Vocabularies and word lists are made from at most about this much text, taken evenly from the whole corpus.
_SAMPLE_CHARACTERS = 50_000_000
_PAIRS_PER_CHUNK = 20_000
_FEWEST_PAIRS_TO_CACHE = 100_000  # For fewer, a cache of words would save less time than its kernels take to compile.

_Encoder = Callable[[Sequence[str]], EncodedSide]


class EncodedCorpus(NamedTuple):
    """The training and validation sets as token ids, with the vocabularies that encoded them."""

    vocabularies: Vocabularies
    train: EncodedPairs
    valid: EncodedPairs
    word_list: bytes | None  # These are the words that a model has seen after it has trained on this corpus.
    sizes: dict[str, list[int]]  # For each split, these count the pairs of each direction, which lie end to end.
    vocab_size: int | None  # With this as `subwords.vocab_size`, the same vocabularies are learnt again.

    def spec_of(self, info: ModelInfo, shape: ArchitectureSettings) -> ModelSpec:
        """Return the description of a model that trains on this corpus, without its shortlist."""
        length_ratio = max(pairs.length_ratio for pairs in self.directions())
        spelling = recipe.spelling_penalty(self.train.target_tokens)
        repetition = recipe.repetition_penalty(self.train.target_tokens)
        return ModelSpec(
            info, shape, self.vocabularies, length_ratio, self.word_list, spelling=spelling, repetition=repetition
        )

    def directions(self) -> list[EncodedPairs]:
        """Return the training pairs of each direction."""
        if len(self.sizes["train"]) == 1:
            return [self.train]
        return [EncodedPairs(*(side.part(*span) for side in self.train)) for span in self._spans()]

    def rows_by_language(self, info: ModelInfo) -> list[Ids]:
        """Return the indices of the training pairs of each of `info.target_languages`."""
        rows: dict[str, list[Ids]] = {language: [] for language in info.target_languages}
        for direction, span in zip(info.directions or [info], self._spans(), strict=True):
            rows[direction.tgt_lang].append(np.arange(*span))
        return list(map(np.concatenate, rows.values()))

    def _spans(self) -> list[tuple[int, int]]:
        return list(pairwise(np.cumsum([0, *self.sizes["train"]]).tolist()))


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
        vocabularies, vocab_size = _vocabularies(corpus, settings, init)
        write_json(empty_folder / ENCODED_VOCABULARIES, save_vocabularies(empty_folder, vocabularies))
        release_freed_memory()
        sizes = {
            split: [append_pairs(part, split, vocabularies, max_length, empty_folder) for part in corpus.parts]
            for split in ("train", "valid")
        }
        write_json(empty_folder / ENCODED_SIZES, {**sizes, "vocab_size": vocab_size})
        # If the words that `init` has seen are unknown, a list of the new ones alone would mislead.
        if init is None or init.word_list is not None:
            word_list = list_words(corpus.sample(_SAMPLE_CHARACTERS), init.word_list if init else None)
            (empty_folder / WORD_LIST).write_bytes(word_list)

    vocabulary_key: list[object]
    if init:
        vocabulary_key = [subwords.pieces for subwords in init.vocabularies]
        vocabulary_key += [init.word_list and init.word_list.decode(), settings.vocab_scale]
    else:
        given_models = [file_checksum(Path(file).expanduser()) for file in settings.model]
        vocabulary_key = [asdict(settings) | {"dropout": None, "model": given_models}]
    corpus_key = cache_key_of(corpus.folder)
    build_cached(folder, build, corpus_key and short_hash(corpus_key, *vocabulary_key, max_length))
    complete_encoded(folder)
    release_freed_memory()
    return open_encoded(folder)


def open_encoded(folder: Path) -> EncodedCorpus:
    """Open a folder that `encode_corpus` has written."""
    vocabularies = load_vocabularies(folder, json.loads((folder / ENCODED_VOCABULARIES).read_bytes()))
    word_list = (folder / WORD_LIST).read_bytes() if (folder / WORD_LIST).exists() else None
    sizes = json.loads((folder / ENCODED_SIZES).read_bytes())
    vocab_size = sizes.pop("vocab_size", None)
    return EncodedCorpus(
        vocabularies, open_pairs(folder, "train"), open_pairs(folder, "valid"), word_list, sizes, vocab_size
    )


def _vocabularies(
    corpus: PreparedCorpus, settings: SubwordSettings, init: ModelSpec | None
) -> tuple[Vocabularies, int | None]:
    if init and not corpus.directions:
        return init.vocabularies, None
    parts = corpus.parts
    if corpus.directions and not init and settings.is_joint:
        # A direction and its reverse have the same text.
        parts = [corpus.directions[direction] for direction in language_pairs(corpus.directions)]
    # Each direction has the same limit, so a large one cannot crowd out the subwords of the others.
    samples = [part.sample(_SAMPLE_CHARACTERS // len(parts)) for part in parts]
    if init:
        vocabularies, size = with_new_scripts(init.vocabularies, samples, settings.vocab_scale), None
    else:
        characters = sum(part.characters for part in parts)
        vocabularies, size = new_vocabularies(list(chain.from_iterable(samples)), characters, settings)
    return with_tags(vocabularies, [direction.target for direction in corpus.directions]), size


def append_pairs(corpus: PreparedCorpus, split: str, vocabularies: Tokenizers, max_length: int, folder: Path) -> int:
    """Append the pairs of one direction to the files of a split, and return how many were kept."""
    pairs = (pair for pair in corpus.pairs(split) if all(pair))
    encoders = _encoders(vocabularies, corpus.sizes[split])
    pairs_read = 0
    pairs_kept = 0
    with ExitStack() as stack, progress_bar("Encoding") as show_progress:
        files = []
        for side in SIDES:
            files.append([stack.enter_context(path.open("ab")) for path in stored_files(folder, split, side)])
        while chunk := list(islice(pairs, _PAIRS_PER_CHUNK)):
            sides = [encode([pair[index] for pair in chunk]) for index, encode in enumerate(encoders)]
            # A vocabulary of the user's may normalise a side to nothing, and such a pair is left out too.
            is_kept = np.logical_and(*((side.lengths > 0) & (side.lengths <= max_length) for side in sides))
            for encoded, (ids_file, lengths_file) in zip(sides, files, strict=True):
                ids_file.write(encoded.ids[is_kept.repeat(encoded.lengths)].astype(STORED_DTYPE).tobytes())
                lengths_file.write(encoded.lengths[is_kept].astype(STORED_DTYPE).tobytes())
            pairs_read += len(chunk)
            pairs_kept += int(is_kept.sum())
            show_progress(pairs_read / corpus.sizes[split], f"{pairs_read:,} pairs")
    if pairs_kept == 0:
        raise UserError(f"every pair of data.{split} has more than train.max_length={max_length} subwords; raise it")
    if split == "train" and pairs_kept < pairs_read:
        log.info(f"  left out {pairs_read - pairs_kept:,}: more subwords than train.max_length={max_length}")
    return pairs_kept


def _encoders(vocabularies: Tokenizers, pair_count: int) -> tuple[_Encoder, _Encoder]:
    """Return the fastest way to encode the sources, and the targets, of this many pairs."""

    def encoder_of(tokenizer: Tokenizer) -> _Encoder:
        if pair_count >= _FEWEST_PAIRS_TO_CACHE and isinstance(tokenizer, Subwords) and tokenizer.encodes_words_apart():
            from nmt.neural.tokenizers.word_cache import WordCache  # It imports Numba.

            return WordCache(tokenizer).encode
        return lambda sentences: EncodedSide.of(tokenizer.encode(sentences))

    source = encoder_of(vocabularies.source)
    return source, source if vocabularies.target is vocabularies.source else encoder_of(vocabularies.target)
