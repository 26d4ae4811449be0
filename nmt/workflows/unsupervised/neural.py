"""The rounds of the network, which learns both directions. Each round is a run of its own.

The first learns from the phrase-based systems' translations, and each later one from those of the round before. The
targets are always real text. The sources get noise, and some are a damaged copy of the target, which teaches denoising.

Lample et al. (2018), "Unsupervised Machine Translation Using Monolingual Corpora Only".
Artetxe, Labaka and Agirre (2019), "An Effective Approach to Unsupervised Machine Translation".
"""

import json
import random
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from nmt.base.logs import log
from nmt.corpus.settings import DataSettings
from nmt.corpus.units import Pair
from nmt.runs.settings import RunSettings
from nmt.translation.settings import SearchSettings
from nmt.workflows.load import open_every_direction
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.run import run_training
from nmt.workflows.unsupervised.settings import UnsupervisedSettings
from nmt.workflows.unsupervised.stages import Figures, Stages, Translate, describe, score_systems
from nmt.workflows.unsupervised.texts import Inputs

_DROPPED_WORDS = 0.05
_NOISY_SOURCES = 0.5
_FARTHEST_MOVE = 3
_MINUTES_PER_ROUND = 7
_LATER_RATE = 0.6
# A round takes about this long besides its training, and this long for each sentence that is translated for it.
_SETUP_SECONDS = 35
_SECONDS_PER_SENTENCE = 0.002
_LEAST_MINUTES = 0.25
# Later rounds tend to translate better, so an earlier one must be ahead by more than chance.
_ROUND_TRIP_NOISE = 1.0


def run_neural_rounds(
    settings: UnsupervisedSettings, run: RunSettings, inputs: Inputs, stages: Stages, first: list[list[str]]
) -> str:
    """Return the last round with nearly the best round trips. `first` is what `StatisticalStages.run` returns."""
    budget = run.family_settings.train.max_minutes
    rounds = settings.rounds or (max(1, round((budget - stages.seconds / 60) / _MINUTES_PER_ROUND)) if budget else 3)
    translating_seconds = _SECONDS_PER_SENTENCE * sum(map(len, first))
    names: list[str] = []

    def write_pairs(number: int, folder: Path) -> Figures:
        translations = first
        if names:
            log.info("Translating both texts")
            translate = _open_round(stages.folder / names[-1], run)
            translations = [translate(side, [*text.sample, *text.held_out]) for side, text in enumerate(inputs.texts)]
        _write_pairs(inputs, translations, settings.denoising, random.Random(run.family_settings.seed + number), folder)
        return {}

    def train_and_score(round_run: RunSettings, _: Path) -> Figures:
        result = run_training(draft_plan(round_run), calibrates=False)
        figures = score_systems(_open_round(result.path, run), inputs, run.data.bleu_tokenize)
        return figures | {"trained_seconds": result.seconds}

    for number in range(1, rounds + 1):
        pairs_figures = stages.run(f"pairs-{number}", partial(write_pairs, number))
        changes: dict[str, object] = {"out": str(stages.folder / f"round-{number}")}
        if names:
            translating_seconds = pairs_figures["seconds"]
            changes |= {"init": str(stages.folder / names[-1]), "init_rate": _LATER_RATE}
            changes["init_epochs"] = float(5 * len(names))
        if budget:
            rounds_left = rounds - len(names)
            seconds = (60 * budget - stages.seconds - (rounds_left - 1) * translating_seconds) / rounds_left
            changes["train.max_minutes"] = max(min(budget, _LEAST_MINUTES), round((seconds - _SETUP_SECONDS) / 60, 2))
        data = _data_of_round(run.data, inputs, stages.folder / f"pairs-{number}")
        round_run = replace(run.with_values(changes), data=data)
        figures = stages.run(f"scores-{number}", partial(train_and_score, round_run))
        names.append(f"round-{number}")
        stages.figures[names[-1]] = figures | {"seconds": 0}
        log.info(f"Neural round {number} of {rounds}: {describe(figures)}")
    round_trips = {name: stages.figures[name]["round_trip_bleu"] for name in names}
    return [name for name in names if round_trips[name] >= max(round_trips.values()) - _ROUND_TRIP_NOISE][-1]


def _open_round(folder: Path, run: RunSettings) -> Translate:
    translators = open_every_direction(folder, run.hardware)
    search = SearchSettings("greedy", shortlist=True, batch_tokens=4096)
    return lambda side, lines: translators[side].translate(lines, search)


def _data_of_round(given: DataSettings, inputs: Inputs, folder: Path) -> DataSettings:
    def files(split: str) -> list[str]:
        return [str(folder / f"{split}.{side}.jsonl") for side in range(2)]

    return DataSettings(
        directions=[str(inputs.direction), str(inputs.direction.reverse)],
        train=files("train"),
        valid=files("valid"),
        test=files("test" if inputs.test else "valid"),
        max_chars=given.max_chars,
        wrong_language="keep",  # The pairs for denoising have one language.
        bleu_tokenize=given.bleu_tokenize,
    )


def _write_pairs(
    inputs: Inputs, translations: Sequence[Sequence[str]], denoising: float, rng: random.Random, folder: Path
) -> None:
    """Write the splits of the direction out of each side. Its sources are the translations of the other side."""
    for side in range(2):
        real = inputs.texts[1 - side]
        synthetic = translations[1 - side]
        train = [
            (add_noise(source, rng) if rng.random() < _NOISY_SOURCES else source, target)
            for source, target in zip(synthetic, real.sample, strict=False)
        ]
        copies = rng.choices(real.train, k=round(len(train) * denoising / (1 - denoising)))
        train += [(add_noise(target, rng), target) for target in copies]
        _write_lines(folder / f"train.{side}.jsonl", train)
        _write_lines(folder / f"valid.{side}.jsonl", zip(synthetic[len(real.sample) :], real.held_out, strict=True))
        if inputs.test:
            _write_lines(folder / f"test.{side}.jsonl", ((pair[side], pair[1 - side]) for pair in inputs.test))


def add_noise(sentence: str, rng: random.Random) -> str:
    """Drop some of the words, and move each of the others by a few places at most."""
    words = [word for word in sentence.split(" ") if rng.random() >= _DROPPED_WORDS] or [sentence]
    places = [place + rng.uniform(0, _FARTHEST_MOVE) for place in range(len(words))]
    return " ".join(word for _, word in sorted(zip(places, words, strict=True)))


def _write_lines(file: Path, pairs: Iterable[Pair]) -> None:
    lines = (json.dumps({"source": source, "target": target}, ensure_ascii=False) + "\n" for source, target in pairs)
    file.write_text("".join(lines), encoding="utf-8")
