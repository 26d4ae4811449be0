"""Tagged back-translation (Sennrich et al. 2016; Caswell et al. 2019, "Tagged Back-Translation").

A reverse model translates target-language text. The resulting pairs join the real ones, with a tag before each
synthetic source.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.atomic import atomic_write, write_bytes
from nmt.base.cache import file_checksum, short_hash
from nmt.base.errors import UserError, required
from nmt.base.logs import log, show_logs
from nmt.base.manifest import MODEL_MANIFEST
from nmt.base.outputs import refuse_writing_over
from nmt.base.settings import build_settings, described, field_names, given_names
from nmt.base.text import bare, normalize_spaces
from nmt.base.unused import Unused, warn_unused
from nmt.corpus.reader import read_text
from nmt.corpus.settings import SPLITS, UNNAMED_LANGUAGES, DataSettings, SideFileSettings
from nmt.corpus.sources import checksums, copy_pipes, resolve_data
from nmt.llm.errors import lines_counted
from nmt.runs.checkpoint_paths import is_llm_name, model_folder
from nmt.runs.folder import RunFolder
from nmt.runs.migrate import older_data_settings
from nmt.runs.settings import RunSettings
from nmt.translation.settings import SearchSettings
from nmt.workflows.load import open_model, require_reverse_model
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.request import run_settings, set_by_user, with_presets
from nmt.workflows.training.run import TrainResult, prepare_shared_corpus, run_training
from nmt.workflows.unused import ALIGNMENT_NOT_SHOWN, unused_by_models

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_SYNTHETIC = "synthetic.jsonl"
_PART_SIZE = 2000  # This many sentences are translated and saved at a time.


@dataclass(frozen=True)
class BackTranslationSettings:
    """Back-translation's own settings. It also takes those of training, which hold for both models."""

    mono: list[str] = described([], "text in the target language")
    mono_encoding: str | None = described(None, "encoding of that text")
    reverse: str | None = described(None, "model of the other direction; by default trained first")
    tag: str = described("◆", "mark before each synthetic source")
    search: SearchSettings = SearchSettings()


def back_translate(**settings: Any) -> TrainResult:
    """Train on real and synthetic pairs, and return that run. The settings are those of `nmt back-translate`:

    nmt.back_translate(data={"train": "corpus.tsv"}, mono="news.de", out="runs/bt")
    """
    return run_back_translation(with_presets(settings), given_names(settings))


def run_back_translation(values: Mapping[str, Any], given: list[str]) -> TrainResult:
    """Back-translate with nested values that include the presets. `given` names those that the user gave."""
    show_logs()
    names = field_names(BackTranslationSettings)
    settings = build_settings(BackTranslationSettings, {name: values[name] for name in names if name in values})
    run = run_settings({name: value for name, value in values.items() if name not in names}, given)
    mono_checksums = checksums({"mono": required(settings.mono, "mono=FILE")})
    out = Path(run.out or f"runs/{run.data.name}-back-translation").expanduser()
    if RunFolder(out).exists():
        raise UserError(f"out={out} is a single run; choose a new folder, and give a reverse model as reverse=")
    if (out / _SYNTHETIC).exists() and not any(out.glob(".corpus-*")):
        raise UserError(f"{out / _SYNTHETIC} would be overwritten, and is not from this command; choose another out=")
    refuse_writing_over([out / _SYNTHETIC], [*settings.mono, *chain(*run.data.files().values())], "out")
    if run.data.extra or run.replay:
        raise UserError("the synthetic pairs take the place of data.extra and replay; name other corpora in data.train")
    if run.data.directions or run.get("teacher"):  # A hybrid has it only for its parts.
        raise UserError(
            "back-translation trains one direction on its own targets; leave out data.directions and teacher"
        )
    if run.init and not settings.reverse:
        raise UserError("init= is a model of the forward direction; give the reverse one as reverse=")
    run = replace(run, out=str(out / "forward"))
    warn_unused(set_by_user(run), _unused_settings(settings, run))

    begun_with = older_data_settings(out / "reverse") | older_data_settings(out / "forward")
    run = run.with_values({name: value for name, value in begun_with.items() if name not in given})
    with copy_pipes(run.data) as data:
        run = replace(run, data=resolve_data(data))
        corpus = prepare_shared_corpus(run, out / ".corpus")
        reverse = settings.reverse or _train_reverse_model(run, corpus, out / "reverse")
        require_reverse_model(reverse, run.data.tgt_lang)
        held_out = [corpus.sides(split)[1] for split in ("valid", "test")]
        inputs = [mono_checksums, _model_checksums(reverse), held_out, asdict(settings.search), run.data.max_chars]
        if settings.mono_encoding:
            inputs.append(settings.mono_encoding)
        if is_llm_name(reverse):
            inputs.append([run.llm.url, *run.llm.wording])
        parts = _translate_in_parts(settings, run, corpus, reverse, out / f".parts-{short_hash(*inputs)}")
        synthetic = out / _SYNTHETIC
        _write_synthetic_pairs(parts, settings.tag, synthetic)
        log.info("\nTraining on the real and the synthetic pairs")
        return run_training(draft_plan(replace(run, data=replace(run.data, extra=[str(synthetic)]))))


