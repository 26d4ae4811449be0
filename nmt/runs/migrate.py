"""Turns what earlier releases stored about a run into today's form. No other module knows their runs.

Version 1 of `run.json` has the settings as they were before any rule was applied, and does not say which were typed.
Models of that time may lack their recipe, and the hashes of what they have learnt from.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.manifest import MODEL_MANIFEST, RUN_MANIFEST, read_manifest
from nmt.base.settings import flatten, unflatten
from nmt.runs.presets import preset_names, read_preset

if TYPE_CHECKING:
    from nmt.corpus.seen_sources import SeenSources

RUN_FORMAT_VERSION = 3

# A run that was stored before one of these settings existed has behaved as this value does.
_OLDER_DEFAULTS = {"data.wrong_language": "keep", "data.markup": "keep"}
_MAY_READ_MATCHES = ("transformer", "rnn")
_OLDER_DEFAULTS_BY_ARCHITECTURE: dict[str, dict[str, Any]] = {
    **{name: {"model.prune": 0.0} for name in ("phrase", "hiero")},
    **{name: {"train.matches": False} for name in _MAY_READ_MATCHES},
}
# A network whose recipe lacks one of these was trained with this value, whatever its preset has now.
_OLDER_RECIPE = {"optim.muon_scale": 1.0}
# Unless its recipe or its preset says otherwise, a model without a lexicon was trained with these.
_WITHOUT_GUIDANCE = {
    "subwords.vocab_scale": 1.0,
    "subwords.dropout": None,
    "optim.weight_decay": None,
    "optim.muon_steps": 5,
    "train.batch_scale": 1.0,
    "train.guided_alignment": 0.0,
    "train.copy_examples": 0.0,
    "train.sampled_vocab": None,
    "train.best_by": "loss",
}


def read_run_manifest(run: Path) -> dict[str, Any]:
    """Return a run's manifest in today's format. What an older one has left open is chosen when the run resumes."""
    manifest = read_manifest(run / RUN_MANIFEST)
    if manifest["format_version"] == RUN_FORMAT_VERSION:
        if manifest["is_complete"] and manifest["settings"]["model"]["architecture"] in _MAY_READ_MATCHES:
            manifest["settings"]["train"].setdefault("matches", False)
        return manifest
    stored = flatten(manifest["settings"])
    defaults = {**_OLDER_DEFAULTS, **_OLDER_DEFAULTS_BY_ARCHITECTURE.get(stored["model.architecture"], {})}
    size = manifest.pop("chosen_settings", {})
    origins = dict.fromkeys(defaults, "older default") | dict.fromkeys(stored, "unrecorded")
    return manifest | {
        "format_version": RUN_FORMAT_VERSION,
        "settings": unflatten(defaults | stored | size),
        "origins": origins | dict.fromkeys(size, "device"),
        "typed": {},
        "is_complete": False,
    }


def older_data_settings(run: Path) -> dict[str, Any]:
    """Return the data settings by which a run has prepared its corpus before they existed, if there is such a run."""
    origins = read_run_manifest(run)["origins"] if (run / RUN_MANIFEST).is_file() else {}
    return {name: value for name, value in _OLDER_DEFAULTS.items() if origins.get(name) == "older default"}


def older_default_systems(experiment: Path) -> list[str] | None:
    """Return the systems of an experiment that has runs, but is from before experiments recorded their systems."""
    has_runs = any(experiment.glob(f"*/{RUN_MANIFEST}"))
    return ["phrase", "rnn_plain", "rnn", "transformer"] if has_runs else None


def complete_recipe(recipe: Mapping[str, Any] | None, model: Path, run: Path | None) -> dict[str, Any]:
    """Return the settings that trained a network. What its own recipe lacks comes from its run, or from its preset."""
    shape = read_manifest(model / MODEL_MANIFEST)["model"]
    preset = flatten(read_preset("model", shape["name"])) if shape["name"] in preset_names("model") else {}
    if not shape.get("lexical_share"):
        preset = _WITHOUT_GUIDANCE | ({} if preset.get("model.lexical_share") else preset)
    if recipe is None and run:
        # A hybrid's run does not have its part's settings, but it may hold the part's run.
        for folder in (run, run / model.name):
            stored = flatten(read_run_manifest(folder)["settings"]) if (folder / RUN_MANIFEST).is_file() else {}
            if stored.get("model.architecture") == shape["architecture"]:
                recipe = stored
    return preset | _OLDER_RECIPE | dict(recipe or {})


def derive_seen_sources(run: Path) -> "SeenSources":
    """Return the sources of a run's corpus. They are not all that its models have seen if it built on others."""
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.corpus.seen_sources import SeenSources

    has_ancestors = any(
        name.startswith(("init", "teacher", "model.")) for name in read_run_manifest(run)["data_sha256"]
    )
    return SeenSources(PreparedCorpus(run / "data").sources().keys, is_complete=not has_ancestors)
