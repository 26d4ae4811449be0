"""Trains the phrase-based system on a generated corpus, and on a tenth of it. It needs Linux."""

from benchmarks.context import Context
from benchmarks.generated_corpus import generate_corpus
from benchmarks.measured_training import train_and_measure


def run(context: Context) -> None:
    all_pairs = context.settings.pairs or 1_000_000
    for pairs in (all_pairs // 10, all_pairs):
        folder = context.new_folder()
        generate_corpus(folder, pairs)
        data = f"data.train=[{folder / 'corpus.en'},{folder / 'corpus.de'}]"
        print(f"  {pairs:9,} pairs {train_and_measure(['model=phrase', data], folder / 'run')}", flush=True)
