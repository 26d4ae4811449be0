import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from nmt.base.errors import UserError
from nmt.translation.memory.corrections import Corrections
from tests.support import read_pairs


def test_any_text_comes_back_and_the_file_is_a_corpus(tmp_path):
    rng = random.Random(0)
    pieces = ["<b>", "</body>", "&amp;", "&", '"', "]]>", "é", "猫", "😀", "%s", "a b"]
    pairs = [tuple(f"{number}{''.join(rng.choices(pieces, k=5))}" for _ in range(2)) for number in range(20)]
    path = tmp_path / "fixes.tmx"
    for pair in pairs:
        Corrections(path, "en", "pt_BR").append(pair)
    assert Corrections(path, "en", "pt_BR").read() == dict(pairs)
    assert read_pairs(path, src_lang="en", tgt_lang="pt-BR") == pairs


def test_the_latest_counts_and_directions_are_kept_apart(tmp_path):
    forward, backward = Corrections(tmp_path / "c.tmx", "en", "de"), Corrections(tmp_path / "c.tmx", "de", "en")
    for corrections, pair in [(forward, ("Gift", "Gabe"))] * 2 + [(forward, ("Gift", "Geschenk"))]:
        corrections.append(pair)
    backward.append(("Gift", "Poison"))
    assert (forward.read(), backward.read()) == ({"Gift": "Geschenk"}, {"Gift": "Poison"})
    assert "Gabe" not in forward.path.read_text()


def test_writers_at_the_same_time_lose_nothing(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: Corrections(tmp_path / "c.tmx", "en", "de").append((f"a{n}", "b")), range(12)))
    assert len(Corrections(tmp_path / "c.tmx", "en", "de").read()) == 12


def test_a_file_of_another_tool_is_never_written(tmp_path):
    content = '<tmx version="1.4"><header creationtool="OmegaT"/><body></body></tmx>'
    (path := tmp_path / "theirs.tmx").write_text(content)
    with pytest.raises(UserError, match="give it as memory="):
        Corrections(path, "en", "de").append(("a", "b"))
    assert path.read_text() == content


def test_what_would_break_the_file_is_refused(tmp_path):
    corrections = Corrections(tmp_path / "c.tmx", "en", "de")
    corrections.append(("a", "b"))
    with pytest.raises(UserError, match=r"U\+0007"):
        corrections.append(("bell", "\a"))
    assert corrections.read() == {"a": "b"}
    corrections.path.write_bytes(corrections.path.read_bytes().replace(b">a<", b">a & b<"))
    with pytest.raises(UserError, match="line 5 is not well-formed"):
        corrections.read()
