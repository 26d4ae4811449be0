"""A setting that was given and cannot apply gets one warning, and the command still runs."""

import logging
import re
from dataclasses import is_dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import get_args, get_type_hints

import pytest
import torch

import nmt
import nmt.cli
from nmt.base.settings import field_names, merge, unflatten
from nmt.cli import rating_sheets
from nmt.corpus.settings import DataSettings
from nmt.families import FAMILIES
from nmt.smt.settings import HieroSettings
from nmt.translation.settings import SearchSettings
from nmt.workflows.training.plan import draft_and_warn
from nmt.workflows.training.request import all_default_settings, settings_from_python
from tests.support import refused, run, toy_corpus, toy_settings, write_lines

SENTENCES = ["The man sees the book.", "The women find a dog in the garden today."]


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def unused_in(messages):
    text = messages if isinstance(messages, str) else "\n".join(messages)
    return re.findall(r"(\S+) has no effect", text)


@pytest.mark.parametrize(
    ("model", "search", "message"),
    [
        ("phrase_run", {"no_repeat_ngram": 3}, "search.no_repeat_ngram has no effect on a phrase-based model"),
        ("trained", {"top_k": 5}, "search.top_k has no effect with search=beam; it is for search=sample"),
        ("trained", {"distortion_limit": 2}, "search.distortion_limit has no effect on a neural model"),
        ("trained", {"name": "greedy", "beam_size": 5}, "search.beam_size has no effect with search=greedy"),
        ("trained", {"candidates": 3}, "search.candidates has no effect with search=beam; it is for search=mbr"),
        ("phrase_run", {"name": "stack", "pop_limit": 9}, "search.pop_limit has no effect with search=stack"),
    ],
)
def test_a_translator_warns_once_and_translates_as_without_the_setting(request, caplog, model, search, message):
    translator = nmt.load(request.getfixturevalue(model))
    caplog.clear()
    plain = translator.translate(SENTENCES, search.get("name"))
    assert translator.translate(SENTENCES, search) == translator.translate(SENTENCES, search) == plain
    [warning] = warnings_in(caplog)
    assert warning.startswith(message)


OTHER_VALUES = {
    "backoff": False,
    **{"candidates": 2, "pool": "sample", "beam_size": 2, "length_penalty": 3.0, "lookahead": 0, "min_length": 15},
    **{"max_length": 15, "batch_tokens": 1, "no_repeat_ngram": 1, "groups": 1, "diversity": 9.0, "temperature": 5.0},
    **{"top_k": 1, "top_p": 0.01, "seed": 5, "stack_size": 1, "pop_limit": 1, "threshold": 1e-6, "options": 1},
    **{"distortion_limit": 0, "align": True, "coverage": 50.0},
    "max_span": 2,
    "spelling": 50.0,
    "repetition": 50.0,
    "shortlist": True,
    "iterations": 1,
}


@pytest.mark.parametrize(
    ("model", "search"),
    [
        *(("trained", {"name": name}) for name in ("beam", "greedy", "diverse")),
        ("trained", {"name": "sample", "seed": 1}),
        ("trained", {"name": "mbr", "candidates": 4}),
        ("trained", {"name": "mbr", "candidates": 4, "pool": "sample", "seed": 1}),
        *(("phrase_run", {"name": name}) for name in ("beam", "greedy", "stack", "mbr")),
    ],
    ids=str,
)
def test_what_a_search_declares_as_unused_changes_nothing(request, model, search):
    assert OTHER_VALUES.keys() == set(field_names(SearchSettings)) - {"name", "protect", "split_sentences"}
    translator = nmt.load(request.getfixturevalue(model))
    unused = [name.removeprefix("search.") for name in translator.unused_search_settings(SearchSettings(**search))]
    assert len(unused) >= 5
    changed = search | {name: OTHER_VALUES[name] for name in unused}
    assert translator.nbest(SENTENCES, 1, changed) == translator.nbest(SENTENCES, 1, search)


def test_every_search_setting_is_declared_by_some_family():
    declarations = [family.searches.settings for family in FAMILIES.values() if family.searches]
    declared = {name for searches in declarations for names in searches.values() for name in names}
    assert declared == set(field_names(SearchSettings)) - {"name", "protect", "split_sentences", "candidates", "pool"}


def test_settings_that_apply_get_no_warning(trained, phrase_run, caplog):
    caplog.clear()
    nmt.load(trained, device="cpu", precision="fp32").translate(SENTENCES, {"name": "sample", "top_k": 5, "seed": 1})
    nmt.load(phrase_run, threads=1).translate(SENTENCES, {"distortion_limit": 2, "top_k": None})
    assert warnings_in(caplog) == []