def _unused_settings(settings: BackTranslationSettings, run: RunSettings) -> Unused:
    unused = draft_plan(run).unused
    unused.pop("data.extra_weight", None)  # It is the weight of the synthetic pairs.
    if settings.reverse:
        if is_llm_name(settings.reverse):
            unused = {name: reason for name, reason in unused.items() if not name.startswith("llm.")}
        by_reverse_model = unused_by_models([settings.reverse], settings.search)
        unused |= {name: reason for name, reason in by_reverse_model.items() if name.startswith("search.")}
    elif run.family.searches:
        run.family.searches.require(settings.search)
        unused |= run.family.searches.unused(settings.search)
    return unused | ALIGNMENT_NOT_SHOWN


def _model_checksums(checkpoint: str) -> list[str | None]:
    files = sorted(model_folder(checkpoint).iterdir())
    return [file_checksum(file) for file in files if file.name == MODEL_MANIFEST or file.stem == "weights"]


def _train_reverse_model(run: RunSettings, corpus: "PreparedCorpus", out: Path) -> str:
    """Train on the same split as the forward model, so that the reverse model never sees the test set."""
    log.info("Training the reverse model")
    files = {split: corpus.folder.parent / f"reversed.{split}.jsonl" for split in SPLITS}
    for split, file in files.items():
        with atomic_write(file) as temporary, temporary.open("w", encoding="utf-8") as stream:
            stream.writelines(_json_line(target, source) for source, target in corpus.pairs(split))
    forward = run.data
    src_lang, tgt_lang = (
        UNNAMED_LANGUAGES if forward.src_lang in UNNAMED_LANGUAGES else (forward.tgt_lang, forward.src_lang)
    )
    data = DataSettings(
        src_lang,
        tgt_lang,
        max_chars=forward.max_chars,
        max_ratio=forward.max_ratio,
        duplicates="keep",  # A pair that occurs twice here does so because of its weight.
        wrong_language="keep",  # The pairs have been cleaned already.
        bleu_tokenize="none" if forward.bleu_tokenize == "none" else None,
        train=[str(files["train"])],
        valid=[str(files["valid"])],
        test=[str(files["test"])] if corpus.sizes["test"] else None,
        split_test=bool(corpus.sizes["test"]),
    )
    run = run.with_values({name: [] for name in run.family.target_text_settings})
    return str(run_training(draft_plan(replace(run, data=data, out=str(out)))).path)


def _translate_in_parts(
    settings: BackTranslationSettings, run: RunSettings, corpus: "PreparedCorpus", reverse: str, folder: Path
) -> list[Path]:
    """Translate `mono` into a file for each part, skipping the parts that an earlier invocation has written."""
    from nmt.corpus.cleaning import chunks

    translator = None
    files = []
    for number, targets in enumerate(chunks(_monolingual_sentences(settings, run.data, corpus), _PART_SIZE)):
        file = folder / f"{number:06}.json"
        files.append(file)
        if file.exists():
            continue
        done = number * _PART_SIZE
        log.info(f"Back-translating sentences {done + 1:,} to {done + len(targets):,}")
        if translator is None:
            translator = open_model(reverse, run.hardware, languages=run.data.languages[::-1])
        with lines_counted(done, "monolingual sentence"):
            write_bytes(file, json.dumps([translator.translate(targets, settings.search), targets]).encode())
    if not files:
        raise UserError(f"mono ({', '.join(settings.mono)}) has no usable text; give sentences in the target language")
    return files


def _monolingual_sentences(
    settings: BackTranslationSettings, data: DataSettings, corpus: "PreparedCorpus"
) -> Iterator[str]:
    """Yield the sentences of `mono`, except references of the validation and test sets, which would raise scores."""
    references = corpus.held_out_references()
    reading = SideFileSettings(data.src_lang, data.tgt_lang, settings.mono_encoding, encoding_setting="mono_encoding")
    for path in settings.mono:
        for line in map(normalize_spaces, chain.from_iterable(read_text(path, "target", reading))):
            if 0 < len(line) <= data.max_chars and bare(line) not in references:
                yield line


def _write_synthetic_pairs(parts: list[Path], tag: str, path: Path) -> None:
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8") as stream:
        for part in parts:
            sources, targets = json.loads(part.read_bytes())
            for source, target in zip(sources, targets, strict=True):
                if source:
                    stream.write(_json_line(normalize_spaces(f"{tag} {source}"), target))


def _json_line(source: str, target: str) -> str:
    return json.dumps({"source": source, "target": target}, ensure_ascii=False) + "\n"
