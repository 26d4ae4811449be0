"""What each kind of search does to a model's translations of its test set."""

import random
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import nmt
from benchmarks.bench import Bench
from nmt.corpus.prepared import PreparedCorpus

SEARCHES: dict[str, dict[str, Any]] = {
    "greedy": {"name": "greedy"},
    "beam": {},
    "beam, no_repeat_ngram=3": {"no_repeat_ngram": 3},
    "diverse": {"name": "diverse"},
    "mbr": {"name": "mbr"},
    "mbr, pool=sample, temperature=0.6": {"name": "mbr", "pool": "sample", "temperature": 0.6, "seed": 1},
}


def run(bench: Bench) -> None:
    corpus, model = PreparedCorpus(bench.checkpoint / "data"), nmt.load(bench.checkpoint)
    sources, references = corpus.sides("test")

    def report(name: str, search: dict[str, Any], translator: nmt.Translator = model) -> list[str]:
        began = time.monotonic()
        output = translator.translate(sources, search)
        speed = len(sources) / (time.monotonic() - began)
        scores = nmt.score(output, references, tokenize=model.info.bleu_tokenize)
        repeating = sum(max(Counter(_ngrams(line, 3)).values(), default=0) > 1 for line in output)
        print(
            f"  {name:35} BLEU {scores['bleu'].score:.2f}  chrF {scores['chrf'].score:.2f}  "
            f"{repeating:3} repeat a trigram  {speed:4.0f} sentences/s",
            flush=True,
        )
        return output

    outputs = {name: report(name, search) for name, search in SEARCHES.items()}
    for name in ("beam", "diverse"):
        lists = [[hypothesis.text for hypothesis in own] for own in model.nbest(sources, 5, name)]
        counts = [sum(len({gram for text in own for gram in _ngrams(text, n)}) for own in lists) for n in (1, 2, 4)]
        print(f"  distinct 1-, 2- and 4-grams in a 5-best list, {name}:", *(f"{n / len(lists):.1f}" for n in counts))

    terms, file = _glossary(corpus, sources, references), bench.folder() / "terms.tsv"
    file.write_text("".join(f"{source}\t{target}\n" for source, target in terms.items()), encoding="utf-8")
    forced = report(f"beam, glossary of {len(terms)}", {}, nmt.load(bench.checkpoint, glossary=file))
    for name, output in (("without", outputs["beam"]), ("with", forced)):
        found = [
            terms[word] in _words(line)
            for source, line in zip(sources, output, strict=True)
            for word in terms.keys() & _words(source)
        ]
        print(f"  terms that appear {name} the glossary: {sum(found)} of {len(found)}")


def _words(line: str) -> set[str]:
    return set(re.findall(r"\w+", line))


def _ngrams(line: str, n: int) -> Iterator[tuple[str, ...]]:
    words = line.split()
    return (tuple(words[start : start + n]) for start in range(len(words) - n + 1))


def _glossary(corpus: PreparedCorpus, sources: list[str], references: list[str], size: int = 300) -> dict[str, str]:
    """Source words, each with the word of its references that goes with it most, by Dice's coefficient.

    Only a translation that is in the reference wherever the word occurs is taken, as in a glossary that was followed.
    """
    tests = [(_words(source), _words(reference)) for source, reference in zip(sources, references, strict=True)]
    pairs = [*tests, *((_words(source), _words(target)) for source, target in corpus.pairs("train"))]
    targets, terms = Counter(word for _, own in pairs for word in own), {}

    def beside(word: str, among: Iterable[tuple[set[str], set[str]]]) -> list[set[str]]:
        return [theirs for ours, theirs in among if word in ours]

    words = sorted({word for ours, _ in tests for word in ours if len(word) > 3 and word.isalpha()})
    for word in random.Random(0).sample(words, len(words)):
        seen = beside(word, pairs)
        dice = {
            target: 2 * sum(target in own for own in seen) / (len(seen) + targets[target])
            for target in sorted(set.intersection(*beside(word, tests)))
        }
        if max(dice.values(), default=0) >= 0.2:
            terms[word] = max(dice, key=dice.__getitem__)
        if len(terms) == size:
            break
    return terms
