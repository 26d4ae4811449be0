"""Loads pretrained models, and saves fine-tuned ones.

A fine-tuned model has the published configuration and tokeniser, the weights that training left alone, and those that
it changed. Only the last differ between the checkpoints of a run, so the other files are hard links where possible.
"""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import safetensors.torch
from torch import Tensor

from nmt.base.atomic import atomic_write
from nmt.base.cache import CHECKSUM_FILE, check_files, file_checksum, link_or_copy
from nmt.base.errors import UserError, damaged_file_error
from nmt.base.huggingface import ModelFiles, import_library, open_network, open_part, quietly
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.neural.device import Compute
from nmt.neural.folder_layout import WEIGHTS
from nmt.neural.store import mean_weights
from nmt.neural.tensor_files import load_tensors, save_tensors
from nmt.pretrained.folders import DESCRIPTION, FORMAT_VERSION, FROZEN_WEIGHTS, referred_files
from nmt.pretrained.lora import Adapters
from nmt.pretrained.model import PretrainedModel
from nmt.pretrained.settings import PRETRAINED_KIND
from nmt.pretrained.spec import PretrainedSpec, load_spec
from nmt.pretrained.translator import PretrainedTranslator
from nmt.translation.directions import direction_of
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings


def load_model(folder: Path, settings: DecodingSettings) -> PretrainedTranslator:
    """Open a reference or a fine-tuned model on the device that `settings` choose."""
    compute = Compute.choose(settings.device, settings.precision, settings.threads)
    spec = load_spec(folder)
    network = load_network(folder, spec).requires_grad_(False).to(compute.device)
    return PretrainedTranslator(spec, PretrainedModel(network, spec.prompt), compute)


def load_network(folder: Path, spec: PretrainedSpec) -> Any:
    """Return the network on the CPU, with any adapters merged into it."""
    name = spec.prompts.name
    if files := referred_files(folder):
        return open_network("AutoModelForSeq2SeqLM", files.folder, name)

    adapters = read_manifest(folder / MODEL_MANIFEST).get("adapters")
    trained, _ = load_tensors(folder / WEIGHTS)
    weights = safetensors.torch.load_file(folder / FROZEN_WEIGHTS) | ({} if adapters else trained)
    config = spec.prompts.config
    class_name = import_library().MODEL_FOR_SEQ_TO_SEQ_CAUSAL_LM_MAPPING[type(config)].__name__
    network = open_network(class_name, None, name, config=config, state_dict=weights)
    if (folder / DESCRIPTION / "generation_config.json").exists():
        network.generation_config = open_part("GenerationConfig", folder / DESCRIPTION, name)
    if adapters:
        adapted = Adapters(**adapters).add_to(network)
        if network.load_state_dict(trained, strict=False).unexpected_keys:
            raise damaged_file_error(folder / WEIGHTS)
        network = adapted.merge_and_unload()
    return network


def copy_description(folder: Path, out: Path) -> None:
    """Copy the configuration and the tokeniser of the model in `folder` into the new model folder `out`."""
    files = referred_files(folder) or ModelFiles("", "", folder / DESCRIPTION)
    (out / DESCRIPTION).mkdir()
    for file in files.description_files():
        shutil.copyfile(file, out / DESCRIPTION / file.name)


def save_frozen_weights(network: Any, out: Path) -> None:
    """Write the weights that are not being trained. Of tied weights, only the first is written."""
    seen = {parameter.data_ptr() for parameter in network.parameters() if parameter.requires_grad}
    frozen = {}
    for name, tensor in network.state_dict().items():
        if tensor.data_ptr() not in seen:
            frozen[name] = tensor.contiguous()
            seen.add(tensor.data_ptr())
    safetensors.torch.save_file(frozen, out / FROZEN_WEIGHTS)


def checksums_in(folder: Path) -> dict[str, str | None]:
    files = sorted(file for file in folder.rglob("*") if file.is_file() and file.name != CHECKSUM_FILE)
    return {file.relative_to(folder).as_posix(): file_checksum(file) for file in files}


@dataclass(frozen=True)
class FineTunedStore:
    """Saves the models of one run. The folder `shared` has the files that they all have."""

    shared: Path
    info: ModelInfo
    adapters: Adapters | None

    @cached_property
    def _manifest(self) -> dict[str, Any]:
        adapters = self.adapters and self.adapters._asdict()
        files = checksums_in(self.shared)
        return {"kind": PRETRAINED_KIND, "info": asdict(self.info), "adapters": adapters, "files": files}

    def save(self, folder: Path, weights: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
        _save(folder, self.shared, self._manifest, weights, notes)

    def repair_models(self, run: Path) -> None:
        """Give the run's models the shared files again. These are hard links, so damage to one is damage to all."""
        for manifest in [*run.glob(f"best/{MODEL_MANIFEST}"), *run.glob(f"*/[!.]*/{MODEL_MANIFEST}")]:
            with suppress(UserError, KeyError):
                if read_manifest(manifest)["files"] == self._manifest["files"]:
                    _link_shared_files(manifest.parent, self.shared, self._manifest)

    def load_weights(self, folder: Path) -> dict[str, Tensor]:
        try:
            check_files(folder, read_manifest(folder / MODEL_MANIFEST)["files"])
        except (KeyError, FileNotFoundError) as error:
            raise damaged_file_error(folder / MODEL_MANIFEST) from error
        return load_tensors(folder / WEIGHTS)[0]


def save_average(checkpoints: Sequence[Path], folder: Path) -> None:
    """Store the mean of checkpoints of one run as a model in `folder`."""
    manifest = read_manifest(checkpoints[0] / MODEL_MANIFEST)
    notes = {"average_of": [checkpoint.name for checkpoint in checkpoints]}
    with atomic_write(folder) as temporary:
        _save(temporary, checkpoints[0], manifest, mean_weights(checkpoints), notes)


def _save(
    folder: Path, shared: Path, manifest: Mapping[str, Any], weights: Mapping[str, Tensor], notes: Mapping[str, Any]
) -> None:
    _link_shared_files(folder, shared, manifest)
    save_tensors(folder / WEIGHTS, weights, notes)
    write_manifest(folder / MODEL_MANIFEST, manifest, FORMAT_VERSION)


def _link_shared_files(folder: Path, shared: Path, manifest: Mapping[str, Any]) -> None:
    for name, checksum in manifest["files"].items():
        if file_checksum(folder / name) != checksum:
            with atomic_write(folder / name) as temporary:
                link_or_copy(str(shared / name), str(temporary))


def export_huggingface(folder: Path, out: Path) -> PretrainedSpec:
    """Write the model in `folder` to the empty folder `out`, and return its description."""
    spec = load_spec(folder)
    network = load_network(folder, spec)
    if not spec.info.target_choices:
        spec.prompts.record(direction_of(spec.info), network)
    with quietly():
        network.save_pretrained(out)
        spec.prompts.tokenizer.save_pretrained(out)
    return spec
