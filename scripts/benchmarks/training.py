"""Compares training speed with Eole, on the same model shape, text, subwords and batch size."""

import json
import re
import sys
from contextlib import ExitStack
from itertools import accumulate
from pathlib import Path
from typing import Any

from benchmarks.context import NMT, Context
from benchmarks.operations import operations_per_target_token
from benchmarks.time_slicing import TimedProcess, measure_speeds
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.settings import ModelSettings
from nmt.workflows.training.request import settings_from_python

VOCABULARY_SIZE = 8000
DROPOUT = 0.2
BATCH_TOKENS = {"cpu": 2048, "cuda": 8192}
CPU_STEPS_PER_REPORT = {"transformer_textbook": 5, "rnn": 5, "transformer_base": 1}
# Timing starts after this many reports.
WARM_UP_REPORTS = {"transformer_textbook": 4, "rnn": 2, "transformer_base": 2}


def run(context: Context) -> None:
    for model in context.settings.models:
        _compare(context, model)


def _compare(context: Context, model: str) -> None:
    """Time nmt, Eole and a loop of matrix products in each precision, and print their speeds."""
    folder = context.new_folder()
    precisions = context.settings.precisions
    preset = settings_from_python({"model": model}).family_settings
    first_run = folder / f"nmt-{precisions[0]}"
    processes = []
    with ExitStack() as stack:

        def add(process: TimedProcess) -> None:
            processes.append(stack.enter_context(process))
            process.warm_up(WARM_UP_REPORTS[model])

        for precision in precisions:
            add(_start_nmt(context, preset.model, precision, folder))
        _write_eole_corpus(first_run, folder)
        for precision in precisions:
            add(_start_eole(context, preset.model, precision, folder))
        for precision in precisions:
            add(_start_matmul_loop(context.settings.device, precision, folder))
        speeds = measure_speeds(processes, context.settings.turns)

    eole_speed = max(speeds[f"eole-{precision}"] for precision in precisions)
    operations = operations_per_target_token(preset.model, first_run)
    print(f"  {model}: {operations / 1e6:.1f} million operations per target token")
    for precision in precisions:
        limit = speeds[f"limit-{precision}"]
        for name in (f"nmt-{precision}", f"eole-{precision}"):
            speed = speeds[name]
            print(
                f"    {name:10} {speed:7,.0f} target tokens/s  {speed / eole_speed:5.2f} x the faster Eole  "
                f"{speed * operations / limit:4.0%} of the limit, {limit / 1e9:,.0f} GFLOPS",
                flush=True,
            )


def _start_matmul_loop(device: str, precision: str, folder: Path) -> TimedProcess:
    log = folder / f"limit-{precision}.log"

    def read_operation_counts() -> list[float]:
        return [float(line) for line in re.findall(r"^\d+\n", log.read_text(), re.MULTILINE)]

    command = [sys.executable, str(Path(__file__).with_name("matmul_loop.py")), device, precision]
    return TimedProcess(log.stem, command, log, read_operation_counts)


def _start_nmt(context: Context, shape: ModelSettings, precision: str, folder: Path) -> TimedProcess:
    run = folder / f"nmt-{precision}"
    settings = {
        "model": shape.name,
        "data": "multi30k_tok",
        "data.dir": context.corpus_folder("multi30k"),
        "out": run,
        "device": context.settings.device,
        "precision": precision,
        "subwords.vocab_size": VOCABULARY_SIZE,
        "subwords.dropout": 0,
        "model.dropout": DROPOUT,
        # Eole has nothing like the teaching by the word aligner, so both do the same work only without it.
        **dict.fromkeys(("model.lexical_share", "train.guided_alignment", "train.start_from_counts"), 0),
        "train.copy_examples": 0,
        "train.batch_tokens": BATCH_TOKENS[context.settings.device],
        "train.log_every": _steps_per_report(context.settings.device, shape.name),
        "train.max_steps": 10**6,
        "train.valid_every": 10**6,
        "train.save_minutes": 10**6,
    }

    def read_token_counts() -> list[float]:
        log = run / "metrics.jsonl"
        if not log.exists():
            return []
        complete_lines = log.read_text().split("\n")[:-1]
        return [json.loads(line)["tokens"] for line in complete_lines]

    command = [*NMT, "train", *(f"{key}={value}" for key, value in settings.items())]
    return TimedProcess(run.name, command, run.with_suffix(".log"), read_token_counts)


