"""Aligns the words of a corpus: trains the models of both directions by EM, and merges their links.

The models are trained in the order ibm1, ibm2, hmm, and then either fertility or ibm3, ibm4, ibm5. Each starts from the
one before. With agreement, the expected count of a link is the product of its posteriors in the two directions.

Liang, Taskar and Klein (2006), "Alignment by Agreement".
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.base.logs import log
from nmt.base.progress import progress_bar
from nmt.base.threads import parallel_map
from nmt.smt.alignment.distortion import WORD_CLASSES
from nmt.smt.alignment.fertility import FertilityModel
from nmt.smt.alignment.grids import Block, Links, transpose_grids
from nmt.smt.alignment.hmm import HmmModel
from nmt.smt.alignment.ibm import model1, model2
from nmt.smt.alignment.ibm_fertility import IbmFertilityModel, WordClasses
from nmt.smt.alignment.model import AlignmentModel
from nmt.smt.alignment.symmetrize import symmetrize
from nmt.smt.alignment.translation_table import TranslationTable
from nmt.smt.alignment.word_pairs import OTHER_PAIRS, WordPairIndex
from nmt.smt.classes import cluster_words
from nmt.smt.sentences import RESERVED, Sentences, Vocabulary, split_by_cost
from nmt.smt.settings import AlignSettings

# The iterations of a model that only initialises the next one. More iterations of the IBM models make the HMM worse.
INITIAL_ITERATIONS = {"ibm1": 2, "ibm2": 2, "hmm": 4, "ibm3": 2, "ibm4": 2}
# The default iterations of the last model.
FINAL_ITERATIONS = {"ibm1": 5, "ibm2": 5, "hmm": 4, "fertility": 2, "ibm3": 3, "ibm4": 3, "ibm5": 3}
BLOCK_CELLS = 1 << 18
# The word pair ids of this many blocks stay in memory (256 MB). Those of later blocks are looked up in each iteration.
CACHED_BLOCKS = 256
# A corpus of more than two such shards has too many word pairs for memory. Models 1 and 2 are first trained on each
# shard by itself, and only the pairs that reach this probability in one of them, in either direction, are kept.
SHARD_CELLS = 1 << 25
LEAST_PROB_IN_SHARD = 0.003
# These index every list that has an item for each direction.
FORWARD, BACKWARD = range(2)


class BlockPosteriors(NamedTuple):
    """The result of the E step for one block in one direction."""

    links: Floats  # These grids have the forward layout in both directions.
    null: Floats
    log_likelihood: float
    model_counts: Floats


def align(
    source: Sentences,
    target: Sentences,
    vocabularies: tuple[Vocabulary, Vocabulary],
    settings: AlignSettings,
    seed: int,
    threads: int | None,
) -> Links:
    """Train the models up to `settings.aligner`, and return the symmetrised links of the corpus."""
    source = _stem_words(source, vocabularies[0], settings.prefix)
    target = _stem_words(target, vocabularies[1], settings.prefix)
    aligner = Aligner(source, target, settings, seed, threads, _likely_word_pairs(source, target, settings, threads))
    for name, models in _model_sequence(source, target, settings.aligner, threads):
        if name == settings.aligner:
            _train(aligner, name, models, settings.iterations or FINAL_ITERATIONS[name])
            break
        _train(aligner, name, models, INITIAL_ITERATIONS[name])
    return aligner.links(models)


def _likely_word_pairs(
    source: Sentences, target: Sentences, settings: AlignSettings, threads: int | None
) -> WordPairIndex | None:
    """Return the pairs that are worth keeping, or None if the corpus is small enough to keep all."""
    cells = np.diff(source.starts) * np.diff(target.starts)
    shard_count = math.ceil(cells.sum() / SHARD_CELLS)
    if shard_count <= 2:
        return None
    keys = np.zeros(0, np.int64)
    with progress_bar("Aligning (choosing word pairs)") as show_progress:
        for done, (first, end) in enumerate(split_by_cost(cells, int(cells.sum()) // shard_count + 1)):
            show_progress(done / shard_count, f"part {done + 1} of {shard_count}")
            aligner = Aligner(source.select_range(first, end), target.select_range(first, end), settings, 0, threads)
            for make_model in (model1, model2, model2):
                aligner.iterate([make_model(), make_model()])
            is_likely = np.maximum(*(table.probs for table in aligner.tables)) >= LEAST_PROB_IN_SHARD
            keys = np.union1d(keys, aligner.word_pairs.keys[is_likely])
            del aligner
    log.debug(f"Alignment: {len(keys):,} likely pairs of words")
    return WordPairIndex(keys)


def _train(aligner: "Aligner", name: str, models: Sequence[AlignmentModel], iterations: int) -> None:
    perplexities = []
    with progress_bar(f"Aligning ({name})") as show_progress:
        for iteration in range(iterations):
            show_progress(iteration / iterations, f"iteration {iteration + 1}")
            forward, backward = aligner.iterate(models)
            perplexities.append(f"{forward:.1f}/{backward:.1f}")
    log.debug(f"Alignment, {name}: perplexity forward/backward {', '.join(perplexities)}")


def _stem_words(sentences: Sentences, vocabulary: Vocabulary, prefix: int | None) -> Sentences:
    """Give one id to words that differ only in case or after their first `prefix` letters, so they share counts."""
    stem_ids = Vocabulary().add(word.lower()[:prefix] for word in vocabulary.words())
    return sentences.map_ids(np.array(stem_ids))


def _vocabulary_size(sentences: Sentences) -> int:
    return int(sentences.words.max(initial=0)) + 1


def _word_classes(sentences: Sentences) -> Ints:
    return cluster_words(sentences, max(len(RESERVED), _vocabulary_size(sentences)), WORD_CLASSES)


def _model_sequence(
    source: Sentences, target: Sentences, last: str, threads: int | None
) -> Iterator[tuple[str, Sequence[AlignmentModel]]]:
    """Yield the name of each model with its forward and backward instances, in the order of training."""
    yield "ibm1", [model1(), model1()]
    yield "ibm2", [model2(), model2()]
    forward = HmmModel(int(np.diff(source.starts).max()))
    backward = HmmModel(int(np.diff(target.starts).max()))
    yield "hmm", [forward, backward]
    if last == "fertility":
        yield (
            "fertility",
            [FertilityModel(forward, _vocabulary_size(source)), FertilityModel(backward, _vocabulary_size(target))],
        )
        return

    source_classes, target_classes = parallel_map(_word_classes, [source, target], threads)
    forward_ibm = None
    backward_ibm = None
    for number in (3, 4, 5):
        forward_ibm = IbmFertilityModel(number, forward, WordClasses(source_classes, target_classes), forward_ibm)
        backward_ibm = IbmFertilityModel(number, backward, WordClasses(target_classes, source_classes), backward_ibm)
        yield f"ibm{number}", [forward_ibm, backward_ibm]


class Aligner:
    """A corpus in blocks, with the translation tables of both directions.

    Each method takes `models`, which holds the forward model and then the backward model. With `likely_pairs`, no other
    two words can be linked.
    """

    def __init__(
        self,
        source: Sentences,
        target: Sentences,
        settings: AlignSettings,
        seed: int,
        threads: int | None,
        likely_pairs: WordPairIndex | None = None,
    ) -> None:
        self._settings = settings
        self._threads = threads
        self._rng = np.random.default_rng(seed)
        self._generated_words = [len(target.words), len(source.words)]
        ranges = split_by_cost(np.diff(source.starts) * np.diff(target.starts), BLOCK_CELLS)
        self._blocks = [
            Block.from_sentences(source.select_range(first, end), target.select_range(first, end))
            for first, end in ranges
        ]
        self._has_all_pairs = likely_pairs is None
        self.word_pairs = likely_pairs or WordPairIndex()
        find_ids = self.word_pairs.add if self._has_all_pairs else self.word_pairs.look_up
        self._cached_pair_ids = list(map(find_ids, self._blocks[:CACHED_BLOCKS]))
        if self._has_all_pairs:
            for block in self._blocks[CACHED_BLOCKS:]:
                self.word_pairs.add(block)
        source_words, target_words = self.word_pairs.words()
        self.tables = [
            TranslationTable(source_words, target_words, _vocabulary_size(target), settings.prior),
            TranslationTable(target_words, source_words, _vocabulary_size(source), settings.prior),
        ]
        self._rule_out_other_pairs()

    def _rule_out_other_pairs(self) -> None:
        if not self._has_all_pairs:
            for table in self.tables:
                table.rule_out(OTHER_PAIRS)

    def iterate(self, models: Sequence[AlignmentModel]) -> list[float]:
        """Run one iteration of EM. Return the perplexity per word of each direction before the update."""

        def e_step(job: tuple[int, int]) -> tuple[Ints, list[BlockPosteriors]]:
            block_index, seed = job
            pair_ids, (forward, backward) = self._e_step(models, block_index, seed)
            if self._settings.agreement:
                forward.links[:] *= backward.links
                backward = backward._replace(links=forward.links)
            return pair_ids, [forward, backward]

        log_likelihoods = [0.0, 0.0]
        model_counts = [np.zeros(()), np.zeros(())]
        results = parallel_map(e_step, self._draw_jobs(), self._threads)
        for block, (pair_ids, both_directions) in zip(self._blocks, results, strict=True):
            for direction, generated in ((FORWARD, block.target), (BACKWARD, block.source)):
                posteriors = both_directions[direction]
                self.tables[direction].add_counts(pair_ids, posteriors.links, generated.words, posteriors.null)
                log_likelihoods[direction] += posteriors.log_likelihood
                model_counts[direction] = model_counts[direction] + posteriors.model_counts

        list(parallel_map(TranslationTable.m_step, self.tables, self._threads))
        self._rule_out_other_pairs()
        for model, counts in zip(models, model_counts, strict=True):
            model.m_step(counts)
        return [
            math.exp(-log_likelihood / max(1, words))
            for log_likelihood, words in zip(log_likelihoods, self._generated_words, strict=True)
        ]

    def links(self, models: Sequence[AlignmentModel]) -> Links:
        """Return the symmetrised links of the whole corpus."""
        method = self._settings.symmetrize

        def link_block(job: tuple[int, int]) -> Links:
            block_index, seed = job
            block = self._blocks[block_index]
            _, (forward, backward) = self._e_step(models, block_index, seed, best_only=method != "posterior")
            if method == "posterior":
                linked = forward.links + backward.links > 2 * self._settings.threshold
            else:
                linked = symmetrize(block, forward.links > 0, backward.links > 0, method)
            return Links.from_grids(block, linked)

        return Links.concatenate(list(parallel_map(link_block, self._draw_jobs(), self._threads)))

    def _draw_jobs(self) -> list[tuple[int, int]]:
        """Return the index of each block with a new seed, so that the result does not depend on the threads."""
        return list(enumerate(self._rng.integers(2**31, size=len(self._blocks)).tolist()))

    def _e_step(
        self, models: Sequence[AlignmentModel], block_index: int, seed: int, best_only: bool = False
    ) -> tuple[Ints, list[BlockPosteriors]]:
        """Return the word pair ids of a block and its posteriors in both directions.

        With `best_only`, a link has the posterior 1 if it is in the best alignment, and 0 otherwise.
        """
        forward_block = self._blocks[block_index]
        if block_index < len(self._cached_pair_ids):
            pair_ids = self._cached_pair_ids[block_index]
        else:
            pair_ids = self.word_pairs.look_up(forward_block)

        both_directions = []
        for direction, block in ((FORWARD, forward_block), (BACKWARD, forward_block.swap_sides())):
            probs = self.tables[direction].probs.take(pair_ids)
            null_probs = self.tables[direction].null_probs.take(block.target.words)
            if direction == BACKWARD:
                probs = transpose_grids(forward_block, probs)
            log_likelihood = 0.0
            model_counts: Floats = np.zeros(0)
            if best_only:
                models[direction].mark_best_links(block, probs, null_probs, seed)
            else:
                log_likelihood, model_counts = models[direction].e_step(block, probs, null_probs, seed)
            if direction == BACKWARD:
                probs = transpose_grids(block, probs)
            both_directions.append(BlockPosteriors(probs, null_probs, log_likelihood, model_counts))
        return pair_ids, both_directions
