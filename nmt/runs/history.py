"""What a model has learnt from, and how it was trained. A model folder holds both, so they outlast its run."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.manifest import RECIPE, read_manifest, write_manifest
from nmt.base.outputs import Location
from nmt.runs import migrate
from nmt.runs.checkpoint_paths import model_folder, run_of
from nmt.runs.plan import RunPlan

if TYPE_CHECKING:
    from nmt.corpus.seen_sources import SeenSources


def seen_by(checkpoint: Location) -> "SeenSources":
    """Return the sources that a model or its ancestors have learnt from."""
    from nmt.corpus.seen_sources import SeenSources

    if stored := SeenSources.open(model_folder(checkpoint)):
        return stored
    if run := run_of(checkpoint):
        return SeenSources.open(run.path) or migrate.derive_seen_sources(run.path)
    return SeenSources.unknown()


def save_recipe(folder: Path, plan: RunPlan) -> None:
    """Store how the run's models are trained. What a rule has chosen stays open, for the next run to choose."""
    recipe = {
        name: None if plan.follows_from_others(name) else value
        for name, value in plan.settings.flat().items()
        # The other settings may name files, which are nobody's business when a model is handed on.
        if name.startswith(("optim.", "train.")) or name in plan.settings.family.inherited_from_init
    }
    if recipe:
        write_manifest(folder / RECIPE, {"kind": plan.settings.family.kind, "settings": recipe})


def recipe_of(model: Path) -> dict[str, Any]:
    """Return the settings that trained a network, by their dotted names."""
    stored = read_manifest(model / RECIPE)["settings"] if (model / RECIPE).is_file() else None
    run = run_of(model)
    return migrate.complete_recipe(stored, model, run.path if run else None)
