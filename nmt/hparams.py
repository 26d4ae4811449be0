"""Puts a finished run into TensorBoard's HParams tab."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nmt.base.settings import spell


def write_hparams(run: Path, settings: Mapping[str, Any], result: Mapping[str, float]) -> None:
    """By TensorBoard's own writer, as a phrase-based run does not import torch."""
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.plugins.hparams.summary_v2 import hparams_pb
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    values = {key: value if isinstance(value, int | float) else spell(value) for key, value in settings.items()}
    scores = [Summary.Value(tag=f"result/{key}", simple_value=result[key]) for key in ("valid_bleu", "seconds")]
    writer = EventFileWriter(str(run / "tensorboard"), filename_suffix=".hparams")
    for summary in (hparams_pb(values, trial_id=run.resolve().name), Summary(value=scores)):
        writer.add_event(Event(wall_time=time.time(), summary=summary))
    writer.close()
