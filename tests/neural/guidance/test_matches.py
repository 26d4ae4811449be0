import json
import random
import shutil

import numpy as np
import pytest
import torch

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.guidance.matches import matched_share
from nmt.neural.matches import MatchMarker
from nmt.neural.models.embedding import TRANSLATIONS_PER_SUBWORD, Lexicon
from nmt.neural.tokens import EOS, MARK_SHIFT, TOKEN_BITS, Mark
from nmt.neural.training import recipe
from nmt.neural.training.encoded import open_encoded
from nmt.runs.folder import RunFolder
from tests.support import toy_settings, write_lines

# These tests need the word aligner, so they wait for the kernels that phrase-based training compiles.
pytestmark = pytest.mark.usefixtures("phrase_run")

WORDS = [first + vowel + last for first in "bdkmt" for vowel in "aeiou" for last in "ln"]
STYLES = ["XA", "YE", "ZI", "QO", "WU", "VY"]


def families(count, seed):
    """Return groups of near sentences. Each group's translations end in a word that only the group tells."""
    rng = random.Random(seed)
    groups = []
    for _ in range(count):
        words, style, place = rng.sample(WORDS, 8), rng.choice(STYLES), rng.randrange(5)
        sources = [" ".join([*words[:place], word, *words[place + 1 : 5]]) for word in words[5:]]
        groups.append([(source, f"{source.upper()} {style}") for source in sources])
    return groups


def tsv(path, pairs):
    return write_lines(path, map("\t".join, pairs))


@pytest.fixture(scope="module")
def repairing(build_once):
    def build(folder):
        settings = toy_settings(
            folder,
            model={"name": "transformer", "width": 32, "decoder_layers": 2},
            train={"max_steps": 200, "batch_tokens": 256, "sampled_vocab": None},
            optim={"lr": 0.02},
        )
        corpus = tsv(folder / "families.tsv", (pair for group in families(500, 0) for pair in group))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(recipe, "PAIRS_FOR_MATCHES", range(1000, 2000))
            nmt.train(**settings | {"data": {"train": corpus, "src_lang": "en", "tgt_lang": "de", "held_out": 40}})

    return build_once("repairing", build) / "run"


def right_share(model, pairs):
    translations = model.translate([source for source, _ in pairs])
    return np.mean([text == target for text, (_, target) in zip(translations, pairs, strict=True)])


def test_new_entries_of_a_memory_are_repaired_without_training(repairing, tmp_path):
    old, new, _ = zip(*families(40, 1), strict=True)
    model = nmt.load(repairing, memory=tsv(tmp_path / "old.tsv", old))
    assert right_share(model, new) > 0.7 > 0.4 > right_share(nmt.load(repairing, memory=[]), new)
    assert {(best.origin, best.match) for [best] in model.nbest([source for source, _ in new], 1)} == {("repaired", 80)}


def test_the_run_is_the_memory_of_its_model_but_the_model_folder_has_no_text(repairing, tmp_path, caplog):
    assert json.loads((repairing / "run.json").read_text())["origins"]["train.matches"] == "corpus"
    source, target = next(PreparedCorpus(repairing / "data").pairs("train"))
    [[best]] = nmt.load(repairing).nbest([source], 1)
    assert (best.text, best.origin) == (target, "memory")
    assert "training pairs of" in caplog.text

    moved = shutil.copytree(repairing / "best", tmp_path / "model")
    assert not any(target.encode() in file.read_bytes() for file in moved.iterdir())
    [[alone]] = nmt.load(moved).nbest([source], 1)
    assert (alone.origin, alone.match) == ("model", 0)
    assert alone.text.startswith(source.upper())


def test_a_test_sentence_does_not_find_its_own_reference(repairing, tmp_path):
    run = shutil.copytree(repairing, tmp_path / "run")
    sources, references = (side[:30] for side in PreparedCorpus(run / "data").sides("train"))
    # All the sentences of these groups are tested, so nothing in the memory tells their last words.
    assert nmt.load(run).translate(sources) == references
    assert nmt.evaluate(run, sources, references).translations != references


def test_no_training_pair_is_its_own_match(repairing):
    matches = np.load(repairing / "matches/train.matches.npy")
    sources = open_encoded(repairing / "encoded").train.source
    [rows] = np.nonzero(matches >= 0)
    assert len(rows) > 0.9 * len(matches)
    assert all(sources.sentence(row) != sources.sentence(matches[row]) for row in rows)


