import random

import numpy as np

from nmt.smt.alignment.grids import AlignedCorpus, Block, Links
from nmt.smt.sentences import Vocabulary


def encode(lines):
    vocabulary = Vocabulary()
    return vocabulary.encode(line.split() for line in lines), vocabulary


def parse_links(text):
    return {tuple(map(int, link.split("-"))) for link in text.split()}


def grids(source, target, link_sets):
    """Return the block of a corpus, and its flat grids with these (source, target) links."""
    block = Block.from_sentences(source, target)
    flat = np.zeros(block.grid_starts[-1], bool)
    for n, links in enumerate(link_sets):
        for i, j in links:
            flat[block.grid_starts[n] + j * np.diff(source.starts)[n] + i] = True
    return block, flat


def as_links(source, target, link_sets):
    return Links.from_grids(*grids(source, target, link_sets))


def aligned_corpus(sources, targets, link_sets):
    """Return the corpus of these lines, and its two vocabularies."""
    source, source_vocabulary = encode(sources)
    target, target_vocabulary = encode(targets)
    return AlignedCorpus(source, target, as_links(source, target, link_sets)), (source_vocabulary, target_vocabulary)


def noise(seed, pairs=60, length=4):
    """Return lines and links with no pattern, so that a search has no easy answers. The source ids are 3 to 5."""
    rng = random.Random(seed)
    sources, targets = ([" ".join(rng.choices(letters, k=length)) for _ in range(pairs)] for letters in ("abc", "wxyz"))
    links = [{link for link in enumerate(rng.sample(range(length), length)) if rng.random() < 0.85} for _ in sources]
    return sources, targets, links
