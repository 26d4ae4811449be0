"""The outer loop of tuning, which Moses runs in mert-moses.pl.

Each round decodes the tuning set into n-best lists, adds them to the pool, and fits the weights to the whole pool by
MIRA, MERT or likelihood. The tuner sees the decoder only as a function, so it serves any system with a linear model.

Och (2003), "Minimum Error Rate Training in Statistical Machine Translation".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from nmt.base.atomic import atomic_write
from nmt.base.jit import Flags, Floats, Ints
from nmt.base.logs import log
from nmt.base.progress import left_in_all, progress_bar
from nmt.base.threads import parallel_map
from nmt.smt.sentences import Sentences
from nmt.smt.settings import TuneSettings
from nmt.smt.tuning.held_out import FOLDS, cross_validate, interpolate
from nmt.smt.tuning.mert import mert
from nmt.smt.tuning.mira import mira
from nmt.smt.tuning.pool import Pool, bleu, bleu_statistics

# In the first rounds, new weights are tried on a sample of the sentences before a whole round is spent on them.
CHECKED_ROUNDS = 3
CHECKED_SENTENCES = 100
KEPT_SHARE_OF_BLEU = 0.85
MAX_HALVINGS = 5


class NbestList(NamedTuple):
    """The best translations of one sentence, with the best one first."""

    features: Floats  # [candidate, feature]
    candidates: Sentences  # These use the same word ids as the references.


# decode(sentence, weights, n) returns up to n translations of the tuning sentence with that index.
# Several threads call it at once.
NbestDecoder = Callable[[int, Floats, int], NbestList]


@dataclass
class _TuningState:
    """All that is needed to resume tuning."""

    weights: list[Floats]  # These are the weights of each finished round, and of the next round if there is one.
    bleu_scores: list[float]  # Each finished round has one.
    pool: Pool | None
    cross_validates: bool = True  # A stored state without this key ends with the weights of its best round.


def tune(
    decode: NbestDecoder,
    references: Sequence[Ints],
    initial_weights: Floats,
    tunable: Flags,
    *,
    settings: TuneSettings,
    seed: int,
    threads: int | None,
    state_file: Path,
    on_round: Callable[[int, float], None],
) -> Floats:
    """Return the weights of the round with the highest BLEU, as far as cross-validation bears them out.

    Only the `tunable` weights are optimised. After each round, `on_round` gets the round's number and its BLEU, and
    the state is saved to `state_file`. If that file exists at the start, tuning resumes from it.
    """
    state = _load_state(state_file) or _TuningState([initial_weights], [], None)
    while len(state.bleu_scores) < len(state.weights):
        round_number = len(state.bleu_scores) + 1
        title = f"Tuning, round {round_number}"
        weights = state.weights[-1]
        # One more round follows the last update, only to measure the BLEU of its weights.
        is_last_round = round_number == settings.iterations + 1
        nbest = 1 if is_last_round else settings.nbest
        nbest_lists = _decode_tuning_set(decode, references, weights, nbest, threads, title)
        best_candidates = nbest_lists.starts[:-1]
        score = 100 * bleu(nbest_lists.statistics[best_candidates].sum(0, dtype=float))
        state.bleu_scores.append(score)

        old_size = len(state.pool.features) if state.pool else 0
        state.pool = state.pool.merge(nbest_lists) if state.pool else nbest_lists
        log.info(f"{title}: BLEU {score:.2f} on words, {len(state.pool.features):,} candidates{left_in_all()}")
        # A round that finds no new candidate ends the tuning.
        if not is_last_round and len(state.pool.features) > old_size:
            rng = np.random.default_rng([seed, round_number])
            fitted = _fit_weights(state.pool, weights, tunable, settings, rng, threads)
            if round_number <= CHECKED_ROUNDS:
                old_statistics = nbest_lists.statistics[best_candidates]
                fitted = _shorten_harmful_step(decode, references, old_statistics, weights, fitted, threads)
            state.weights.append(fitted)
            on_round(round_number, score)
        _save_state(state_file, state)

    weights = _weights_to_keep(state, tunable, settings, seed, threads)
    on_round(len(state.bleu_scores), state.bleu_scores[-1])  # The time of the last round includes cross-validation.
    return weights


def _weights_to_keep(
    state: _TuningState, tunable: Flags, settings: TuneSettings, seed: int, threads: int | None
) -> Floats:
    start = state.weights[0]
    best_round = int(np.argmax(state.bleu_scores))
    assert state.pool
    if not state.cross_validates or best_round == 0 or len(state.pool.starts) - 1 < FOLDS:
        return state.weights[best_round]

    def fit(pool: Pool) -> Floats:
        return _fit_weights(pool, start, tunable, settings, np.random.default_rng(seed), threads=1)

    gain = cross_validate(state.pool, start, fit, threads)
    share = gain.trusted_share()
    log.info(
        f"Tuning gains {gain.bleu:.2f} BLEU on held-out sentences, with a standard error of {gain.error:.2f}; "
        f"{share:.0%} of its change to the weights is kept"
    )
    return interpolate(start, state.weights[best_round], share)


def _fit_weights(
    pool: Pool, weights: Floats, tunable: Flags, settings: TuneSettings, rng: np.random.Generator, threads: int | None
) -> Floats:
    if settings.method == "mert":
        return mert(pool, weights, tunable, rng, settings.restarts, threads)
    if settings.method == "likelihood":
        from nmt.smt.tuning.likelihood import maximum_likelihood  # SciPy's optimisers are slow to import.

        return maximum_likelihood(pool, weights, tunable)
    return mira(pool, weights, tunable, rng)


def _shorten_harmful_step(
    decode: NbestDecoder,
    references: Sequence[Ints],
    old_statistics: Floats,
    old_weights: Floats,
    new_weights: Floats,
    threads: int | None,
) -> Floats:
    """Halve the step from the old weights to the new ones until a sample of the sentences keeps most of its BLEU.

    An early pool is one-sided. If all its candidates are too short, the fitted weights reward words without bound.
    """
    sample = range(0, len(references), math.ceil(len(references) / CHECKED_SENTENCES))
    least_bleu = KEPT_SHARE_OF_BLEU * bleu(old_statistics[sample].sum(0, dtype=float))

    def best_statistics(weights: Floats, sentence: int) -> Floats:
        return bleu_statistics(decode(sentence, weights, 1).candidates, references[sentence])

    for _ in range(MAX_HALVINGS):
        statistics = np.concatenate(list(parallel_map(partial(best_statistics, new_weights), sample, threads)))
        if bleu(statistics.sum(0, dtype=float)) >= least_bleu:
            break
        new_weights = (old_weights + new_weights) / 2
    return new_weights


def _decode_tuning_set(
    decode: NbestDecoder, references: Sequence[Ints], weights: Floats, nbest: int, threads: int | None, title: str
) -> Pool:
    """Return the n-best lists of all sentences with their BLEU statistics. `title` labels the progress bar."""

    def decode_and_score(sentence: int) -> tuple[Floats, Floats]:
        features, candidates = decode(sentence, weights, nbest)
        return features, bleu_statistics(candidates, references[sentence])

    nbest_lists = []
    with progress_bar(title) as show_progress:
        for nbest_list in parallel_map(decode_and_score, range(len(references)), threads):
            nbest_lists.append(nbest_list)
            show_progress(len(nbest_lists) / len(references), f"{len(nbest_lists):,} sentences")
    return Pool.from_nbest_lists(nbest_lists)


def _save_state(path: Path, state: _TuningState) -> None:
    assert state.pool
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez(
            file,
            tried=state.weights,
            scores=state.bleu_scores,
            cross_validates=state.cross_validates,
            **state.pool._asdict(),
        )


def _load_state(path: Path) -> _TuningState | None:
    """Return the saved state, or None if the file is missing or damaged."""
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file) as saved:
            pool = Pool(*(saved[key] for key in Pool._fields))
            state = _TuningState(list(saved["tried"]), list(saved["scores"]), pool, bool(saved.get("cross_validates")))
    except (BadZipFile, EOFError, KeyError, OSError, ValueError):
        log.warning(f"{path} is damaged, so tuning starts again")
        return None
    log.info(f"Resuming tuning after round {len(state.bleu_scores)}")
    return state
