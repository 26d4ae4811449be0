import json
import re

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import nmt
from nmt.neural.search.beam import beam_search
from nmt.neural.tokens import pad_lists
from nmt.translation.settings import SearchSettings
from tests.pretrained.support import ENGLISH, GERMAN, KINDS, POSITIONS, ask_plainly, generate_plainly, open_plainly
from tests.support import run, write_lines

RAW = {"protect": False, "split_sentences": False}
T5_SMALL = "google-t5/t5-small"


def load(name, **options):
    return nmt.load(name, src_lang="en", tgt_lang="de", **options)


@pytest.mark.parametrize("kind", KINDS)
def test_greedy_search_writes_what_generate_writes(tiny_pretrained, kind):
    tokenizer, network = open_plainly(tiny_pretrained(kind))
    expected = [generate_plainly(kind, tokenizer, network, sentence, 8) for sentence in ENGLISH[:8]]
    assert len(set(expected)) > 1
    assert load(tiny_pretrained(kind)).translate(ENGLISH[:8], RAW | {"name": "greedy", "max_length": 8}) == expected


@pytest.mark.parametrize("kind", KINDS)
def test_a_pair_has_the_probability_that_the_network_gives_it(tiny_pretrained, kind):
    tokenizer, network = open_plainly(tiny_pretrained(kind))
    scores = load(tiny_pretrained(kind)).score_pairs(ENGLISH[:3], GERMAN[:3])
    for source, target, score in zip(ENGLISH, GERMAN, scores, strict=False):
        inputs, first = ask_plainly(kind, tokenizer, source)
        ids = [
            *tokenizer(**{"text" if kind == "m2m" else "text_target": target}, add_special_tokens=False).input_ids,
            tokenizer.eos_token_id,
        ]
        labels = torch.tensor([ids if first is None else [first, *ids]])
        log_probs = network(**inputs, labels=labels).logits.log_softmax(2).gather(2, labels[..., None])
        assert score == (pytest.approx(log_probs[0, -len(ids) :].sum().item(), rel=1e-4), len(ids))


@pytest.mark.parametrize("kind", ["marian", "nllb", "t5"])
def test_beam_search_with_the_cache_scores_as_teacher_forcing_does(tiny_pretrained, kind):
    model = load(tiny_pretrained(kind))
    source = torch.from_numpy(pad_lists(model.spec.vocabularies.source.encode(ENGLISH[:4])))
    with torch.inference_mode():
        # With these limits the sentences leave the batch one by one.
        found = beam_search(model.model, source, torch.tensor([6, 2, 9, 4]).numpy(), SearchSettings(beam_size=3), 3)
    forced = model.score_candidates(ENGLISH[:4], [[ids for ids, _ in nbest] for nbest in found])
    for nbest, log_probs in zip(found, forced, strict=True):
        assert [score * (len(ids) + 1) for ids, score in nbest] == pytest.approx(log_probs.tolist(), rel=1e-4)


@pytest.mark.parametrize("search", ["beam", "sample", "diverse", "mbr"])
def test_every_search_keeps_terms_placeholders_and_tags(tiny_pretrained, search):
    model = load(tiny_pretrained("nllb"), glossary={"lamp": "Leuchte"})
    [text] = model.translate(["The <b>man</b> sees %(name)s and the lamp."], {"name": search, "max_length": 10})
    assert [text.count(item) for item in ("<b>", "</b>", "%(name)s")] == [1, 1, 1]
    assert "Leuchte" in text


@pytest.mark.parametrize(
    ("kind", "language", "token"),
    [
        *[("nllb", "de-AT", "deu_Latn"), ("nllb", "zh", "zho_Hans"), ("nllb", "zh-TW", "zho_Hant")],
        *[("nllb", "ar", "arb_Arab"), ("nllb", "no", "nob_Latn"), ("nllb", "ace_Arab", "ace_Arab")],
        *[("nllb", "fa", "pes_Arab"), ("nllb", "tl", "tgl_Latn"), ("nllb", "ps", "pbt_Arab")],
        *[("mbart", "zh", "zh_CN"), ("mbart", "pt-BR", "pt_XX"), ("m2m", "nb", "__no__"), ("m2m", "deu", "__de__")],
    ],
)
def test_a_language_as_users_write_it_becomes_the_models_own_token(tiny_pretrained, kind, language, token):
    spec = nmt.load(tiny_pretrained(kind), src_lang="en", tgt_lang=language).spec
    assert spec.prompts.tokenizer.convert_ids_to_tokens(spec.prompt.target) == [token]


