"""The entry point of neural training: it encodes a prepared corpus, starts the workers, and trains in all processes."""

from dataclasses import replace
from pathlib import Path

from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute
from nmt.neural.folder_layout import ENCODED
from nmt.neural.guidance.links import build_links
from nmt.neural.settings import NeuralSettings
from nmt.neural.store import load_spec
from nmt.neural.training import recipe
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.encoded import encode_corpus
from nmt.neural.training.job import Job, train_on_devices
from nmt.neural.training.parts import build_and_train
from nmt.translation.family import WordAligner
from nmt.translation.model_info import ModelInfo


def train_neural(
    settings: NeuralSettings,
    corpus: PreparedCorpus,
    info: ModelInfo,
    folder: Path,
    align_words: WordAligner,
    context: DistributedContext | None = None,
) -> dict[str, float]:
    """Train or resume in the run folder, and return the figures of the finished run.

    Call this in the main process only. `context` is as for `train_on_devices`.
    """
    device = Compute.choose(settings.device, settings.precision, settings.threads).device
    init_spec = load_spec(Path(settings.init)) if settings.init else None
    encoded = encode_corpus(corpus, settings.subwords, settings.train.max_length, folder / ENCODED, init_spec)
    if settings.needs_links():
        build_links(encoded.directions(), encoded.vocabularies, align_words, folder / ENCODED, folder / "links")

    processes = context.world_size if context else settings.devices
    gpus = 0 if device.type == "cpu" else processes
    batch_tokens = recipe.batch_tokens(encoded.train.target_tokens, settings.train.batch_scale, gpus)
    job = Job(
        build_and_train, settings, info, folder.resolve(), corpus.folder.resolve(), batch_tokens, settings.threads
    )
    job = replace(job, began_on_gpu=device.type == "cuda")
    return train_on_devices(job, settings.devices, settings.train.batch_tokens, context)
