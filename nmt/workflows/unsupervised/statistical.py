"""The first stages: the lexicon, and the rounds of the phrase-based systems. They give the network its first pairs."""

import json
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.atomic import write_json
from nmt.base.errors import UserError
from nmt.base.logs import log, mute_logs
from nmt.smt.sentences import Sentences, Vocabulary
from nmt.smt.settings import WordSettings
from nmt.smt.unsupervised.coherence import coherence
from nmt.smt.unsupervised.embeddings import LEAST_COUNT, learn_embeddings
from nmt.smt.unsupervised.mapping import Lexicon, Side, induce_lexicons
from nmt.smt.unsupervised.phrase_rounds import PhraseSystem
from nmt.smt.words import JOINER, WordTokenizer
from nmt.workflows.unsupervised.stages import Figures, Stages, describe, score_systems
from nmt.workflows.unsupervised.texts import Inputs

# Useful lexicons of captions and talks have 0.26 to 0.55. Useless ones, of little text or another script, up to 0.19.
LEAST_COHERENCE = 0.22
_FEWEST_WORDS = 20
_CASING_SENTENCES = 200_000
_TRANSLATIONS = "translations.json"
# A text may differ from the other in the length of its sentences for reasons besides its language.
_MOST_LENGTH_RATIO = 1.25


