"""Writes a pretrained or fine-tuned model as a folder that plain `transformers` loads."""

from pathlib import Path

from nmt.base.huggingface import quietly
from nmt.pretrained.spec import PretrainedSpec, load_spec
from nmt.pretrained.store import load_network
from nmt.translation.directions import direction_of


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
