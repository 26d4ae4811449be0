"""Measures the quality and speed of each kind of search, and of a glossary, on a model's test set."""

import random
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import nmt
from benchmarks.context import Context
from benchmarks.timing import Stopwatch, translate_in_turns
from nmt.corpus.prepared import PreparedCorpus

SEARCHES: dict[str, dict[str, Any]] = {
    "greedy": {"name": "greedy"},
    "sample": {"name": "sample", "seed": 1},
    "sample, top_k=10": {"name": "sample", "top_k": 10, "seed": 1},
    "sample, top_p=0.9": {"name": "sample", "top_p": 0.9, "seed": 1},
    "beam": {},
    "beam, no_repeat_ngram=3": {"no_repeat_ngram": 3},
    "beam, shortlist=true": {"shortlist": True},
    "diverse": {"name": "diverse"},
    "mbr": {"name": "mbr"},
    "mbr, pool=sample, temperature=0.6": {"name": "mbr", "pool": "sample", "temperature": 0.6, "seed": 1},
}
_GLOSSARY_SIZE = 300
_MIN_DICE = 0.2
_TURNS = 3

# These are the distinct words of a source sentence and of its translation.
WordSets = tuple[set[str], set[str]]


def run(context: Context) -> None:
    corpus = PreparedCorpus(context.checkpoint / "data")
    model = nmt.load(context.checkpoint)
    sources, references = corpus.sides("test")

    def translate_and_report(name: str, translator: nmt.Translator, search: dict[str, Any]) -> list[str]:
        with Stopwatch() as watch:
            output = translator.translate(sources, search)
        speed = len(sources) / watch.seconds
        scores = nmt.score(output, references, tokenize=model.info.bleu_tokenize)
        repeating = sum(_repeats_a_trigram(line) for line in output)
        print(
            f"  {name:35} BLEU {scores['bleu'].score:.2f}  chrF {scores['chrf'].score:.2f}  "
            f"{repeating:3} repeat a trigram  {speed:4.0f} sentences/s",
            flush=True,
        )
        return output

    _compare_sampling_with_greedy(model, sources)  # This also warms the model up.
    outputs = {name: translate_and_report(name, model, search) for name, search in SEARCHES.items()}
    for name in ("beam", "diverse"):
        nbest_lists = model.nbest(sources, 5, name)
        means = [f"{_mean_distinct_ngrams(nbest_lists, order):.1f}" for order in (1, 2, 4)]
        print(f"  distinct 1-, 2- and 4-grams in a 5-best list, {name}:", *means)

    glossary = _build_glossary(corpus.pairs("train"), zip(sources, references, strict=True))
    file = context.new_folder() / "terms.tsv"
    file.write_text("".join(f"{source}\t{target}\n" for source, target in glossary.items()), encoding="utf-8")
    constrained_model = nmt.load(context.checkpoint, glossary=file)
    constrained_output = translate_and_report(f"beam, glossary of {len(glossary)}", constrained_model, {})
    for name, output in (("without", outputs["beam"]), ("with", constrained_output)):
        term_appears = []
        for source, translation in zip(sources, output, strict=True):
            for word in glossary.keys() & _words(source):
                term_appears.append(glossary[word] in _words(translation))
        print(f"  terms that appear {name} the glossary: {sum(term_appears)} of {len(term_appears)}")


def _compare_sampling_with_greedy(model: nmt.Translator, sources: list[str]) -> None:
    """Time them in turns, after one turn that does not count."""
    names = [name for name, search in SEARCHES.items() if search.get("name") in ("greedy", "sample")]
    decoders = {name: partial(model.translate, search=SEARCHES[name]) for name in names}
    translate_in_turns(decoders, sources, len(sources))
    _, seconds = translate_in_turns(decoders, sources * _TURNS, len(sources))
    for name in seconds:
        print(f"  {name:35} {seconds['greedy'] / seconds[name]:.2f} x greedy search")


def _words(line: str) -> set[str]:
    return set(re.findall(r"\w+", line))


def _ngrams(line: str, order: int) -> list[tuple[str, ...]]:
    words = line.split()
    return [tuple(words[start : start + order]) for start in range(len(words) - order + 1)]


def _repeats_a_trigram(line: str) -> bool:
    trigrams = _ngrams(line, 3)
    return len(set(trigrams)) < len(trigrams)


def _mean_distinct_ngrams(nbest_lists: Sequence[Sequence[nmt.Hypothesis]], order: int) -> float:
    total = 0
    for hypotheses in nbest_lists:
        distinct = set()
        for hypothesis in hypotheses:
            distinct.update(_ngrams(hypothesis.text, order))
        total += len(distinct)
    return total / len(nbest_lists)


def _build_glossary(train: Iterable[tuple[str, str]], test: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Pair random source words of the test set with the reference words that match them best by Dice's coefficient.

    A translation qualifies only if it is in the reference of every test sentence that has the source word. So the
    references look as if their translator had followed the glossary.
    """
    test_pairs = [(_words(source), _words(target)) for source, target in test]
    all_pairs = test_pairs + [(_words(source), _words(target)) for source, target in train]
    target_counts: Counter[str] = Counter()
    for _, target_words in all_pairs:
        target_counts.update(target_words)
    test_vocabulary = set().union(*(source_words for source_words, _ in test_pairs))
    words = sorted(word for word in test_vocabulary if len(word) > 3 and word.isalpha())

    glossary = {}
    for word in random.Random(0).sample(words, len(words)):
        targets = _targets_of_sources_with(word, all_pairs)
        dice = {}
        for candidate in sorted(set.intersection(*_targets_of_sources_with(word, test_pairs))):
            cooccurrences = sum(candidate in target_words for target_words in targets)
            dice[candidate] = 2 * cooccurrences / (len(targets) + target_counts[candidate])
        if max(dice.values(), default=0) >= _MIN_DICE:
            glossary[word] = max(dice, key=dice.__getitem__)
        if len(glossary) == _GLOSSARY_SIZE:
            break
    return glossary


def _targets_of_sources_with(word: str, pairs: Iterable[WordSets]) -> list[set[str]]:
    return [target_words for source_words, target_words in pairs if word in source_words]
