"""Times look-ups in a generated translation memory, beside a search through all of its entries."""

import random
import time

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

import nmt
from benchmarks.context import Context
from benchmarks.generated_corpus import generate_corpus
from nmt.base.processes import peak_process_gb

_QUERIES = 1000
_QUERIES_FOR_BRUTE_FORCE = 20


def run(context: Context) -> None:
    folder = context.new_folder()
    generate_corpus(folder, context.settings.pairs or 1_000_000)
    files = [(folder / f"corpus.{code}").rename(folder / side) for code, side in (("en", "sources"), ("de", "targets"))]
    checkpoint = context.checkpoint
    start = time.perf_counter()
    memory = nmt.load(checkpoint, memory=files).memory
    memory.near("This builds the index.")
    print(f"  Opening {len(memory.translations):,} entries takes {time.perf_counter() - start:.0f} s")

    rng = random.Random(1)
    sources = list(memory.translations)
    queries = [_edited(source, rng.choice(sources), rng) for source in rng.sample(sources, _QUERIES)]
    seconds, found = [], []
    for query in queries:
        start = time.perf_counter()
        found.append(max((match.similarity for match in memory.near(query)), default=0))
        seconds.append(time.perf_counter() - start)
    median, slow, worst = 1000 * np.percentile(seconds, [50, 99, 100])
    print(f"  A near match takes {median:.1f} ms in the median, {slow:.1f} at the 99th percentile, {worst:.1f} at most")
    print(f"  Peak memory, with the model: {peak_process_gb():.2f} GB")

    start = time.perf_counter()
    agreed = 0
    for query, similarity in list(zip(queries, found, strict=True))[:_QUERIES_FOR_BRUTE_FORCE]:
        nearest = process.extractOne(query, sources, scorer=Levenshtein.normalized_similarity, processor=_words)
        assert nearest is not None
        _, best, _ = nearest
        agreed += best < 0.5 or abs(best - similarity) < 1e-6
    each = 1000 * (time.perf_counter() - start) / _QUERIES_FOR_BRUTE_FORCE
    print(f"  A search of all takes {each:,.0f} ms, and finds none nearer for {agreed} of {_QUERIES_FOR_BRUTE_FORCE}")


def _words(text: str) -> list[str]:
    return text.removesuffix(".").split()


def _edited(source: str, other: str, rng: random.Random) -> str:
    """Return a source in which about a quarter of the words come from another."""
    return " ".join(word if rng.random() < 0.75 else rng.choice(_words(other)) for word in _words(source)) + "."
