"""Lets the size of a model follow its corpus and its device, unless the user has chosen a size."""

from typing import TYPE_CHECKING, Any

from nmt.base.logs import log
from nmt.base.settings import format_value
from nmt.runs.folder import RunFolder
from nmt.runs.settings import RunSettings
from nmt.workflows.run_settings import set_by_user

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_SHAPE = ("model.width", "model.encoder_layers", "model.decoder_layers", "model.heads", "model.feed_forward")


def with_chosen_size(settings: RunSettings, corpus: "PreparedCorpus", run: RunFolder) -> RunSettings:
    """Return the settings to train with. From its first checkpoint on, a run keeps its size on any device."""
    if not run.checkpoints():
        chosen = _choose(settings, corpus)
        if chosen.get("model.width") != run.chosen_settings().get("model.width"):
            run.record_chosen(chosen, settings.with_values(chosen).nested())
    chosen = run.chosen_settings()
    if not chosen:
        return settings
    listed = " ".join(f"{name}={format_value(value)}" for name, value in chosen.items())
    log.info(f"Size, chosen for {corpus.sizes['train']:,} pairs on a GPU: {listed}; give model.width to choose another")
    return settings.with_values(chosen)


def _choose(settings: RunSettings, corpus: "PreparedCorpus") -> dict[str, Any]:
    """Return the family's choice without what the user has set. If that is any part of the shape, nothing is chosen."""
    choice = settings.family.choose_size(settings.family_settings, corpus)
    if not choice:
        return {}
    users_own = set_by_user(settings)
    if users_own.intersection(_SHAPE):
        return {}
    return {name: value for name, value in choice.items() if name not in users_own and value != settings.get(name)}
