"""What a model has learnt from, and how it was trained. A model folder holds both, so they outlast its run."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.manifest import RECIPE, read_manifest, write_manifest
from nmt.runs.checkpoint_paths import Location, model_folder, run_of

if TYPE_CHECKING:
    from nmt.corpus.seen_sources import SeenSources

# The other groups name files, which are nobody's business when a model is handed on.
_RECIPE_GROUPS = ("optim.", "train.")


def seen_by(checkpoint: Location) -> "SeenSources":
    """Return the sources that a model or its ancestors have learnt from.

    For a model that does not hold them, they are those of its run's corpus, as far as that goes.
    """
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.corpus.seen_sources import SeenSources

    run = run_of(checkpoint)
    stored = SeenSources.open(model_folder(checkpoint)) or (SeenSources.open(run.path) if run else None)
    if stored or not run:
        return stored or SeenSources.unknown()
    has_ancestors = any(name.startswith(("init", "teacher", "model.")) for name in run.manifest()["data_sha256"])
    return SeenSources(PreparedCorpus(run.data).sources().keys, is_complete=not has_ancestors)


def save_recipe(folder: Path, kind: str, settings: Mapping[str, Any]) -> None:
    """Store how a model of this kind is trained. `settings` have dotted names."""
    if recipe := {name: value for name, value in settings.items() if name.startswith(_RECIPE_GROUPS)}:
        write_manifest(folder / RECIPE, {"kind": kind, "settings": recipe})


def recipe_of(model: Path, kind: str) -> dict[str, Any] | None:
    """Return what `save_recipe` has stored, if the model has that and is of this kind."""
    if not (model / RECIPE).is_file():
        return None
    recipe = read_manifest(model / RECIPE)
    return dict(recipe["settings"]) if recipe["kind"] == kind else None
