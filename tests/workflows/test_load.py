import pytest

import nmt
from tests.support import run


def test_the_encoding_of_a_glossary_can_be_set(phrase_run, tmp_path):
    glossary = tmp_path / "terms.tsv"
    glossary.write_text("book\tŝafo\n", encoding="iso8859-3")
    with pytest.raises(nmt.UserError, match=r"terms\.tsv line 1 is not valid UTF-8.*glossary_encoding="):
        nmt.load(phrase_run, glossary=glossary)
    settings = [f"checkpoint={phrase_run}", f"glossary={glossary}", "glossary_encoding=iso8859-3"]
    assert "ŝafo" in run("translate", *settings, stdin="The man sees the book.\n").stdout
