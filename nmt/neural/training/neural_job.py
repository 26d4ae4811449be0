"""Makes the model, the batches and the loss with which one of nmt's own networks trains."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.neural.device import Compute
from nmt.neural.folder_layout import ENCODED, LINKS, MATCHES
from nmt.neural.guidance.copying import CopyExamples
from nmt.neural.guidance.links import SubwordLinks, open_links
from nmt.neural.guidance.matches import MatchExamples, match_examples
from nmt.neural.matches import MatchMarker
from nmt.neural.model_spec import ModelSpec
from nmt.neural.models.embedding import Lexicon
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.build import build_objective
from nmt.neural.settings import NeuralSettings
from nmt.neural.shortlist import Shortlist, build_shortlist, with_earlier_lists
from nmt.neural.store import NeuralStore, find_shortlist, load_model, load_spec, translator_of
from nmt.neural.tokenizers.dropout import SubwordDropout
from nmt.neural.training import recipe
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.cuda_graphs import uses_cuda_graphs
from nmt.neural.training.directions import pairs_of_epoch, tags_of_pairs
from nmt.neural.training.distributed import SINGLE_PROCESS, DistributedContext
from nmt.neural.training.encoded import EncodedCorpus, open_encoded
from nmt.neural.training.job import Ingredients, Job
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings


class NeuralJob(Job[NeuralSettings]):
    def ingredients(self, batch_tokens: int, compute: Compute, context: DistributedContext) -> Ingredients:
        settings = self.settings
        corpus = open_encoded(self.folder / ENCODED)
        links = open_links(self.folder / LINKS) if settings.needs_links() else None
        spec = replace(corpus.spec_of(self.info, settings.model), reads_matches=bool(settings.train.matches))
        # Only the main process saves models.
        if context.is_main and (shortlist := _shortlist(corpus, self.info, settings.init)):
            spec = replace(spec, shortlist=shortlist.to_bytes())
        model = _initial_model(spec, settings, corpus, links)
        _freeze(model, settings)

        matches = None
        if spec.reads_matches:
            assert model.lexicon is not None
            marker = MatchMarker(spec.vocabularies.source.pieces, model.lexicon)
            matches = match_examples(self.folder / MATCHES, corpus.train, links, marker)

        train = settings.train
        if train.guided_alignment and model.alignment_attention() is None:
            log.info("The model has no attention to the source, so it trains without guided alignment")
            train = replace(train, guided_alignment=0.0)
        counts = (
            torch.from_numpy(corpus.train.target.counts(len(spec.vocabularies.target))) if train.sampled_vocab else None
        )
        optim = settings.optim
        assert optim.lr
        if settings.init:
            log.info(f"Fine-tuning {settings.init}, at init_rate={settings.init_rate:g} of optim.lr={optim.lr:g}")
            optim = replace(optim, lr=optim.lr * settings.init_rate)
        cuda_graphs = uses_cuda_graphs(settings, compute.device)
        valid_tags = tags_of_pairs(spec, corpus.sizes["valid"])
        return Ingredients(
            name=settings.model.name,
            model=model,
            parameter_count=sum(parameter.numel() for parameter in model.parameters()),
            objective=build_objective(train, compute, counts, model.is_autoregressive),
            optim=optim,
            batches=training_batches(settings, spec, corpus, links, batch_tokens, context, cuda_graphs, matches),
            valid_batches=BatchSource(corpus.valid, batch_tokens, 1, 0, [], context, tags=valid_tags),
            store=NeuralStore(spec),
            translator_of=partial(translator_of, spec, compute=compute),
            dropout_for_epoch=self._dropout_for_epoch,
            compiled="nothing" if not settings.compile else "around attention" if train.guided_alignment else "layers",
            cuda_graphs=cuda_graphs,
        )

    def _dropout_for_epoch(self, epoch: int) -> float:
        settings = self.settings
        if settings.model.dropout is not None:
            return settings.model.dropout
        assert settings.train.dropout_growth is not None
        return recipe.dropout(settings.train.dropout_growth, epoch + (settings.init_epochs if settings.init else 0))


def training_batches(
    settings: NeuralSettings,
    spec: ModelSpec,
    corpus: EncodedCorpus,
    links: SubwordLinks | None,
    batch_tokens: int,
    context: DistributedContext = SINGLE_PROCESS,
    fixed_shapes: bool = False,
    matches: MatchExamples | None = None,
) -> BatchSource:
    train = settings.train
    source, target = corpus.vocabularies
    rate = settings.subwords.dropout
    copy_examples = None
    if links is not None and train.copy_examples and source is target:
        copy_examples = CopyExamples(corpus.train, links, source, train.copy_examples)
    return BatchSource(
        corpus.train,
        batch_tokens,
        train.accumulate,
        settings.seed,
        [SubwordDropout(source, rate), SubwordDropout(target, rate)] if rate else [],
        context,
        links,
        copy_examples,
        tags_of_pairs(spec, corpus.sizes["train"]),
        pairs_of_epoch(corpus.sizes["train"], train.temperature),
        fixed_shapes,
        matches,
    )


def _freeze(model: EncoderDecoder[Any], settings: NeuralSettings) -> None:
    for part in settings.train.freeze:
        if not (weights := model.parameters_of(part)):
            raise UserError(f"model={settings.model.name} has no weights in its {part}; leave that out of train.freeze")
        for weight in weights:
            weight.requires_grad_(False)
    if settings.train.freeze:
        frozen = sum(weight.numel() for weight in model.parameters() if not weight.requires_grad)
        log.info(f"Frozen: {frozen:,} parameters, of the {' and the '.join(settings.train.freeze)}")


def _shortlist(corpus: EncodedCorpus, info: ModelInfo, init: str | None) -> Shortlist | None:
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


def _initial_model(
    spec: ModelSpec, settings: NeuralSettings, corpus: EncodedCorpus, links: SubwordLinks | None
) -> EncoderDecoder[Any]:
    """Return a new model, or one with the weights of the model of `init=`."""
    torch.manual_seed(settings.seed)
    model = spec.build()
    # A multilingual model may gain a language, whose words need their translations.
    learns_lexicon = settings.starts_from_links() or bool(spec.info.directions)
    if links is not None and learns_lexicon:
        from nmt.neural.guidance.counts import start_from_counts  # It imports SciPy.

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
