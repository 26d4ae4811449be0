import json
import logging
import random

import pytest

import nmt
from nmt.base.resources import DEMO_CORPUS
from nmt.corpus.cleaning import Cleaner
from nmt.corpus.corpora import open_corpora
from nmt.corpus.settings import CleanSettings
from tests.support import run, toy_settings, write_lines

PAIRS = [tuple(row.split("\t")) for row in (DEMO_CORPUS / "synthetic.train.tsv").read_text().splitlines()[1:601]]
NAMES_AND_CODES = ["Jean-Paul van der Berg", "the-man-sees-the-dog", "if the_man = dog then find(key)", "OK", "42"]


def french_sentence(rng):
    subject = rng.choice(["Le gouvernement", "Mon voisin", "Cette femme", "Le petit garçon"])
    verb = rng.choice(["voudrait acheter", "ne peut pas trouver", "a déjà vendu", "cherche toujours"])
    return f"{subject} {verb} {rng.choice(['une nouvelle maison', 'les livres de sa mère'])} depuis plusieurs années."


def with_every_third_target(make_target):
    return [(source, target if index % 3 else make_target(source)) for index, (source, target) in enumerate(PAIRS)]


def clean(pairs, folder, **settings):
    settings = CleanSettings(duplicates="keep", max_ratio=9, **settings)
    path = write_lines(folder / "corpus.tsv", map("\t".join, pairs))
    cleaner = Cleaner(settings)
    [corpus] = open_corpora([str(path)], settings)
    return [pair for chunk in cleaner.clean(corpus) for pair in chunk], cleaner.dropped


def test_untranslated_copies_are_left_out_and_names_and_codes_stay(tmp_path):
    same = [(text, text) for text in NAMES_AND_CODES]
    kept, dropped = clean([*with_every_third_target(str), *same], tmp_path)
    [(reason, count)] = dropped.items()
    assert ("copy" in reason, "wrong_language=keep" in reason, count >= 190) == (True, True, True)
    assert set(kept) >= {*same, *(pair for index, pair in enumerate(PAIRS) if index % 3)}


def test_targets_in_another_language_are_left_out_if_the_language_is_named(tmp_path, caplog):
    rng = random.Random(0)
    pairs = with_every_third_target(lambda _: french_sentence(rng))
    kept, dropped = clean(pairs, tmp_path, src_lang="en", tgt_lang="de-AT")
    assert kept == [pair for index, pair in enumerate(PAIRS) if index % 3]
    assert [reason.partition(" (")[0] for reason in dropped] == ["a target that is not in de"]

    assert clean(pairs, tmp_path)[0] == pairs
    assert "200 targets are in another language than the rest, mostly in fr; set tgt_lang" in caplog.text


@pytest.mark.parametrize("languages", [("en", "de"), ("de", "en"), ("chr", "xx"), (None, None)])
def test_a_clean_corpus_loses_nothing_whatever_its_languages_are_called(tmp_path, caplog, languages):
    assert clean(PAIRS, tmp_path, src_lang=languages[0], tgt_lang=languages[1])[0] == PAIRS
    assert [record for record in caplog.records if record.levelno >= logging.WARNING] == []


def test_copies_can_be_kept_and_are_still_counted(tmp_path, caplog):
    pairs = with_every_third_target(str)
    assert clean(pairs, tmp_path, wrong_language="keep")[0] == pairs
    assert "in 200 of 600 pairs the target is the source" in caplog.text


def test_a_run_that_is_older_than_the_filter_resumes_without_it(tmp_path, caplog):
    data = {"train": write_lines(tmp_path / "corpus.tsv", map("\t".join, with_every_third_target(str)))}
    folder = nmt.train(**toy_settings(tmp_path, data=data | {"wrong_language": "keep"})).path
    manifest = json.loads((folder / "run.json").read_text())
    del manifest["settings"]["data"]["wrong_language"]
    (folder / "run.json").write_text(json.dumps(manifest | {"format_version": 1}))
    corpus = (folder / "data/train.tsv").read_bytes()
    (folder / "data/train.tsv").write_text("damaged")
    nmt.train(**toy_settings(tmp_path, data=data))
    assert (folder / "data/train.tsv").read_bytes() == corpus


def test_prepare_lists_what_it_leaves_out(tmp_path):
    write_lines(tmp_path / "corpus.tsv", map("\t".join, with_every_third_target(str)))
    run("prepare", "input=corpus.tsv", "dropped=dropped.tsv", cwd=tmp_path)
    assert (tmp_path / "dropped.tsv").read_text().count("an untranslated copy") >= 190
