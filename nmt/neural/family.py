"""The families of neural models: those that PyTorch runs, and their exports that CTranslate2 runs.

Importing this module does not import torch.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.processes import launcher_rank
from nmt.base.settings import Choices, build_settings, merge
from nmt.base.threads import available_cores
from nmt.base.unused import Unused
from nmt.neural import architectures
from nmt.neural.folder_layout import (
    CTRANSLATE2_KIND,
    JOINT_VOCABULARY,
    MASK_PREDICT_KIND,
    NEURAL_KIND,
    TRAINING_STATE,
    WEIGHTS,
)
from nmt.neural.search.searches import CTRANSLATE2_SEARCHES, MASK_PREDICT_SEARCHES, NEURAL_SEARCHES
from nmt.neural.settings import NeuralSettings
from nmt.neural.sizes import Machine, larger_size
from nmt.translation.family import (
    Cost,
    Exporter,
    ExportPrecision,
    Family,
    Result,
    Settings,
    TrainableFamily,
    WordAligner,
)
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus
    from nmt.neural.training.job import Job


class NetworkFamily(TrainableFamily[Settings]):
    """A family of networks that `Trainer` trains, in one process or in several."""

    decoding_settings = ("device", "precision", "threads")
    scores_pairs = True
    training_only_files = (TRAINING_STATE,)

    def unused_settings(self, settings: Settings) -> Unused:
        return {} if launcher_rank() is None else {"devices": "under torchrun, which sets the number of processes"}

    def check_machine(self, settings: Any) -> None:
        from nmt.neural.device import choose_device
        from nmt.neural.objectives.added_losses import load_loss
        from nmt.neural.training.distributed import check_devices

        check_devices(choose_device(settings.device), settings.devices, under_launcher=launcher_rank() is not None)
        for name in settings.train.losses:
            load_loss(name)

    @abstractmethod
    def job(self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> "Job[Any]":
        """Return the training of the prepared run folder."""

    def train(self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> dict[str, float]:
        from nmt.neural.training.train import train_network

        return train_network(self.job(settings, corpus, info, folder))

    def estimate(self, settings: Settings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> Cost:
        from nmt.neural.training.train import estimate_network

        return estimate_network(self.job(settings, corpus, info, folder))

    def run_under_launcher(self, main_process: Callable[[], Result]) -> Result:
        from nmt.neural.training.workers import run_under_launcher

        return run_under_launcher(main_process)


class NeuralFamily(NetworkFamily[NeuralSettings]):
    kind = NEURAL_KIND
    description = NEURAL_SEARCHES.model_description
    searches = NEURAL_SEARCHES

    architectures: tuple[str, ...] = ("transformer", "rnn")
    is_multilingual = True
    changeable_on_resume = (
        *("device", "devices", "precision", "compile", "threads", "init", "subwords.model", "teacher"),
        *("train.log_every", "train.save_minutes", "train.keep_checkpoints"),
    )
    inherited_from_init: tuple[str, ...] = (
        *("optim.name", "optim.lr", "optim.weight_decay", "optim.clip_norm", "optim.betas", "optim.eps"),
        *("optim.muon_steps", "optim.muon_scale", "optim.muon_cpu_block"),
        *("subwords.dropout", "subwords.vocab_scale", "train.batch_scale", "train.sampled_vocab"),
        *("train.guided_alignment", "train.copy_examples", "train.best_by"),
    )

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.neural.store import load_model

        return load_model(folder, settings)

    def ensemble_loader(self) -> Callable[[Sequence[Path], DecodingSettings], Translator] | None:
        from nmt.neural.store import load_ensemble

        return load_ensemble

    def exporters(self) -> Mapping[str, Exporter]:
        return {"ctranslate2": Exporter(_export_ctranslate2, "Transformers", "transformer", uses_precision=True)}

    def build_settings(self, values: Mapping[str, Any]) -> NeuralSettings:
        model = architectures.build_model_settings(values.get("model", {}))
        return build_settings(NeuralSettings, {**values, "model": model})

    def unused_settings(self, settings: NeuralSettings) -> Unused:
        unused = super().unused_settings(settings)
        if settings.compile and not architectures.model_class(settings.model.architecture).can_compile():
            unused["compile"] = f"on model={settings.model.name}, which has no layers to compile"
        if (
            settings.train.sampled_vocab
            and architectures.model_class(settings.model.architecture).has_own_output_layer()
        ):
            unused["train.sampled_vocab"] = f"on model={settings.model.name}, which has an output layer of its own"
        if settings.train.sampled_vocab and _asks_for_cuda(settings.device):
            unused["train.sampled_vocab"] = "on a CUDA device, which always scores the whole vocabulary"
        is_joint = (
            any(Path(settings.init).glob(f"{JOINT_VOCABULARY}.*")) if settings.init else settings.subwords.is_joint
        )
        if not is_joint:
            unused["train.copy_examples"] = "with a vocabulary for each language"
        rates = (value for name, value in asdict(settings.model).items() if name.endswith("dropout"))
        if all(rate == 0 for rate in rates):
            unused["train.rdrop"] = "with model.dropout=0, since both passes are then the same"
        return unused

    def foreign_settings(self, settings: NeuralSettings) -> list[str]:
        return list(settings.unused())

    def choose_size(self, settings: NeuralSettings, corpus: "PreparedCorpus") -> dict[str, Any]:
        from nmt.neural.device import choose_device, fastest_precision

        if settings.init:
            return {}
        device = choose_device(settings.device)
        threads = min(available_cores(), (settings.threads or available_cores()) * settings.devices)
        has_bf16 = settings.precision in ("auto", "bf16") and fastest_precision(device) == "bf16"
        machine = Machine(device.type, threads, has_bf16)
        return larger_size(settings.model.name, corpus.characters, machine, settings.train)

    def input_files(self, settings: NeuralSettings) -> dict[str, list[str]]:
        if settings.init:
            return {"init": [str(Path(settings.init) / WEIGHTS)]}
        return {"subwords.model": [str(Path(file).expanduser()) for file in settings.subwords.model]}

    def prepare(
        self,
        settings: NeuralSettings,
        corpus: "PreparedCorpus",
        info: ModelInfo,
        folder: Path,
        align_words: WordAligner,
    ) -> Choices:
        from nmt.neural.training.preparation import prepare

        return prepare(settings, corpus, info, folder, align_words)

    def job(self, settings: NeuralSettings, corpus: "PreparedCorpus", info: ModelInfo, folder: Path) -> "Job[Any]":
        from nmt.neural.training.neural_job import NeuralJob

        return NeuralJob(settings, info, folder.resolve(), corpus.folder.resolve())

    def average(self, checkpoints: Sequence[Path], folder: Path) -> None:
        from nmt.neural.store import save_average

        save_average(checkpoints, folder)

    def plugins(self) -> list[str]:
        return architectures.plugin_names()

    def plugin_preset(self, name: str) -> dict[str, Any]:
        defaults = architectures.model_class(name).training_defaults
        return merge(defaults, {"model": {"name": name, "architecture": name}})


class MaskPredictFamily(NeuralFamily):
    """It is trained and stored as any neural model is, but it has a search of its own."""

    kind = MASK_PREDICT_KIND
    description = MASK_PREDICT_SEARCHES.model_description
    searches = MASK_PREDICT_SEARCHES
    scores_pairs = False
    architectures = (MASK_PREDICT_KIND,)
    starts_from = ("transformer",)
    # A model that is told the length needs one way to split each text.
    inherited_from_init = tuple(name for name in NeuralFamily.inherited_from_init if name != "subwords.dropout")

    def ensemble_loader(self) -> None:
        return None

    def exporters(self) -> Mapping[str, Exporter]:
        return {}

    def build_settings(self, values: Mapping[str, Any]) -> NeuralSettings:
        return super().build_settings(merge({"model": {"name": self.kind, "architecture": self.kind}}, values))

    def plugins(self) -> list[str]:
        return []


class CTranslate2Family(Family):
    kind = CTRANSLATE2_KIND
    description = CTRANSLATE2_SEARCHES.model_description
    searches = CTRANSLATE2_SEARCHES
    decoding_settings = ("device", "threads")  # Its precision is fixed when it is exported.
    scores_pairs = True

    def load(self, folder: Path, settings: DecodingSettings, parts: Sequence[Translator]) -> Translator:
        from nmt.neural.ctranslate2.translator import load_exported

        return load_exported(folder, settings)


def _asks_for_cuda(device: str) -> bool:
    """Unlike choosing the device, this does not start CUDA in the process that only checks the settings."""
    import torch

    return device.startswith("cuda") or (device == "auto" and torch.cuda.device_count() > 0)


def _export_ctranslate2(folder: Path, out: Path, precision: ExportPrecision) -> None:
    from nmt.neural.ctranslate2.export import export_ctranslate2

    export_ctranslate2(folder, out, precision)
