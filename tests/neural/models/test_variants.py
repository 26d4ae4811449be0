"""The settings by which a Transformer differs from the default."""

import pytest
import torch
from torch import nn

import nmt
from nmt.base.settings import build_settings
from nmt.neural.models.positions import sinusoidal_positions
from nmt.neural.search.cpu_transformer import CpuTransformer, fastest_decoder
from nmt.neural.tokens import BOS, PAD, pad_lists
from nmt.runs.presets import read_preset
from tests.support import toy_settings

SOURCE = torch.from_numpy(pad_lists([[4, 5, 6, 7, 8], [9], [10, 11, 12]]))
TARGET = torch.from_numpy(pad_lists([[7, 8, 9], [10, 11, 12], [13, 14, 15]]))
IWSLT = read_preset("model", "transformer_iwslt")["model"]


def transformer(source_vocab=None, target_vocab=32, **values):
    torch.manual_seed(0)
    small = {"width": 32, "heads": 2, "feed_forward": 32, "encoder_layers": 2, "decoder_layers": 2}
    return nmt.Transformer(build_settings(nmt.ModelSettings, small | values), source_vocab, target_vocab).eval()


def as_torch_layer(ours, settings):
    """Return PyTorch's own layer with the weights of ours."""
    cross = getattr(ours, "cross_attention", None)
    layer = (nn.TransformerDecoderLayer if cross else nn.TransformerEncoderLayer)(
        *(settings.width, settings.heads, settings.feed_forward, 0.0, settings.activation),
        batch_first=True,
        norm_first=settings.norm == "pre",
    )
    modules = {"linear1": ours.feed_forward.up, "linear2": ours.feed_forward.down}
    blocks = filter(None, [ours.attention, cross, ours.feed_forward])
    modules |= {f"norm{number}": block.norm for number, block in enumerate(blocks, 1)}
    modules |= {"self_attn.out_proj": ours.attention.output}
    modules |= {"multihead_attn.out_proj": cross.output} if cross else {}
    weights = {}
    for kind in ("weight", "bias"):
        weights |= {f"{name}.{kind}": getattr(module, kind) for name, module in modules.items()}
        weights[f"self_attn.in_proj_{kind}"] = getattr(ours.attention.query_key_value, kind)
        if cross:
            parts = [getattr(cross.query, kind), getattr(cross.key_value, kind)]
            weights[f"multihead_attn.in_proj_{kind}"] = torch.cat(parts)
    layer.load_state_dict(weights)
    return layer


@pytest.mark.parametrize("values", [IWSLT, {"bias": True, "activation": "gelu", "tie_embeddings": "none"}])
def test_the_logits_are_those_of_pytorchs_layers_with_the_same_weights(values):
    model = transformer(**values)
    settings = model.settings
    with torch.no_grad():
        for weight in model.parameters():
            if weight.ndim == 1:  # Norms and biases start at values that would hide a mix-up.
                weight.add_(0.2 * torch.randn_like(weight))

    def embedded(table, ids):
        return table.weight[ids] * settings.width**0.5 + sinusoidal_positions(0, ids.shape[1], settings.width, "cpu")

    encoded = embedded(model.source_embedding, SOURCE)
    for layer in model.encoder:
        encoded = as_torch_layer(layer, settings)(encoded, src_key_padding_mask=SOURCE == PAD)
    encoded = model.encoder_norm(encoded)
    x = embedded(model.target_embedding, torch.cat([torch.full((3, 1), BOS), TARGET[:, :-1]], dim=1))
    causal = nn.Transformer.generate_square_subsequent_mask(x.shape[1])
    for layer in model.decoder:
        x = as_torch_layer(layer, settings)(x, encoded, causal, memory_key_padding_mask=SOURCE == PAD)
    output = model.output_embedding or model.target_embedding

    close = {"atol": 1e-4, "rtol": 1e-4}
    torch.testing.assert_close(model.encoder_states(SOURCE), encoded, **close)
    torch.testing.assert_close(model.logits(SOURCE, TARGET), model.decoder_norm(x) @ output.weight.T, **close)


def test_the_iwslt_preset_has_the_parameters_of_pytorchs_model_without_its_last_norms():
    with torch.device("meta"):
        ours = nmt.Transformer(build_settings(nmt.ModelSettings, IWSLT), 8848, 6632)
        theirs = nn.Transformer(512, 4, 6, 6, 1024, batch_first=True)
    counts = [sum(weight.numel() for weight in model.parameters()) for model in (ours, theirs)]
    assert counts[0] == counts[1] - 2 * 2 * 512 + (8848 + 6632) * 512


def test_fairseqs_first_weights_are_those_of_pytorchs_attention_with_a_xavier_output():
    ours = transformer(width=256, weight_init="fairseq", bias=True).decoder[0]
    expected = nn.MultiheadAttention(256, 4).in_proj_weight.std().item()
    for layer in (ours.attention.query_key_value, ours.cross_attention.query, ours.cross_attention.key_value):
        assert layer.weight.std().item() == pytest.approx(expected, rel=0.02)
    assert ours.attention.output.weight.std().item() == pytest.approx(256**-0.5, rel=0.02)