def test_a_model_without_attention_says_that_it_cannot_align(tmp_path, caplog):
    settings = toy_settings(tmp_path) | {"model": {"name": "rnn_plain", "width": 8}}
    nmt.load(nmt.train(**settings).path).translate(["ant"], {"align": True})
    assert unused_in(warnings_in(caplog)) == ["search.align"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, []),
        ({"model": "rnn"}, []),
        ({"model": "transformer_wmt"}, []),
        ({"model": "noisy_channel"}, []),
        ({"model": {"cell": "lstm"}}, ["model.cell"]),
        ({"model": {"name": "rnn", "heads": 2, "feed_forward": 8}}, ["model.heads", "model.feed_forward"]),
        ({"model": {"name": "rnn", "heads": 2, "attention": "multihead"}}, []),
        ({"model": "rnn", "compile": True}, ["compile"]),
        ({"train": {"ocd_weight": 0.5}, "init_rate": 0.3}, ["train.ocd_weight", "init_rate"]),
        ({"optim": {"decay": "none", "decay_from": 0.5}}, ["optim.decay_from"]),
        ({"tune": {"nbest": 5}, "data": {"extra_weight": 2}}, ["tune.nbest", "data.extra_weight"]),
        ({"model": "phrase", "optim": {"lr": 1}, "tune": {"restarts": 2}}, ["optim.lr", "tune.restarts"]),
    ],
)
def test_training_names_what_it_will_not_read(caplog, settings, expected):
    draft_and_warn(settings_from_python(settings))
    assert unused_in(warnings_in(caplog)) == expected


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, []),
        ({"model": {"width": 48, "cell": "lstm", "name": "rnn"}}, []),
        ({"model": {"width": 128}}, ["model.width"]),
        ({"model": "transformer"}, ["model"]),
        ({"subwords": {"vocab_size": 900, "dropout": 0.1}}, ["subwords.vocab_size"]),
        ({"model": {"heads": 4}}, ["model.heads"]),
    ],
)
def test_fine_tuning_names_what_the_old_model_overrules(trained_rnn, caplog, settings, expected):
    caplog.clear()
    draft_and_warn(settings_from_python(settings | {"init": trained_rnn}))
    assert unused_in(warnings_in(caplog)) == expected


def test_every_condition_names_a_setting_and_a_value_that_it_can_have():
    def hints_of(cls, prefix=""):
        for name, hint in get_type_hints(cls).items():
            if is_dataclass(hint):
                yield from hints_of(hint, f"{prefix}{name}.")
            else:
                yield prefix, cls.__dataclass_fields__[name], hint

    commands = [import_module(f"nmt.cli.{module.name}") for module in iter_modules(nmt.cli.__path__)]
    classes = [module.COMMAND.settings for module in commands if hasattr(module, "COMMAND") and module.COMMAND.settings]
    classes += [type(run.family_settings) for run in all_default_settings()]
    checked = 0
    for cls in classes:
        found = [*hints_of(cls), *hints_of(DataSettings, "data.")]
        hints = {prefix + field.name: hint for prefix, field, hint in found}
        for prefix, field, _ in found:
            for other in (other for condition in field.metadata.get("conditions", ()) for other in condition.others):
                name, _, value = other.partition("=")
                hint = hints.get(prefix + name) or hints.get(name)
                # These two inherit a condition, but not the setting that it names.
                assert hint or (cls, name) in [(HieroSettings, "table"), (rating_sheets.Settings, "tests")], (
                    cls,
                    other,
                )
                assert not (hint and value) or value in get_args(hint), (cls, other)
                checked += 1
    assert checked > 50


def test_what_training_calls_unused_leaves_the_weights_as_they_are(tmp_path, caplog):
    base = {"optim.name": "adamw", "model.dropout": 0.1, "subwords.algorithm": "char", "train.batch_tokens": 200}
    others = {"optim.muon_steps": 1, "train.dropout_growth": 0.2, "subwords.vocab_size": 30, "subwords.dropout": 0.5}
    others |= {"train.batch_scale": 9, "train.ocd_weight": 0.9, "train.temperature": 50, "init_rate": 9}

    def stored(name, values):
        settings = merge(toy_settings(tmp_path), unflatten(values | {"out": tmp_path / name}))
        return nmt.load(nmt.train(**settings).path).model.state_dict()

    torch.testing.assert_close(stored("a", base), stored("b", base | others), rtol=0, atol=0)
    assert set(unused_in(warnings_in(caplog))) >= others.keys()


def test_additions_to_a_phrase_based_model_name_the_real_reason(suffix_array_run, caplog):
    draft_and_warn(settings_from_python({"init": suffix_array_run, "tune": {"nbest": 5}}))
    assert warnings_in(caplog)[-1].startswith("tune.nbest has no effect with init=")