@pytest.mark.parametrize("search", [{"shortlist": True}, {"align": True}, "greedy", "diverse"], ids=str)
def test_every_search_reads_the_match(repairing, tmp_path, search):
    old, new, _ = zip(*families(20, 2), strict=True)
    model = nmt.load(repairing, memory=tsv(tmp_path / "old.tsv", old))
    translations = model.translate([source for source, _ in new], search)
    assert sum(text == target for text, (_, target) in zip(translations, new, strict=True)) >= 12


def test_it_exports_and_then_translates_as_it_does_without_a_memory(repairing, tmp_path):
    sources = [group[0][0] for group in families(20, 3)]
    exported = nmt.load(nmt.export(repairing, format="ctranslate2", out=tmp_path / "ct2"))
    assert exported.translate(sources, "greedy") == nmt.load(repairing, memory=[]).translate(sources, "greedy")


def test_fine_tuning_goes_on_reading_matches_even_if_the_new_text_has_none(repairing, tmp_path):
    pairs = [(f"{a} {b}x {c}y", f"{a} {b}x {c}y".upper()) for a, b, c in zip(WORDS, WORDS, WORDS, strict=True)]
    data = {"train": tsv(tmp_path / "new.tsv", pairs), "held_out": 5}
    tuned = nmt.train(init=repairing, data=data, train={"max_steps": 2}, out=tmp_path / "run").path
    assert matched_share(PreparedCorpus(tuned / "data")) == 0
    assert nmt.load(tuned).matches_read


@pytest.mark.parametrize("old_text", ["replay", "extra"])
def test_revised_pairs_go_before_replayed_ones_and_other_extra_pairs_are_no_memory(repairing, tmp_path, old_text):
    old = list(PreparedCorpus(repairing / "data").pairs("train"))
    revised = [(source, f"{target} NEU") for source, target in old[:30]]
    data = {"train": tsv(tmp_path / "new.tsv", revised)}
    data |= {split: repairing / f"data/{split}.tsv" for split in ("valid", "test")}
    extra = {"replay": 1} if old_text == "replay" else {"data": data | {"extra": [str(repairing / "data/train.tsv")]}}
    model = nmt.load(
        nmt.train(**{"data": data} | extra, init=repairing, train={"max_steps": 1}, out=tmp_path / "run").path
    )
    assert model.translate([source for source, _ in revised]) == [target for _, target in revised]
    assert (old[-1][0] in model.memory.translations) == (old_text == "replay")


def test_a_plan_from_before_matches_does_not_turn_them_on(trained, tmp_path):
    manifest = json.loads((trained / "run.json").read_text())
    del manifest["settings"]["train"]["matches"]
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    assert RunFolder(tmp_path).manifest()["settings"]["train"]["matches"] is False


def test_a_model_without_a_lexicon_is_refused(tmp_path):
    with pytest.raises(nmt.UserError, match=r"train\.matches=true needs a lexicon"):
        nmt.train(**toy_settings(tmp_path, model={"name": "transformer_textbook"}, train={"matches": True}))


def test_the_marks_say_which_words_of_a_match_can_stay():
    pieces = ["<pad>", "<unk>", "<s>", "</s>", "▁open", "▁Open", "▁close", "▁file", "▁zu", "▁Datei", "▁die"]
    translations = torch.zeros(len(pieces), TRANSLATIONS_PER_SUBWORD, dtype=torch.int64)
    translations[[6, 7], 0] = torch.tensor([8, 9])
    lexicon = Lexicon(len(pieces), 0.9)
    lexicon.fill(translations, (translations > 0).float())
    joined = np.array(MatchMarker(pieces, lexicon).joined([4, 7], [6, 7], [10, 9, 8]))
    assert (joined & TOKEN_BITS).tolist() == [4, 7, EOS, 10, 9, 8]
    assert (joined >> MARK_SHIFT).tolist() == [Mark.NEW, Mark.SHARED, Mark.NONE, Mark.UNLINKED, Mark.WANTED, Mark.STALE]
    assert MatchMarker(pieces, lexicon).joined([4], [5], [])[0] >> MARK_SHIFT == Mark.SHARED