def _steps_per_report(device: str, model: str) -> int:
    # A report waits for the GPU to finish its work, so frequent reports would slow it down.
    return 20 if device == "cuda" else CPU_STEPS_PER_REPORT[model]


def _write_eole_corpus(run: Path, folder: Path) -> None:
    """Write the training text as the subword ids of nmt's run, so that Eole spends no time on segmentation."""
    from nmt.neural.tokenizers.sentence_pieces import SentencePieces

    subwords = SentencePieces((run / "encoded" / "joint.spm").read_bytes())
    for name, side in zip(("source", "target"), PreparedCorpus(run / "data").sides("train"), strict=True):
        lines = [" ".join(map(str, ids)) + "\n" for ids in subwords.encode(side)]
        (folder / name).write_text("".join(lines))
    # The first four ids are special tokens, and Eole adds its own.
    (folder / "vocabulary").write_text("".join(f"{token}\t1\n" for token in range(4, len(subwords))))


def _eole_model_config(shape: ModelSettings) -> dict[str, Any]:
    shared = {"share_embeddings": True, "share_decoder_embeddings": True, "hidden_size": shape.width}
    if shape.architecture == "rnn":
        # Eole's encoder is smaller than nmt's, because its two directions get half of the width each.
        return shared | {
            "architecture": "rnn",
            "layers": shape.encoder_layers,
            "embeddings": {"word_vec_size": shape.width},
            "encoder": {"encoder_type": "brnn", "rnn_type": "LSTM"},
            "decoder": {"decoder_type": "rnn", "rnn_type": "LSTM", "global_attention": "general"},
        }
    return shared | {
        "architecture": "transformer",
        "layers": shape.encoder_layers,
        "heads": shape.heads,
        "transformer_ff": shape.feed_forward,
        "embeddings": {"word_vec_size": shape.width, "position_encoding_type": "SinusoidalInterleaved"},
    }


def _start_eole(context: Context, shape: ModelSettings, precision: str, folder: Path) -> TimedProcess:
    log = folder / f"eole-{precision}.log"
    steps = _steps_per_report(context.settings.device, shape.name)
    config = {
        "data": {"corpus": {"path_src": "source", "path_tgt": "target"}},
        "src_vocab": "vocabulary",
        "share_vocab": True,
        "report_every": steps,
        "seed": 1,
        "model": _eole_model_config(shape),
        "training": {
            "model_path": log.stem,
            "compute_dtype": precision,
            "gpu_ranks": [0] if context.settings.device == "cuda" else [],
            "batch_type": "tokens",
            "batch_size": BATCH_TOKENS[context.settings.device],
            "bucket_size": 29000,
            "normalization": "tokens",
            "num_workers": 0,
            "optim": "adamw",
            "learning_rate": 1e-3,
            "max_grad_norm": 1,
            "label_smoothing": 0.1,
            "dropout": [DROPOUT],
            "attention_dropout": [0.0],
            "self_attn_backend": "pytorch",
            "param_init_method": "xavier_uniform",
        },
    }
    log.with_suffix(".yaml").write_text(json.dumps(config))

    def read_token_counts() -> list[float]:
        # A report gives the mean size of its batches as "bsz: SOURCE TOKENS/TARGET TOKENS/SENTENCES".
        means = re.findall(r"bsz: *\d+/ *(\d+)/", log.read_text())
        return list(accumulate(steps * float(mean) for mean in means))

    command = [context.peer_program("eole"), "train", "-config", f"{log.stem}.yaml"]
    return TimedProcess(log.stem, command, log, read_token_counts)
