"""The models that a run builds on: that of `init=`, its teachers, and the parts that were trained already.

What they have learnt from is kept out of the sets that the run splits off, and is recorded in its own models.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from nmt.base.logs import log
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import Direction
from nmt.runs.checkpoint_paths import model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.history import seen_by
from nmt.runs.settings import RunSettings
from nmt.workflows.training.parts import plan_parts

if TYPE_CHECKING:
    from nmt.corpus.held_out import Ancestry
    from nmt.corpus.prepared import PreparedCorpus


def ancestors_of(settings: RunSettings) -> list[str]:
    models = [*filter(None, [settings.init]), *settings.teachers]
    for part in plan_parts(settings).values():
        models += [str(part)] if isinstance(part, Path) else ancestors_of(part)
    return list(dict.fromkeys(models))


def ancestry_for_split(settings: RunSettings) -> "Ancestry":
    """Return what must be known to split the run's corpus."""
    from nmt.corpus.held_out import HELD_OUT_SPLITS, Ancestry, HeldOut
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.corpus.seen_sources import SeenSources

    models = list(dict.fromkeys([*settings.shared_ancestors, *ancestors_of(settings)]))

    def held_out(direction: Direction) -> list[HeldOut]:
        sets = []
        for model in models:
            run = run_of(model)
            corpus = PreparedCorpus(run.data).of_direction(direction) if run else None
            if corpus and (corpus.folder.name == str(direction) or _translates(model, direction)):
                sets.append({split: list(corpus.pairs(split)) for split in HELD_OUT_SPLITS})
        return sets

    return Ancestry(SeenSources.union(map(seen_by, models)), held_out)


def _translates(model: str, direction: Direction) -> bool:
    info = model_info(model)
    return not any(map(different_languages, (info.src_lang, info.tgt_lang), direction))


def record_seen_sources(settings: RunSettings, corpus: "PreparedCorpus", run: RunFolder) -> None:
    """Store what the run's models learn from. Say how much of a given set they will have seen."""
    from nmt.corpus.seen_sources import SeenSources

    seen = SeenSources.union([corpus.sources(), *map(seen_by, ancestors_of(settings))])
    seen.save(run.path)
    for split, title in (("valid", "validation"), ("test", "test")):
        sources, _ = corpus.sides(split)
        if count := sum(seen.among(sources)):
            log.info(f"  {count:,} of the {len(sources):,} {title} sources also occur in the training data")