def test_the_other_functions_warn_once(trained, phrase_run, tmp_path, caplog):
    def unused_by(function, *arguments, **settings):
        caplog.clear()
        function(*arguments, **settings)
        return sorted(unused_in(warnings_in(caplog)))

    pairs = SENTENCES, SENTENCES
    assert unused_by(nmt.load, phrase_run, device="auto", glossary_encoding="latin-1") == [
        "device",
        "glossary_encoding",
    ]
    assert unused_by(nmt.score, *pairs, metrics=["chrf"], bleu_order=2) == ["bleu_order"]
    assert unused_by(nmt.evaluate, trained, *pairs, split="test", search={"top_p": 0.5}) == ["search.top_p", "split"]
    assert unused_by(nmt.evaluate_checkpoints, trained, *pairs, search={"options": 2}) == ["search.options"]
    assert unused_by(nmt.export, phrase_run, format="arpa", precision="int8", out=tmp_path / "lm") == ["precision"]
    text = write_lines(tmp_path / "text.txt", SENTENCES)
    search = {"beam_size": 2, "stack_size": 5, "top_k": 1}
    assert unused_by(nmt.compare, [trained, phrase_run], src=text, ref=text, search=search) == ["search.top_k"]
    assert unused_by(nmt.compare, [text], ref=text, search="greedy", human_column="z") == ["human_column", "search"]
    assert unused_by(nmt.compare, [text], ref=text, trials=5, test="bootstrap") == ["test", "trials"]
    assert unused_by(nmt.compare, [text, write_lines(tmp_path / "other.txt", ["a", "b"])], ref=text, trials=5) == []


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("translate checkpoint={phrase} search.no_repeat_ngram=3 precision=fp32", "search.no_repeat_ngram precision"),
        ("translate checkpoint={neural} search.top_k=5 tgt_lang=fr", "search.top_k tgt_lang"),
        ("translate checkpoint={neural} search=sample search.top_k=5 tgt_lang=de", ""),
        ("evaluate checkpoint={neural} src=text.txt ref=text.txt search.options=2 sheet=2", "search.options sheet"),
        ("score hyp=text.txt ref=text.txt metrics=chrf bleu_order=4 separator=;", "bleu_order separator"),
        ("evaluate checkpoint={neural} src=text.txt ref=text.txt tgt_lang=ja", "tgt_lang"),
        ("evaluate checkpoint={neural} ref=toy.tsv search.beam_size=1 search.lookahead=2", "search.lookahead"),
        ("compare systems=text.txt ref=text.txt src_lang=fr tgt_lang=de metrics=meteor", "src_lang"),
        ("score-pairs checkpoint={neural} input=toy.tsv sheet=1", "sheet"),
        ("prepare input=toy.tsv held_out=3 min_confidence=0.2", "held_out min_confidence"),
        ("align-words input=toy.tsv symmetrize=union threshold=0.3 seed=2", "threshold seed"),
        ("align-sentences src=text.txt tgt=text.txt header=true", "header"),
        ("rating-sheets systems=text.txt src=text.txt ref=text.txt out=sheets device=cpu", "device"),
        ("train data.train=toy.tsv train.max_steps=1 model.width=8 model.cell=lstm lm.order=3", "model.cell lm.order"),
        (
            "back-translate data.train=toy.tsv mono=text.txt train.max_steps=1 model.width=8 search.seed=2 init_rate=1",
            "search.seed init_rate",
        ),
    ],
)
def test_every_command_warns_once_and_still_runs(trained, phrase_run, tmp_path, command, expected):
    toy_corpus(tmp_path / "toy.tsv", 100)
    write_lines(tmp_path / "text.txt", SENTENCES)
    arguments = [word.format(neural=trained, phrase=phrase_run) for word in command.split()]
    assert unused_in(run(*arguments, stdin="A dog.\nA cat.\n", cwd=tmp_path).stderr) == expected.split()


def test_a_setting_in_a_users_own_preset_counts_as_given(tmp_path):
    (tmp_path / "presets/model").mkdir(parents=True)
    preset = "# @package _global_\ndefaults: [transformer, _self_]\nmodel: {cell: gru, width: 8}\n"
    (tmp_path / "presets/model/mine.yaml").write_text(preset)
    toy_corpus(tmp_path / "toy.tsv", 100)
    result = run("train", "--config-dir=presets", "model=mine", "data.train=toy.tsv", "train.max_steps=1", cwd=tmp_path)
    assert unused_in(result.stderr) == ["model.cell"]


def test_a_misspelt_setting_in_a_users_own_config_is_refused(tmp_path):
    (tmp_path / "search").mkdir()
    (tmp_path / "search/wide.yaml").write_text("beam_sise: 3\n")
    assert "did you mean search.beam_size?" in refused("serve", "--config-dir", tmp_path, "search=wide", "checkpoint=x")
