"""Makes the model that training starts from: a new one, or one with the weights of the model of `init=`."""

from pathlib import Path
from typing import Any

import torch

from nmt.neural.guidance.links import SubwordLinks
from nmt.neural.model_spec import ModelSpec
from nmt.neural.models.embedding import Lexicon
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import NeuralSettings
from nmt.neural.store import load_model
from nmt.neural.training.encoded import EncodedCorpus
from nmt.translation.settings import DecodingSettings


def initial_model(
    spec: ModelSpec, settings: NeuralSettings, corpus: EncodedCorpus, links: SubwordLinks | None
) -> EncoderDecoder[Any]:
    torch.manual_seed(settings.seed)
    model = spec.build()
    # A multilingual model may gain a language, whose words need their translations.
    learns_lexicon = settings.starts_from_links() or bool(spec.info.directions)
    if links is not None and learns_lexicon:
        from nmt.neural.guidance.start import start_from_counts  # It imports SciPy.

        share = 0.0 if settings.init else settings.train.start_from_counts
        languages = corpus.rows_by_language(spec.info)
        start_from_counts(model, corpus.train, links, corpus.vocabularies, share, languages)
    if settings.init:
        old = load_model(Path(settings.init), DecodingSettings("cpu"))
        _copy_weights(old.model, model)
        if old.model.lexicon is not None and model.lexicon is not None:
            keeps_unlinked = links is None or not learns_lexicon
            _copy_lexicon(old.model.lexicon, old.spec, model.lexicon, spec, keeps_unlinked)
    return model


@torch.no_grad()
def _copy_weights(old: EncoderDecoder[Any], new: EncoderDecoder[Any]) -> None:
    """Copy all that the two models share. New subwords come after the old ones, and keep their random vectors."""
    new_weights = new.state_dict()
    for name, weight in old.state_dict().items():
        if name in new_weights and not name.startswith("lexicon."):
            new_weights[name][tuple(map(slice, weight.shape))] = weight


def _copy_lexicon(old: Lexicon, old_spec: ModelSpec, new: Lexicon, new_spec: ModelSpec, keeps_unlinked: bool) -> None:
    """Copy the translations into each old language. A subword that had none but itself may keep its new ones."""
    old_languages = old_spec.info.target_languages
    new_languages = new_spec.info.target_languages if new_spec.info.directions else old_languages
    for old_index, language in enumerate(old_languages):
        if language not in new_languages:
            continue
        translations, weights = old.table(old_index)
        tokens = torch.arange(len(weights))
        is_linked = ((translations != tokens[:, None]) & (weights > 0)).any(1)
        kept = tokens[is_linked | keeps_unlinked]
        new_translations, new_weights = new.table(new_languages.index(language))
        new_translations[kept] = translations[kept]
        new_weights[kept] = weights[kept]
