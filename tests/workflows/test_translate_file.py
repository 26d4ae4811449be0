import pytest

import nmt
from nmt.workflows import translate_file
from tests.support import refused, run, scripted

SENTENCE = "The man sees the dog."


@pytest.fixture
def model(trained, monkeypatch):
    """A scripted model that `translate_file` takes in place of `trained`."""
    model = scripted({"dog": "Hund"})
    monkeypatch.setattr(translate_file, "open_model", lambda *_: model)
    return model


def test_the_command_applies_a_glossary_and_a_memory(phrase_run, tmp_path):
    (tmp_path / "in.md").write_text(f"# {SENTENCE}\n\nGood **night**.\n")
    (tmp_path / "terms.tsv").write_text("dog\tKöter\n")
    (tmp_path / "old.po").write_text('msgid "Good night."\nmsgstr "Gute Nacht."\n')
    arguments = ["input=in.md", "output=out.md", "glossary=terms.tsv", "memory=old.po"]
    run("translate-file", f"checkpoint={phrase_run}", *arguments, cwd=tmp_path)
    [heading] = nmt.load(phrase_run, glossary={"dog": "Köter"}).translate([SENTENCE])
    assert "Köter" in heading
    assert (tmp_path / "out.md").read_text() == f"# {heading}\n\nGute **Nacht**.\n"


def test_a_folder_goes_on_after_a_broken_file_and_translates_a_segment_once(model, trained, tmp_path, caplog):
    (tmp_path / "sub").mkdir()
    files = {
        "a.po": "msgid broken",
        "b.txt": "dog\n\ndog\n",
        "sub/c.html": "<p>dog</p>",
        "sub/d.png": "dog",
        ".e.txt": "dog",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    for _ in range(2):  # The second time, the output is inside the input.
        with pytest.raises(nmt.UserError, match="1 of the 4 files"):
            nmt.translate_file(trained, tmp_path, tmp_path / "de")
    written = {file.relative_to(tmp_path / "de").as_posix(): file.read_text() for file in tmp_path.glob("de/**/*.*")}
    assert written == {"b.txt": "Hund\n\nHund\n", "sub/c.html": "<p>Hund</p>", "sub/d.png": "dog"}
    assert model.seen == ["dog"] * 2
    assert "a.po line 1 is not valid PO" in caplog.text


def test_an_interruption_leaves_the_old_output(model, trained, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    model._search = interrupt
    (tmp_path / "in.txt").write_text("dog")
    (tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        nmt.translate_file(trained, tmp_path / "in.txt", tmp_path / "out.txt")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"in.txt": "dog", "out.txt": "old"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("input=a.txt output=./a.txt", "would overwrite an input"),
        ("input=a.txt output=link.txt", "would overwrite an input"),
        ("input=. output=.", "would overwrite an input"),
        ("input=a.txt output=b.pdf memory=b.pdf", "would overwrite an input"),
        ("input=. output=a.txt", "name a folder"),
        ("input=b.pdf output=c.pdf", "none of the extensions"),
        ("input=missing.txt output=c.txt", "not a file or a folder"),
        ("input=a.txt", "add output=FILE"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(trained, tmp_path, arguments, message):
    (tmp_path / "a.txt").write_text("dog")
    (tmp_path / "b.pdf").write_text("dog")
    (tmp_path / "link.txt").symlink_to("a.txt")
    assert message in refused("translate-file", f"checkpoint={trained}", *arguments.split(), cwd=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["dog"] * 3