@pytest.mark.parametrize(
    ("kind", "languages", "message"),
    [
        ("t5", {}, "translates into de, fr; choose one with tgt_lang="),
        ("t5", {"tgt_lang": "ja"}, "tgt_lang=ja, but the model translates into de, fr"),
        ("marian", {"src_lang": "de"}, "src_lang=de, but the model translates from en; choose another model"),
        ("marian-multi", {"tgt_lang": "fr"}, "translates into de, nl"),
        ("nllb", {"tgt_lang": "de"}, r"translates from \d+ languages; choose one with src_lang="),
        ("nllb", {"src_lang": "en", "tgt_lang": "chr"}, "tgt_lang=chr, but .* not among them"),
        ("nllb", {"src_lang": "en", "tgt_lang": "sr-Latn"}, "tgt_lang=sr-Latn, but"),
    ],
)
def test_a_language_that_is_missing_or_that_the_model_lacks_is_named(tiny_pretrained, kind, languages, message):
    with pytest.raises(nmt.UserError, match=message):
        nmt.load(tiny_pretrained(kind), **languages)


@pytest.fixture(scope="module")
def marian(tiny_pretrained):
    return nmt.load(tiny_pretrained("marian"))


@settings(max_examples=15)
@given(st.lists(st.sampled_from(["man", "the lamp.", "xqzvj" * 40, "sees,", "The"]), min_size=1, max_size=150))
def test_a_long_line_reaches_the_model_whole_and_in_parts_that_fit(marian, words):
    seen = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(marian, "_search", lambda texts, *_: seen.extend(texts) or [[nmt.Hypothesis("", 0)]] * len(texts))
        marian.translate([" ".join(words)], RAW)
    assert "".join(seen).replace(" ", "") == "".join(words).replace(" ", "")
    assert max(map(len, marian.spec.vocabularies.source.encode(seen))) <= POSITIONS // 2


def test_nothing_is_cut_in_silence(marian, caplog):
    address = "https://example.org/" + "xq/" * 200
    assert address in marian.translate([f"The man sees {address}"], "greedy")[0]
    assert marian.candidates(["man " * 200, "man"], SearchSettings(), 1)[0][0].text == "man " * 200
    assert "copied and not translated" in caplog.text
    marian.translate([ENGLISH[0]], {"name": "greedy", "min_length": 500, "max_length": 500})
    assert re.search(r"ends at the limit of \d+ tokens", caplog.text)
    with pytest.raises(nmt.UserError, match="tokens that the model takes; split it"):
        marian.score_pairs(["The man."], ["Mann " * 200])


def test_a_special_token_in_the_text_is_only_text(tiny_pretrained):
    for kind in KINDS:
        spec = load(tiny_pretrained(kind)).spec
        [ids] = spec.vocabularies.source.encode(["a </s> b <pad> deu_Latn"])
        assert not {spec.vocabularies.source.pieces[token] for token in ids} & {"</s>", "<pad>", "deu_Latn"}