def test_swiglu_gates_by_the_formula():
    block = transformer(activation="swiglu").encoder[0].feed_forward
    x = torch.randn(2, 3, 32)
    gate = x @ block.gate.weight.T
    torch.testing.assert_close(block(x), (gate * gate.sigmoid() * (x @ block.up.weight.T)) @ block.down.weight.T)


@pytest.mark.parametrize(
    ("tied", "source_vocab", "tables"),
    [("all", None, 1), ("output", None, 2), ("none", None, 3), ("all", 20, 2), ("output", 20, 2), ("none", 20, 3)],
)
def test_each_untied_table_is_trained(tied, source_vocab, tables):
    model = transformer(source_vocab, tie_embeddings=tied, lexical_share=0.5)
    model.logits(SOURCE, TARGET).square().sum().backward()
    assert [table.weight.grad.any() for table in model.embedding_tables()] == [True] * tables


@pytest.mark.parametrize("name", ["attention_dropout", "activation_dropout"])
def test_a_dropout_inside_the_blocks_acts_in_every_block_and_only_in_training(name):
    plain, model = transformer(), transformer(**{name: 0.5})
    torch.testing.assert_close(model.logits(SOURCE, TARGET), plain.logits(SOURCE, TARGET))
    for block in (module for module in model.modules() if isinstance(module, nmt.Block)):
        block.train()
        is_same = torch.equal(model.logits(SOURCE, TARGET), model.logits(SOURCE, TARGET))
        assert is_same != hasattr(block, name)
        block.eval()


@pytest.mark.parametrize(
    ("values", "has_kernels"),
    [
        ({"tie_embeddings": "none"}, True),
        ({"activation": "swiglu"}, True),
        ({"norm": "post"}, False),
        ({"activation": "gelu"}, False),
    ],
)
def test_the_kernels_of_search_serve_only_the_variants_that_they_compute(caplog, values, has_kernels):
    with torch.inference_mode():
        assert isinstance(fastest_decoder(transformer(**values), SOURCE), CpuTransformer) == has_kernels
    assert "its own code" not in caplog.text


@pytest.mark.parametrize(
    "model",
    [
        {"norm": "post", "rotary": False, "bias": True, "activation": "gelu", "tie_embeddings": "output"},
        {"bias": True, "activation": "swiglu", "tie_embeddings": "none"},
    ],
)
def test_a_variant_exports_with_its_probabilities(tmp_path, model):
    run = nmt.train(**toy_settings(tmp_path, model=model)).path
    exported = nmt.export(run, format="ctranslate2", precision="fp32", out=tmp_path / "ct2")
    pair = ["ant bee cat dog"], ["dog bee ant"]
    [expected], [found] = (nmt.load(folder).score_pairs(*pair) for folder in (run, exported))
    assert found.log_prob == pytest.approx(expected.log_prob, abs=1e-3)


def test_post_norm_with_rotary_positions_is_not_exported(tmp_path):
    run = nmt.train(**toy_settings(tmp_path, model={"norm": "post"})).path
    with pytest.raises(nmt.UserError, match=r"train with model\.rotary=false"):
        nmt.export(run, format="ctranslate2", out=tmp_path / "ct2")
    assert not (tmp_path / "ct2").exists()


def test_fine_tuning_keeps_the_shape_and_takes_a_new_rate_of_dropout(tmp_path, caplog):
    model = {"activation": "gelu", "attention_dropout": 0.1, "activation_dropout": 0.1}
    settings = toy_settings(tmp_path, model=model, optim={"betas": [0.5, 0.6]})
    changes = {"init": nmt.train(**settings).path, "out": tmp_path / "tuned", "optim": {}}
    tuned = nmt.train(**settings | changes | {"model": {"attention_dropout": 0.3}}).path
    shape = nmt.load(tuned).model.settings
    assert (shape.activation, shape.attention_dropout, shape.activation_dropout) == ("gelu", 0.3, 0.1)
    assert "no effect" not in caplog.text


@pytest.mark.parametrize("name", ["trained", "trained_rnn", "pretrained"])
def test_a_loaded_model_gives_its_ids_states_and_logits(request, name):
    folder = request.getfixturevalue("tiny_pretrained")("t5") if name == "pretrained" else request.getfixturevalue(name)
    translator = nmt.load(folder, src_lang="en", tgt_lang="de")
    sources, targets = ["The man sees the book.", "A dog."], ["Der Mann sieht das Buch.", "Ein Hund."]
    source, target = translator.source_ids(sources), translator.target_ids(targets)
    assert isinstance(translator.model, nn.Module)
    assert "".join(translator.source_pieces[i] for i in source[0, :-1]).replace("▁", " ").strip() == sources[0]
    assert translator.model.encoder_states(source).shape[:2] == source.shape
    log_probs = translator.model.logits(source, target).log_softmax(2).gather(2, target.unsqueeze(2)).squeeze(2)
    expected = [score.log_prob for score in translator.score_pairs(sources, targets)]
    assert log_probs.where(target != nmt.PAD, 0).sum(1).tolist() == pytest.approx(expected, abs=0.05)
