"""Lists the jobs of a sweep with their settings, scores and times. It reads what the runs have stored."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

from nmt.base.cache import checksums_of, short_hash
from nmt.base.errors import UserError
from nmt.base.progress import format_duration
from nmt.base.settings import format_value
from nmt.evaluation.table_layout import Table
from nmt.runs.checkpoint_paths import model_info
from nmt.runs.folder import RunFolder
from nmt.workflows.comparing.systems import differing_settings
from nmt.workflows.training.plan import stored_plan


def sweep_table(folder: Path) -> Table | None:
    """Return a row for each run in the folder, with the best first. Return None if there is no run.

    Only runs that were scored alike on the same validation set are ranked together.
    """
    runs = [run for run in map(RunFolder, sorted(folder.glob("*"))) if run.exists()]
    if not runs:
        return None
    yardsticks = {run: _yardstick(run) for run in runs}
    sets = list(dict.fromkeys(filter(None, yardsticks.values())))
    set_numbers = {
        run: sets.index(yardstick) + 1 if yardstick else len(sets) + 1 for run, yardstick in yardsticks.items()
    }
    runs.sort(key=lambda run: (set_numbers[run], -(run.result() or {}).get("valid_bleu", -1)))
    settings = differing_settings([run.path for run in runs])
    seeds = [stored_plan(run).settings.family_settings.seed for run in runs]
    if len(set(seeds)) > 1:
        settings = [values | {"seed": seed} for values, seed in zip(settings, seeds, strict=True)]
    names = list(dict.fromkeys(name for values in settings for name in values))

    table = [["Validation set", "Rank", *names, "Validation BLEU", "Time"]]
    ranks: Counter[int] = Counter()
    for run, values in zip(runs, settings, strict=True):
        cells = [_format(values[name]) if name in values else "" for name in names]
        if result := run.result():
            number = set_numbers[run]
            ranks[number] += 1
            figures = [f"{result['valid_bleu']:.2f}", format_duration(result["seconds"])]
            table.append([str(number), str(ranks[number]), *cells, *figures])
        else:
            table.append(["", "", *cells, "unfinished", ""])
    return table if len(sets) > 1 else [row[1:] for row in table]


def _yardstick(run: RunFolder) -> str | None:
    """Return what stands for the validation set and the tokeniser of a finished run."""
    if not run.result():
        return None
    files = {name: checksum for name, checksum in (checksums_of(run.data) or {}).items() if name.endswith("valid.tsv")}
    tokenizer = stored_plan(run).settings.data.bleu_tokenize
    with suppress(UserError):  # The model may have been deleted.
        tokenizer = tokenizer or model_info(run.best).bleu_tokenize
    return short_hash(files, tokenizer)


def _format(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else format_value(value)
