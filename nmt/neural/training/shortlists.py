"""Makes the shortlist that a run stores with its models."""

from pathlib import Path

from nmt.neural.shortlist import Shortlist, build_shortlist, with_earlier_lists
from nmt.neural.store import find_shortlist, load_spec
from nmt.neural.training.encoded import EncodedCorpus
from nmt.translation.model_info import ModelInfo


def shortlist_of_run(corpus: EncodedCorpus, info: ModelInfo, init: str | None) -> Shortlist | None:
    """Return None if the lists of the model of `init=` are unknown, because those of a little new text would harm."""
    new = build_shortlist(corpus.train, corpus.vocabularies, corpus.rows_by_language(info))
    if not init:
        return new
    old_spec = load_spec(Path(init))
    old = find_shortlist(Path(init), old_spec)
    if old is None:
        return None
    if not info.directions:
        return with_earlier_lists(new, old, [0])
    old_index_of = {language: index for index, language in enumerate(old_spec.info.target_languages)}
    return with_earlier_lists(new, old, list(map(old_index_of.get, info.target_languages)))
