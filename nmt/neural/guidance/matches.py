"""Finds the near matches of the training pairs among each other, and makes the examples that teach repairing them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from nmt.base.arrays import save_array
from nmt.base.cache import build_cached, cache_key_of, short_hash
from nmt.base.progress import progress_bar
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.guidance.links import SubwordLinks, even_sample
from nmt.neural.matches import MatchMarker
from nmt.neural.tokenizers.subwords import Subwords
from nmt.neural.tokens import Ids
from nmt.translation.memory.index import NearIndex

_MATCHES_FILE = "train.matches.npy"
_NO_MATCH = -1
_CHARACTERS_TO_MEASURE = 16_000_000
_SENTENCES_TO_MEASURE = 1000
_CLOSE_MATCH = 0.7
# With more, the model repairs no better, and learns less of translating by itself.
_SHARE_WITH_MATCH = 0.15


class MatchExamples(NamedTuple):
    """Training pairs whose sources are joined with a match."""

    pairs: EncodedPairs
    links: EncodedSide | None
    of_pair: Ids  # for each pair of the corpus, its example or _NO_MATCH

    def draw(self, sentences: Ids, rng: np.random.Generator) -> tuple[Ids, Ids]:
        """Return the sentences that go without a match this time, and the examples that stand for the others."""
        examples = self.of_pair[sentences]
        is_matched = (examples != _NO_MATCH) & (rng.random(len(sentences)) < _SHARE_WITH_MATCH)
        return sentences[~is_matched], examples[is_matched]


def matched_share(corpus: PreparedCorpus) -> float:
    """Return the share of the text that is in sentences with a close match. Of a large corpus, a sample is searched."""
    index = NearIndex(dict.fromkeys(source for source, _ in corpus.sample(_CHARACTERS_TO_MEASURE)))
    texts = index.texts[:: 1 + len(index.texts) // _SENTENCES_TO_MEASURE]
    matched = (text for text in texts if any(near >= _CLOSE_MATCH for _, near in index.nearest(text, 2)[1:]))
    return sum(map(len, matched)) / sum(map(len, texts))


def build_matches(pairs: EncodedPairs, subwords: Subwords, encoded_folder: Path, folder: Path) -> None:
    """Store each pair's best match in `folder`, unless that is there. A match never has the pair's own source."""

    def build(empty_folder: Path) -> None:
        texts = [subwords.decode(pairs.source.sentence(row)) for row in range(len(pairs.source.lengths))]
        row_of = {text: row for row, text in enumerate(texts)}
        index = NearIndex(row_of)
        matches = np.full(len(texts), _NO_MATCH, np.int32)
        with progress_bar("Finding matches") as show_progress:
            for row in even_sample(pairs.target):
                found = (index.texts[near] for near, _ in index.nearest(texts[row], 2))
                matches[row] = next((row_of[text] for text in found if text != texts[row]), _NO_MATCH)
                show_progress(row / len(texts), f"{row:,} pairs")
        save_array(empty_folder / _MATCHES_FILE, matches)

    corpus_key = cache_key_of(encoded_folder)
    build_cached(folder, build, corpus_key and short_hash(corpus_key, "matches"))


def match_examples(folder: Path, pairs: EncodedPairs, links: SubwordLinks | None, marker: MatchMarker) -> MatchExamples:
    """Return the examples of the matches in `folder`. A target token that the match has too is linked to it there."""
    matches = np.load(folder / _MATCHES_FILE)
    rows = np.flatnonzero(matches != _NO_MATCH)
    sources, all_links = [], []
    for row in rows.tolist():
        source, target = (side.sentence(row) for side in pairs)
        old_source, old_target = (side.sentence(matches[row]) for side in pairs)
        sources.append(marker.joined(source, old_source, old_target))
        if links is not None:
            own = links[pairs.target.starts[row] :][: len(target)].tolist()
            for block in Indel.editops(old_target, target).as_matching_blocks():
                first = len(source) + 1 + block.a
                own[block.b : block.b + block.size] = range(first, first + block.size)
            all_links.append(own)
    of_pair = np.full(len(matches), _NO_MATCH)
    of_pair[rows] = np.arange(len(rows))
    examples = EncodedPairs(EncodedSide.of(sources), pairs.target.rows(rows))
    return MatchExamples(examples, None if links is None else EncodedSide.of(all_links), of_pair)
