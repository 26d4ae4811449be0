import pytest

from nmt import UserError
from nmt.corpus.settings import Direction
from nmt.serving.aids import aids_by_direction
from nmt.workflows.aids import AidSettings
from tests.serving.support import write_tmx
from tests.support import write_lines

DIRECTIONS = [Direction(*name.split("-")) for name in ("en-fr", "de-en", "en-de", "hsb-de")]
ENGLISH, GERMAN = "Please close the window before you leave.", "Bitte schließen Sie das Fenster, bevor Sie gehen."


def takers(*files, directions=DIRECTIONS):
    aids = aids_by_direction(AidSettings(memory=list(map(str, files))), directions)
    return {str(direction): own.memory for direction, own in aids.items() if own.memory is not None}


def test_each_corpus_goes_to_the_directions_that_it_names(tmp_path):
    tmx = str(write_tmx(tmp_path / "a.tmx", [("Open", "Öffnen")]))
    table = str(write_lines(tmp_path / "b.tsv", ["fr\ten", "Ouvrir\tOpen"]))
    sides = [str(write_lines(tmp_path / name, [text])) for name, text in (("c.hsb", "Wočinić"), ("c.de", "Öffnen"))]
    assert takers(tmx, *sides, table) == {"en-fr": [table], "de-en": [tmx], "en-de": [tmx], "hsb-de": sides}


def test_a_run_goes_to_its_own_direction(trained):
    assert list(takers(trained)) == ["en-de"]


def test_a_table_without_a_header_goes_to_the_direction_that_its_text_is_in(tmp_path):
    table = write_lines(tmp_path / "a.tsv", [f"{ENGLISH}\t{GERMAN}"])
    assert list(takers(table)) == ["en-de"]
    aids = aids_by_direction(AidSettings(glossary=str(table), memory=[]), DIRECTIONS)
    assert [(bool(own.glossary), own.memory) for own in aids.values()] == [(i == 2, []) for i in range(4)]


def test_a_file_whose_direction_is_open_or_not_served_is_refused(tmp_path):
    table = write_lines(tmp_path / "a.tsv", [f"{ENGLISH}\tPor favor, feche a janela antes de sair."])
    with pytest.raises(UserError, match=r"a.tsv does not name its languages, and could be for en-pt or en-pt_BR"):
        takers(table, directions=[Direction("en", code) for code in ("de", "pt", "pt_BR")])
    with pytest.raises(UserError, match=r"b.tmx has no translations"):
        takers(write_tmx(tmp_path / "b.tmx", [("Abrir", "Aprire")], ("es", "it")))
