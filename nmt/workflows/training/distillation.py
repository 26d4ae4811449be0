"""Sequence-level distillation: a student trains on a teacher's translations of the sources, in place of the targets.

Kim and Rush 2016, "Sequence-Level Knowledge Distillation".
"""

import json
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

from nmt.base.atomic import remove, write_json
from nmt.base.cache import cache_key_of, short_hash
from nmt.base.errors import UserError
from nmt.base.progress import progress_bar
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import Direction, ReadSettings
from nmt.corpus.units import Languages, Pair
from nmt.llm.errors import lines_counted
from nmt.runs.checkpoint_paths import is_llm_name, model_info
from nmt.runs.folder import RunFolder
from nmt.runs.plan import RunPlan
from nmt.translation.directions import choose_direction
from nmt.translation.translator import Translator
from nmt.workflows.aids import MODEL_ALONE
from nmt.workflows.load import open_model

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_PART_SIZE = 2000  # This many sentences are translated and saved at a time.


def distilled_corpus(plan: RunPlan, corpus: "PreparedCorpus", run: RunFolder) -> "PreparedCorpus":
    """Return a copy of the corpus in which the training targets are the teacher's. It is resumed part by part."""
    from nmt.corpus.cleaning import chunks
    from nmt.corpus.prepared import rewrite_corpus

    settings = plan.settings
    teachers = settings.teachers
    search = settings.family_settings.teacher_search
    first_direction = Direction(str(settings.data.src_lang), str(settings.data.tgt_lang))
    directions = list(corpus.directions) or [first_direction]
    languages = {
        part.folder: _check_languages(teachers[0], direction)
        for part, direction in zip(corpus.parts, directions, strict=True)
    }
    parts_folder = run.path / "teacher-parts"

    @cache
    def teacher_for(wanted: Languages) -> Translator:
        return open_model(teachers, settings.hardware, MODEL_ALONE, wanted)

    def rewrite(part: "PreparedCorpus", split: str) -> Iterator[Pair]:
        if split != "train":
            yield from part.pairs(split)
            return
        with progress_bar("The teacher translates") as show_progress:
            for number, sources in enumerate(chunks((source for source, _ in part.pairs(split)), _PART_SIZE)):
                file = parts_folder / f"{part.folder.name}-{number:06}.json"
                if not file.exists():
                    teacher = teacher_for(languages[part.folder])
                    with lines_counted(number * _PART_SIZE, "training pair"):
                        write_json(file, teacher.translate(sources, search))
                yield from filter(all, zip(sources, json.loads(file.read_bytes()), strict=True))
                done = number * _PART_SIZE + len(sources)
                show_progress(done / part.sizes[split], f"{done:,} sentences")

    key = cache_key_of(corpus.folder)
    key = key and short_hash(key, plan.checksums["teacher"], search)
    if key and is_llm_name(teachers[0]):
        key = short_hash(key, settings.llm.url, settings.llm.max_failures)
    distilled = rewrite_corpus(corpus, rewrite, run.distilled_data, key)
    remove(parts_folder)
    return distilled


def _check_languages(teacher: str, direction: Direction) -> Languages:
    languages = ReadSettings(*direction).languages
    info = choose_direction(model_info(teacher), languages, "data.")
    if different_languages(info.src_lang, direction.source) or different_languages(info.tgt_lang, direction.target):
        raise UserError(
            f"teacher={teacher} translates from {info.src_lang} to {info.tgt_lang}, but the corpus is from "
            f"{direction.source} to {direction.target}; give a model of that direction"
        )
    return languages