def test_the_commands_take_a_pretrained_model(tiny_pretrained, trained, tmp_path):
    name = tiny_pretrained("t5")
    options = {"cwd": tmp_path, "stdin": f"{ENGLISH[0]}\n"}
    quick = ["tgt_lang=de", "search=greedy", "search.max_length=5"]
    result = run("translate", f"checkpoint={name}", *quick, **options)
    assert (result.stdout.splitlines(), result.stderr) == (
        load(name).translate(ENGLISH[:1], {"name": "greedy", "max_length": 5}),
        "",
    )
    write_lines(tmp_path / "test.tsv", map("\t".join, zip(ENGLISH[:5], GERMAN[:5], strict=True)))
    assert run("score-pairs", f"checkpoint={name}", "tgt_lang=de", "input=test.tsv", **options).stdout.count("\n") == 5
    search = {"name": "greedy", "max_length": 5}
    assert len(nmt.evaluate(name, ENGLISH[:5], GERMAN[:5], tgt_lang="de", search=search).translations) == 5
    files = {"input": write_lines(tmp_path / "in.txt", ENGLISH[:2]), "output": tmp_path / "out.txt"}
    nmt.translate_file(name, **files, tgt_lang="de", search=search)
    assert files["output"].read_text().count("\n") == 2

    comparison = nmt.compare([trained, name], search=search, out=tmp_path / "report")
    assert comparison["t5"].pretrained == name
    assert "it may have been in that training data" in comparison.report.read_text()
    assert json.loads((tmp_path / "report/comparison.json").read_text())["systems"][1]["paths"] == [name]


def test_a_pretrained_model_back_translates_and_teaches(tiny_pretrained, tmp_path):
    from nmt.corpus.prepared import PreparedCorpus
    from tests.support import toy_settings

    name = tiny_pretrained("nllb")
    rows = write_lines(tmp_path / "part.tsv", map("\t".join, zip(ENGLISH[:40], GERMAN[:40], strict=True)))
    small = toy_settings(
        tmp_path, data={"train": rows, "max_ratio": 100, "src_lang": "en", "tgt_lang": "de"}, train={"max_steps": 1}
    )
    student = nmt.train(**small, teacher=name, teacher_search="greedy").path
    sources, targets = PreparedCorpus(student / "distilled-data").sides("train")
    assert targets[:3] == load(name).translate(sources[:3], "greedy")

    search = {"name": "greedy", "max_length": 12}
    mono = write_lines(tmp_path / "mono.de", GERMAN[100:103])
    nmt.back_translate(**small | {"out": tmp_path / "bt"}, mono=mono, reverse=name, search=search)
    [expected] = nmt.load(name, src_lang="de", tgt_lang="en").translate(GERMAN[100:101], search)
    assert json.loads((tmp_path / "bt/synthetic.jsonl").read_text().splitlines()[0])["source"] == f"◆ {expected}"


def test_a_server_offers_the_directions_that_are_left_open(tiny_pretrained):
    from nmt.translation.settings import DecodingSettings
    from nmt.workflows.load import open_every_direction

    def offered(kind, *languages):
        models = open_every_direction(tiny_pretrained(kind), DecodingSettings(), languages=languages)
        return [f"{model.info.src_lang}-{model.info.tgt_lang}" for model in models]

    assert (offered("t5", None, None), offered("nllb", "ja", "de")) == (["en-de", "en-fr"], ["ja-de"])
    with pytest.raises(nmt.UserError, match="choose one with tgt_lang="):
        offered("nllb", "en", None)


def test_t5_with_its_real_weights_translates_as_generate_does_and_carries_tags(hub_model):
    tokenizer, network = open_plainly(hub_model(T5_SMALL))
    sentences = ["The house is wonderful.", "Two dogs are playing in the snow.", "Please close the door."]
    model = load(f"hf:{T5_SMALL}")
    assert model.translate(sentences, "greedy") == [
        generate_plainly("t5", tokenizer, network, s, 40) for s in sentences
    ]
    assert model.translate(["The <b>house</b> is wonderful."]) == ["Das <b>Haus</b> ist wunderbar."]
    assert re.fullmatch("[0-9a-f]{40}", model.info.origin.revision)


def test_an_export_cuts_nothing_in_silence_either(tiny_pretrained, tmp_path, caplog):
    exported = nmt.export(tiny_pretrained("marian"), format="ctranslate2", out=tmp_path / "exported")
    nmt.load(exported).translate([ENGLISH[0]], {"name": "greedy", "max_length": 3})
    assert "ends at the limit" not in caplog.text
    nmt.load(exported).translate([ENGLISH[0]], {"name": "greedy", "min_length": 500, "max_length": 500})
    assert "ends at the limit" in caplog.text
