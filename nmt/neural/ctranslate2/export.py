"""Writes a Transformer in CTranslate2's format, by copying its weights into that library's model specification."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nmt.base.cache import file_checksum
from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST, write_manifest
from nmt.neural.ctranslate2.library import MAX_POSITIONS, import_ctranslate2
from nmt.neural.folder_layout import CTRANSLATE2_KIND
from nmt.neural.models.positions import sinusoidal_positions
from nmt.neural.models.rotary import ROTARY_BASE
from nmt.neural.models.transformer import Transformer
from nmt.neural.store import format_version, load_model, save_spec
from nmt.translation.family import ExportPrecision
from nmt.translation.settings import DecodingSettings


def export_ctranslate2(folder: Path, out: Path, precision: ExportPrecision) -> None:
    """Write the model in `folder` to the empty folder `out`."""
    translator = load_model(folder, DecodingSettings("cpu"))
    model = translator.model
    if type(model) is not Transformer:
        architecture = translator.spec.settings.architecture
        what = "an RNN" if architecture == "rnn" else f"of the architecture {architecture}"
        raise UserError(f"CTranslate2 runs Transformers, and {folder} is {what}; train one with model=transformer")
    if translator.info.directions:
        raise UserError(f"{folder} is multilingual, which cannot be exported; train a student with teacher={folder}")
    settings = model.settings
    if model.is_rotary and settings.norm == "post":
        raise UserError(
            f"CTranslate2 cannot run {folder}, which has both model.norm=post and rotary positions; "
            "train with model.rotary=false"
        )

    encoder_layers = _exported_layers(model.encoder, model.is_rotary)
    decoder_layers = _exported_layers(model.decoder, model.is_rotary)
    layers = (len(encoder_layers), len(decoder_layers))
    specs = import_ctranslate2().specs
    aligning_layer = [layer.cross_attention for layer in decoder_layers].index(model.alignment_attention())
    activations = specs.common_spec.Activation
    exported = specs.TransformerSpec.from_config(
        layers,
        model.heads,
        pre_norm=settings.norm == "pre",
        activation={"relu": activations.RELU, "gelu": activations.GELU, "swiglu": activations.SWISH}[
            settings.activation
        ],
        ffn_glu=settings.activation == "swiglu",
        alignment_layer=aligning_layer,
        alignment_heads=0,  # the mean of all heads
    )
    if model.is_rotary:
        for layer in (*exported.encoder.layer[1:], *exported.decoder.layer[1:]):
            # A rotary_dim of 0 stands for all dimensions.
            layer.self_attention = specs.attention_spec.MultiHeadAttentionSpec(
                self_attention=True, rotary_dim=0, rotary_interleave=False, rotary_base=ROTARY_BASE
            )
    exported.config.add_source_eos = True
    exported.config.layer_norm_epsilon = model.alignment_attention().norm.eps
    exported.register_source_vocabulary(translator.spec.vocabularies.source.pieces)
    exported.register_target_vocabulary(translator.spec.vocabularies.target.pieces)

    exported.encoder.embeddings[0].weight = _to_array(_source_embeddings(model))
    exported.decoder.embeddings.weight = _to_array(model.target_embedding.weight)
    exported.decoder.projection.weight = _to_array(model.output_layer.weight)
    _copy_stack(exported.encoder, encoder_layers, model.encoder_norm, settings.width)
    _copy_stack(exported.decoder, decoder_layers, model.decoder_norm, settings.width)
    exported.validate()
    exported.optimize(quantization="int8" if precision == "int8" else None)
    exported.save(str(out))

    checksums = {file.name: file_checksum(file) for file in sorted(out.iterdir())}
    spec = replace(translator.spec, shortlist=None, reads_matches=False)
    manifest = save_spec(out, spec) | {"kind": CTRANSLATE2_KIND, "files": checksums}
    write_manifest(out / MODEL_MANIFEST, manifest, format_version(spec))


def _source_embeddings(model: Transformer) -> Tensor:
    """Return the source's embedding table, with any lexicon mixed into it."""
    table = (model.source_embedding or model.target_embedding).weight
    if model.lexicon is None:
        return table
    vocab, width = table.shape
    return model.embed_source(torch.arange(vocab)) / width**0.5  # CTranslate2 scales them up again.


def _exported_layers(layers: nn.ModuleList, is_rotary: bool) -> list[nn.Module]:
    """Return the layers of the encoder or the decoder, behind one that does nothing if they are rotary.

    CTranslate2 adds no sinusoidal positions if its first layer is rotary, and the model needs both.
    """
    if not is_rotary:
        return list(layers)
    idle_layer = copy.deepcopy(layers[0]).requires_grad_(False)
    for name, parameter in idle_layer.named_parameters():
        if name.endswith(("output.weight", "output.bias", "down.weight", "down.bias")):
            parameter.zero_()
    return [idle_layer, *layers]


def _to_array(tensor: Tensor) -> NDArray[Any]:
    return tensor.detach().numpy()


def _copy_stack(exported: Any, layers: Sequence[nn.Module], final_norm: nn.Module, width: int) -> None:
    """Copy the encoder or the decoder."""
    positions = sinusoidal_positions(0, MAX_POSITIONS, width, torch.device("cpu"))
    exported.position_encodings.encodings = _to_array(positions)
    if isinstance(final_norm, nn.LayerNorm):
        _copy_norm(exported, final_norm)
    for exported_layer, layer in zip(exported.layer, layers, strict=True):
        _copy_layer(exported_layer, layer)


def _copy_layer(exported: Any, layer: Any) -> None:
    _copy_norm(exported.self_attention, layer.attention.norm)
    _copy_linears(exported.self_attention.linear, [layer.attention.query_key_value, layer.attention.output])
    ffn, block = exported.ffn, layer.feed_forward
    _copy_norm(ffn, block.norm)
    if block.activation == "swiglu":
        _copy_linears([ffn.linear_0, ffn.linear_0_noact, ffn.linear_1], [block.gate, block.up, block.down])
    else:
        _copy_linears([ffn.linear_0, ffn.linear_1], [block.up, block.down])
    if cross := getattr(layer, "cross_attention", None):
        _copy_norm(exported.attention, cross.norm)
        _copy_linears(exported.attention.linear, [cross.query, cross.key_value, cross.output])


def _copy_norm(exported: Any, norm: nn.LayerNorm) -> None:
    exported.layer_norm.gamma = _to_array(norm.weight)
    exported.layer_norm.beta = _to_array(norm.bias)


def _copy_linears(exported: Sequence[Any], linears: Sequence[nn.Linear]) -> None:
    for exported_linear, linear in zip(exported, linears, strict=True):
        exported_linear.weight = _to_array(linear.weight)
        if linear.bias is not None:
            exported_linear.bias = _to_array(linear.bias)
