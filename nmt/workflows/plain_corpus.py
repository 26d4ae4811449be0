"""Takes the markup out of a training corpus, as translating takes it out of each line."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from nmt.base.cache import cache_key_of, short_hash
from nmt.base.logs import log
from nmt.corpus.units import Pair
from nmt.translation.markup.plain_text import without_markup

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_SAMPLE_CHARACTERS = 2_000_000
_LEAST_SHARE = 0.005  # Less markup than this is not worth a second copy of the corpus.


def plain_corpus(corpus: "PreparedCorpus", folder: Path) -> "PreparedCorpus":
    """Return a copy in `folder` without tags and accelerators, or the corpus itself if it has hardly any."""
    from nmt.corpus.prepared import rewrite_corpus

    sample = corpus.sample(_SAMPLE_CHARACTERS)
    share = sum(_without_markup(pair) != pair for pair in sample) / len(sample)
    if share < _LEAST_SHARE:
        return corpus
    key = cache_key_of(corpus.folder)
    plain = rewrite_corpus(corpus, _plain_pairs, folder, key and short_hash(key, "plain"))
    if not all(size for part in plain.parts for size in part.sizes.values()):
        return corpus
    log.info(f"  {share:.0%} of the pairs have tags or accelerator marks; the model learns from their plain text")
    return plain


def _plain_pairs(corpus: "PreparedCorpus", split: str) -> Iterator[Pair]:
    """Return the plain pairs, without those that get an empty side."""
    return filter(all, map(_without_markup, corpus.pairs(split)))


def _without_markup(pair: Pair) -> Pair:
    source, target = pair
    return _plain_side(source, target), _plain_side(target, source)


def _plain_side(text: str, other_side: str) -> str:
    # An identifier such as `user_name` is the same on both sides.
    return without_markup(text, lambda before, after: f"{before}_{after}" not in other_side)
