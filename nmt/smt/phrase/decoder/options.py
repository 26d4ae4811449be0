"""Prepares the translation options of a sentence: the phrase pairs that can translate each span of the source.

Koehn (2004), "Pharaoh: A Beam Search Decoder for Phrase-Based Statistical Machine Translation Models".
"""

from typing import Any, NamedTuple

import numpy as np

from nmt.base.jit import Flags, Floats, Ints, Records, binary_search, int64, leaf_kernel, mix_hash
from nmt.smt.lm.automaton import Automaton, score_token
from nmt.smt.lm.operations import FIRST_GENERATE, generation_steps
from nmt.smt.lm.sequence_models import TokenMaps
from nmt.smt.phrase import table
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.extract import ORIENTATION_COUNT
from nmt.smt.phrase.table import PhrasePairs
from nmt.smt.sentences import UNKNOWN
from nmt.smt.settings import MAX_PHRASE

# This stands for a missing index, such as the end of a linked list.
NONE = -1
# This score is lower than that of any translation.
IMPOSSIBLE = -1e30

OPTION = np.dtype(
    [
        # `score` covers the stateless features. `estimate` adds the sequence models' scores without any context.
        ("score", "f8"),
        ("estimate", "f8"),
        # Two options have the same reordering state if the reordering model of the next phrase cannot tell them apart.
        ("reordering_state", "i8"),
        # The option translates the source words from `start` up to `end`.
        ("start", "i4"),
        ("end", "i4"),
        # The options of one span form a linked list, in descending order of estimate.
        ("next_option", "i4"),
        ("length", "i4"),  # This is the number of target words.
        ("step_count", "i4"),  # This is the number of generation steps in an operation sequence model.
        ("orientations", "f4", ORIENTATION_COUNT),
        ("features", "f4", feature.FIRST_STATEFUL),
    ],
    align=True,
)


class Options(NamedTuple):
    """The translation options of one sentence. Each has the index of its row in the sentence's `PhrasePairs`."""

    records: Records  # [option], of the type OPTION
    tokens: Ints  # [option, sequence model, step]: the option as the tokens of each model
    # [option, step]: the source position that a generation step covers, counted from `start`, or -1 for none
    step_positions: Ints
    best: Ints  # [start, span length - 1]: the best option of the span, or NONE


def build_options(
    source: Ints, pairs: PhrasePairs, automaton: Automaton, token_maps: TokenMaps, weights: Floats, limit: int
) -> Options:
    """Return the `limit` best options of each span."""
    count, longest_target = pairs.words.shape
    longest_source = int(np.diff(pairs.spans).max(initial=MAX_PHRASE))
    max_steps = longest_source + longest_target
    options = Options(
        records=np.zeros(count, OPTION),
        tokens=np.zeros((count, len(token_maps.operational), max_steps), np.int32),
        step_positions=np.empty((count, max_steps), np.int8),
        best=np.full((len(source), longest_source), NONE),
    )
    records = options.records
    records["start"], records["end"] = pairs.spans.T
    records["length"] = pairs.lengths
    records["orientations"] = pairs.scores[:, table.FIRST_ORIENTATION :]
    records["features"] = feature.stateless_features(pairs)
    scratch = _Scratch(
        linked=np.empty((longest_target, longest_source), bool),
        source_tokens=np.empty(longest_source, np.int32),
        target_tokens=np.empty(longest_target, np.int32),
        codes=np.empty(max_steps, np.int64),
    )
    _fill_tokens(source, pairs, token_maps, options, scratch)
    _rank_options(options, automaton, token_maps.operational, weights, limit)
    return options


class _Scratch(NamedTuple):
    """Working memory for one option at a time."""

    linked: Flags
    source_tokens: Ints
    target_tokens: Ints
    codes: Ints


@leaf_kernel
def _fill_tokens(source: Ints, pairs: PhrasePairs, token_maps: TokenMaps, options: Options, scratch: _Scratch) -> None:
    """Write each option's tokens for each sequence model."""
    for index, option in enumerate(options.records):
        linked = scratch.linked[: option.length, : option.end - option.start]
        for j in range(option.length):
            for i in range(option.end - option.start):
                linked[j, i] = pairs.links[index, j] >> i & 1
        for model, is_osm in enumerate(token_maps.operational):
            tokens = options.tokens[index, model]
            for j in range(option.length):
                # A copied word has a negative id, and the models see it as UNKNOWN.
                tokens[j] = token_maps.target_tokens[model, max(pairs.words[index, j], UNKNOWN)]
            if is_osm:
                positions = options.step_positions[index]
                _turn_into_operations(source, option, linked, token_maps, model, tokens, positions, scratch)


@leaf_kernel
def _turn_into_operations(
    source: Ints,
    option: Any,
    linked: Flags,
    token_maps: TokenMaps,
    model: int,
    tokens: Ints,
    positions: Ints,
    scratch: _Scratch,
) -> None:
    """Replace an option's target `tokens` by the tokens of its generation steps, and write their `positions`."""
    source_tokens = scratch.source_tokens[: option.end - option.start]
    target_tokens = scratch.target_tokens[: option.length]
    for i in range(len(source_tokens)):
        source_tokens[i] = token_maps.source_tokens[model, source[option.start + i]]
    for j in range(len(target_tokens)):
        target_tokens[j] = tokens[j]
    option.step_count = generation_steps(source_tokens, target_tokens, linked, positions, scratch.codes)
    known_codes = token_maps.codes[token_maps.code_starts[model] : token_maps.code_starts[model + 1]]
    for step in range(option.step_count):
        rank = binary_search(known_codes, scratch.codes[step])
        tokens[step] = FIRST_GENERATE + rank if rank >= 0 else UNKNOWN


@leaf_kernel
def _rank_options(options: Options, automaton: Automaton, is_osm: Flags, weights: Floats, limit: int) -> None:
    """Score each option without context, and link the `limit` best options of each span into a sorted list."""
    uses_reordering = False
    for orientation in range(ORIENTATION_COUNT):
        uses_reordering |= weights[feature.FIRST_ORIENTATION + orientation] != 0

    for index, option in enumerate(options.records):
        option.reordering_state = mix_hash(0, index) if uses_reordering else 0
        for k in range(feature.FIRST_STATEFUL):
            option.score += weights[k] * option.features[k]
        option.estimate = option.score
        for model in range(len(is_osm)):
            state = automaton.roots[model]
            token_count = option.step_count if is_osm[model] else option.length
            for step in range(token_count):
                token = int64(options.tokens[index, model, step])
                log_prob, state = score_token(automaton.arcs, automaton.states, state, token)
                option.estimate += weights[feature.FIRST_SEQUENCE_MODEL + model] * log_prob

        # The option is inserted into the list of its span, between a better and a worse one.
        better = NONE
        worse = options.best[option.start, option.end - option.start - 1]
        while worse != NONE and options.records[worse].estimate >= option.estimate:
            better = worse
            worse = options.records[worse].next_option
        option.next_option = worse
        if better == NONE:
            options.best[option.start, option.end - option.start - 1] = index
        else:
            options.records[better].next_option = index

    for best in options.best.flat:
        last_kept = best
        for _ in range(limit - 1):
            if last_kept != NONE:
                last_kept = options.records[last_kept].next_option
        if last_kept != NONE:
            options.records[last_kept].next_option = NONE
