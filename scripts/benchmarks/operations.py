"""Counts the arithmetic of training, so that its speed can be compared with the machine's limit."""

from pathlib import Path

from nmt.neural.settings import ModelSettings
from nmt.translation.model_info import ModelInfo


def operations_per_target_token(shape: ModelSettings, run: Path) -> float:
    """Count the floating-point operations of training in products with weight matrices, leaving out padding.

    For each input vector, a weight costs 2 operations in the forward pass and 4 in the backward pass. The whole output
    layer counts, also where a preset samples the vocabulary and so does less.
    """
    from nmt.neural.model_spec import ModelSpec
    from nmt.neural.training.encoded import open_encoded

    vocabularies, pairs, *_ = open_encoded(run / "encoded")
    sentences = len(pairs.source.lengths)
    model = ModelSpec(ModelInfo("en", "de", "none", 0), shape, vocabularies, 1.0).build()

    def input_vectors(parameter_name: str) -> int:
        if "bridge" in parameter_name:
            return sentences
        reads_source = parameter_name.startswith("encoder") or ".key_value." in parameter_name
        side = pairs.source if reads_source else pairs.target
        return len(side.ids) + sentences  # Each sentence also has an end token.

    operations = 0
    for name, parameter in model.named_parameters():
        if parameter.ndim == 2:
            operations += 6 * parameter.numel() * input_vectors(name)
    return operations / pairs.target_tokens