class StatisticalStages:
    """Side 0 is the source language and side 1 the target. Each side has a system that translates out of it."""

    def __init__(self, inputs: Inputs, stages: Stages, tokenize: str | None, threads: int | None) -> None:
        self._inputs = inputs
        self._stages = stages
        self._tokenize = tokenize
        self._threads = threads
        self._tokenizers = [
            WordTokenizer.learn(text.train[:_CASING_SENTENCES], WordSettings()) for text in inputs.texts
        ]
        self._vocabulary = Vocabulary()
        self._texts = [self._encode(side, text.train) for side, text in enumerate(inputs.texts)]
        # The n-gram models need an id for every word that is ever translated.
        for side, text in enumerate(inputs.texts):
            self._encode(side, [*text.held_out, *(pair[side] for pair in inputs.test)])
        self._words = self._vocabulary.words()

    def run(self, rounds: int, max_seconds: float) -> list[list[str]]:
        """Return the best round's translations of each side's sample and then of its held-out sentences."""
        figures = self._stages.run("lexicon", self._build_lexicon)
        log.info(f"Word by word: {describe(figures)}")
        names: list[str] = []
        for number in range(rounds + 1):
            if names and self._stages.seconds > max_seconds:
                break
            names.append(f"phrase-{number}")
            figures = self._stages.run(names[-1], partial(self._build_round, number))
            log.info(f"Phrase-based round {number}: {describe(figures)}")
        # A lexicon is nearly its own inverse, so its round trips say nothing.
        best = max(names[1:] or names, key=lambda name: self._stages.figures[name]["round_trip_bleu"])
        return list(json.loads((self._stages.folder / best / _TRANSLATIONS).read_bytes()))

    def _encode(self, side: int, lines: Sequence[str]) -> Sentences:
        return self._vocabulary.encode(map(self._tokenizers[side].split, lines))

    def _decode(self, side: int, sentences: Sentences) -> list[str]:
        rows = np.split(sentences.words, sentences.starts[1:-1])
        return [self._tokenizers[side].join([self._words[word] for word in row]) for row in rows]

    def _look_up(self, side: int, lines: Sequence[str]) -> Sentences:
        """Return the ids of translations. Splitting one anew may give a word that no text has, which is unknown."""
        rows = [self._vocabulary.look_up(self._tokenizers[side].split(line)) for line in lines]
        return Sentences(np.concatenate(rows), np.cumsum([0, *map(len, rows)]))

    def _build_lexicon(self, folder: Path) -> Figures:
        sides = []
        for language, text in zip(self._inputs.direction, self._texts, strict=True):
            if (np.bincount(text.words) >= LEAST_COUNT).sum() < _FEWEST_WORDS:
                raise UserError(f"the {language} text of mono repeats hardly any word; give more text")
            embeddings = learn_embeddings(text)
            sides.append(Side(embeddings, [self._words[word].strip(JOINER).lower() for word in embeddings.words]))
        given = self._given_pairs(sides)
        forward, backward = induce_lexicons(sides[0], sides[1], given)
        best = np.arange(len(self._words))[None].repeat(2, axis=0)
        for side, lexicon in enumerate((forward, backward)):
            save_arrays(folder, f"side{side}", lexicon)
            best[side, lexicon.words] = lexicon.translations[:, 0]
        found_coherence = fmean(
            coherence(self._look_up(side, text.held_out), self._texts[side], self._texts[1 - side], best[side])
            for side, text in enumerate(self._inputs.texts)
        )
        log.info(f"Lexicon: {len(forward.words):,} words, with a coherence of {found_coherence:.2f}")
        _check_coherence(found_coherence, has_dictionary=bool(given))
        pairs = ((self._words[word], self._words[best[0, word]]) for word in forward.words)
        entries = "".join(f"{source}\t{target}\n" for source, target in pairs)
        (folder / "lexicon.tsv").write_text(entries.replace(JOINER, ""), encoding="utf-8")

        def word_by_word(side: int, lines: Sequence[str]) -> list[str]:
            return self._decode(1 - side, self._look_up(side, lines).map_ids(best[side]))

        return score_systems(word_by_word, self._inputs, self._tokenize) | {"coherence": found_coherence}

    def _given_pairs(self, sides: Sequence[Side]) -> list[tuple[int, int]]:
        source_rank, target_rank = ({word: k for k, word in reversed(list(enumerate(s.spellings)))} for s in sides)
        entries = ((source.lower(), target.lower()) for source, target in self._inputs.dictionary)
        pairs = [(source_rank[a], target_rank[b]) for a, b in entries if a in source_rank and b in target_rank]
        if self._inputs.dictionary:
            if not pairs:
                raise UserError("no pair of dictionary has both its words in the texts; put the source language first")
            log.info(f"Dictionary: {len(pairs):,} of its {len(self._inputs.dictionary):,} pairs occur in the texts")
        return pairs

    @cached_property
    def _systems(self) -> list[PhraseSystem]:
        lexicons = [open_arrays(self._stages.folder / "lexicon", f"side{side}", Lexicon) for side in range(2)]
        return [PhraseSystem(lexicons[side], self._texts[1 - side], self._vocabulary, self._threads) for side in (0, 1)]

    def _build_round(self, number: int, folder: Path) -> Figures:
        """Round 0 has the lexicon and the language models. Later, each system learns from the other's latest."""
        texts = self._inputs.texts
        samples = [self._look_up(side, text.sample) for side, text in enumerate(texts)]
        ratio = (len(self._texts[1].words) / self._texts[1].size) / (len(self._texts[0].words) / self._texts[0].size)
        ratio = min(max(ratio, 1 / _MOST_LENGTH_RATIO), _MOST_LENGTH_RATIO)
        latest = open_arrays(self._stages.folder / f"phrase-{number - 1}", "latest", Sentences) if number else None
        translations = []
        with mute_logs(), TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
            for side, system in enumerate(self._systems):
                if latest is not None:
                    Path(scratch, str(side)).mkdir()
                    system.learn(latest, samples[1 - side], Path(scratch, str(side)))
                    system.calibrate_length(samples[side], 1 / ratio if side else ratio)
                latest = system.translate(samples[side])
                translations.append([*self._decode(1 - side, latest), *self._translate(side, texts[side].held_out)])
            figures = score_systems(self._translate, self._inputs, self._tokenize)
            for system in self._systems:
                system.forget()  # Windows cannot delete a file that is mapped into memory.
        assert latest is not None
        save_arrays(folder, "latest", latest)
        write_json(folder / _TRANSLATIONS, translations)
        return figures

    def _translate(self, side: int, lines: Sequence[str]) -> list[str]:
        return self._decode(1 - side, self._systems[side].translate(self._look_up(side, lines)))


def _check_coherence(value: float, has_dictionary: bool) -> None:
    if value >= LEAST_COHERENCE:
        return
    problem = f"the lexicon has failed: its coherence is {value:.2f}, and a useful one has {LEAST_COHERENCE} or more"
    if not has_dictionary:
        raise UserError(
            f"{problem}; give more text on the same topics, or a few hundred common words with their "
            "translations as dictionary=FILE"
        )
    log.warning(f"{problem}; expect little more than the words of the dictionary to be translated")
