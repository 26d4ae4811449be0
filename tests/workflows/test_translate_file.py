import shutil
import subprocess

import polib
import pytest
from lxml import etree

import nmt
from nmt.workflows import translate_file
from nmt.workflows.aids import give_aids
from tests.support import refused, run, scripted, write_lines

SENTENCE = "The man sees the dog."


@pytest.fixture
def model(trained, monkeypatch):
    """A scripted model that `translate_file` takes in place of `trained`."""
    model = scripted({"dog": "Hund"})

    def open_model(checkpoint, _, aids, languages):
        give_aids(model, aids, checkpoint)
        return model

    monkeypatch.setattr(translate_file, "open_model", open_model)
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
            nmt.translate_file(trained, tmp_path, tmp_path / "de", overwrite=True)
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
        nmt.translate_file(trained, tmp_path / "in.txt", tmp_path / "out.txt", overwrite=True)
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


REVIEWED = r"""msgid ""
msgstr "Language: de\nContent-Type: text/plain; charset=ISO-8859-1\n"

# Ask the client.
msgid "dog"
msgstr "Köter"

msgid "gone"
msgstr "fort"

msgid "a dog"
msgstr ""

#~| msgid "older dog"
#~ msgid "old dog"
#~ msgstr "alter Köter"
"""


def test_a_reviewed_catalogue_is_merged_and_filled(model, trained, tmp_path):
    sources = ["dog", "a dog", "old dog", "new dog"]
    template = write_lines(tmp_path / "app.pot", (f'#: app.c:1\nmsgid "{text}"\nmsgstr ""\n' for text in sources))
    output = tmp_path / "de.po"
    output.write_bytes(REVIEWED.encode("latin-1"))
    nmt.translate_file(trained, template, output)
    merged = output.read_bytes()
    assert {entry.msgid: (entry.msgstr, entry.fuzzy, entry.tcomment) for entry in polib.pofile(str(output))} == {
        "dog": ("Köter", False, "Ask the client."),
        "gone": ("fort", False, ""),
        "a dog": ("a Hund", True, ""),
        "old dog": ("alter Köter", False, ""),
        "new dog": ("new Hund", True, ""),
    }
    if shutil.which("msgfmt"):
        subprocess.run(["msgfmt", "-o", tmp_path / "de.mo", output], check=True)
    nmt.translate_file(trained, template, output)
    assert output.read_bytes() == merged
    nmt.translate_file(trained, template, output, overwrite=True)
    assert "Köter" not in output.read_text()


def test_a_catalogue_gets_the_inputs_plurals_and_its_reviewed_translations(model, trained, tmp_path):
    def catalogue(name, *entries):
        return write_lines(tmp_path / name, ['msgid ""\nmsgstr "Language: de\\n"', *entries])

    plural = 'msgid "%d dog"\nmsgid_plural "%d dogs"\nmsgstr[0] ""\nmsgstr[1] ""'
    new = catalogue("new.po", plural, *(f'msgid "{text}"\nmsgstr "neu"' for text in ("empty", "fuzzy", "done")))
    old = ['msgid "%d dog"\nmsgstr "%d Köter"', 'msgid "empty"\nmsgstr ""', 'msgid "done"\nmsgstr "alt"']
    output = catalogue("de.po", *old, '#, fuzzy, c-format\nmsgid "fuzzy"\nmsgstr "alt"')
    for _ in range(2):
        nmt.translate_file(trained, new, output)
    entries = polib.pofile(str(output))
    assert {entry.msgid: (entry.msgstr or entry.msgstr_plural, entry.flags, entry.tcomment) for entry in entries} == {
        "%d dog": ({0: "%d Köter", 1: "%d Köter"}, ["fuzzy"], ""),
        "empty": ("neu", [], ""),
        "done": ("alt", [], ""),
        "fuzzy": ("neu", ["c-format"], 'Earlier translation: "alt"'),
    }


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("notes.md", "# A heading", "there already"), ("fr.po", 'msgid ""\nmsgstr "Language: fr\\n"', "into fr")],
)
def test_only_a_catalogue_of_the_models_language_is_merged_into(model, trained, tmp_path, name, content, message):
    template = write_lines(tmp_path / "app.pot", ['msgid "dog"\nmsgstr ""'])
    with pytest.raises(nmt.UserError, match=message):
        nmt.translate_file(trained, template, write_lines(tmp_path / name, [content]))
    assert (tmp_path / name).read_text() == f"{content}\n"


def xliff(version, units):
    targets = [f"<target>{target}</target>" if target else "" for _, _, target in units]
    parts = [(name, f"<source>{source}</source>{tag}") for (name, source, _), tag in zip(units, targets, strict=True)]
    if version == 2:
        body = "".join(f'<unit id="{name}"><segment>{text}</segment></unit>' for name, text in parts)
        return f'<xliff version="2.0" srcLang="en" trgLang="de"><file id="f">{body}</file></xliff>'
    body = "".join(f'<trans-unit id="{name}">{text}</trans-unit>' for name, text in parts)
    return f'<xliff version="1.2"><file source-language="en" target-language="de"><body>{body}</body></file></xliff>'


@pytest.mark.parametrize("version", [1, 2])
def test_a_reviewed_xliff_file_keeps_each_translation_with_its_source(model, trained, tmp_path, version):
    new = [("1", "new dog", None), ("2", "dog", None), ("3", "no dog", None)]
    old = [("1", "dog", "Köter"), ("3", "one dog", "ein Köter"), ("4", "gone", "fort")]
    (tmp_path / "en.xlf").write_text(xliff(version, new))
    (tmp_path / "de.xlf").write_text(xliff(version, old))
    for _ in range(2):
        nmt.translate_file(trained, tmp_path / "en.xlf", tmp_path / "de.xlf")
    units = etree.parse(tmp_path / "de.xlf").iter("unit", "trans-unit")
    assert [(unit.get("id"), *(unit.findtext(f".//{tag}") for tag in ("target", "note"))) for unit in units] == [
        ("1", "new Hund", None),
        ("2", "Köter", None),
        ("3", "no Hund", "Earlier source: one dog\nIts translation: ein Köter"),
        ("4", "fort", None),
    ]


@pytest.mark.parametrize("version", [1, 2])
def test_a_persons_translation_replaces_our_suggestion_and_a_files_notes_stay(model, trained, tmp_path, version):
    source, output = tmp_path / "en.xlf", tmp_path / "de.xlf"
    start, header = ("<body>", "header") if version == 1 else ("<unit ", "notes")
    source.write_text(
        xliff(version, [("1", "dog", None)]).replace(start, f"<{header}><note>Hi</note></{header}>{start}")
    )
    nmt.translate_file(trained, source, output)
    source.write_text(xliff(version, [("1", "dog", "Köter")]))
    nmt.translate_file(trained, source, output)
    texts = [element.text for element in etree.parse(output).iter("target", "note")]
    assert sorted(texts) == ["Earlier translation: Hund", "Hi", "Köter"]


def test_the_memory_chooses_by_context_count_and_age_and_gives_the_segments_marks(model, trained, tmp_path):
    def entry(context, source, target):
        return (f'msgctxt "{context}"\n' if context else "") + f'msgid "{source}"\nmsgstr "{target}"\n'

    memory = [
        *[("a", "Contents", "Inhalt"), ("b", "Contents", "Inhalt"), ("notes", "Contents", "Kommentare")],
        *[("a", "Top", "Oben"), ("b", "Top", "Spitze")],
        *[("a", "Add", "_Hinzufügen"), ("a", "_Remove", "Ent_fernen"), ("a", "user_name", "user_name")],
    ]
    with_underscores = [("", "Teachers", "Lehrer_innen"), ("", "file_name", "Dateiname")]
    memory += with_underscores
    expected = [
        *with_underscores,
        *[("", "Contents", "Inhalt"), ("notes", "Contents", "Kommentare"), ("notes", "_Contents", "_Kommentare")],
        *[("", "Top", "Spitze"), ("a", "Top", "Oben"), ("", "Add", "Hinzufügen"), ("", "user_name", "user_name")],
        *[("", "Remove", "Entfernen"), ("", "_Remove", "Ent_fernen"), ("", "&Remove", "&Entfernen")],
    ]
    write_lines(tmp_path / "memory.po", (entry(*fields) for fields in memory))
    write_lines(tmp_path / "app.pot", (entry(context, source, "") for context, source, _ in expected))
    nmt.translate_file(trained, tmp_path / "app.pot", tmp_path / "de.po", memory=tmp_path / "memory.po")
    assert [(found.msgctxt or "", found.msgid, found.msgstr) for found in polib.pofile(tmp_path / "de.po")] == expected


def test_the_newest_in_a_memory_is_the_one_with_the_latest_date(model, trained, tmp_path):
    unit = '<tu changedate="{}"><tuv lang="en"><seg>Top</seg></tuv><tuv lang="de"><seg>{}</seg></tuv></tu>'
    units = [unit.format("20240101T000000Z", "Oben"), unit.format("20190101T000000Z", "Spitze")]
    memory = write_lines(tmp_path / "memory.tmx", ["<tmx>", *units, "</tmx>"])
    nmt.translate_file(trained, write_lines(tmp_path / "in.txt", ["Top"]), tmp_path / "out.txt", memory=memory)
    assert (tmp_path / "out.txt").read_text() == "Oben\n"


def test_a_folder_keeps_files_for_programs_modes_and_inner_links(model, trained, tmp_path, caplog):
    site, out = tmp_path / "site", tmp_path / "out"
    (site / "docs").mkdir(parents=True, mode=0o700)
    for_programs = {"robots.txt": "Allow: dog", "requirements-dev.txt": "dog", "urls.txt": "a.org/dog dog b.org/"}
    for name, content in (for_programs | {"docs/private.txt": "dog", "../secret.txt": "dog"}).items():
        (site / name).write_text(content)
    (site / "docs/private.txt").chmod(0o600)
    for name, destination in {"latest": site / "docs", "outside.txt": "../secret.txt", "up": ".."}.items():
        (site / name).symlink_to(destination)
    assert nmt.translate_file(trained, site, out) == [out / "docs/private.txt"]
    assert {name: (out / name).read_text() for name in for_programs} == for_programs
    assert [(out / name).stat().st_mode & 0o777 for name in ("docs", "docs/private.txt")] == [0o700, 0o600]
    assert (out / "latest/private.txt").read_text() == "Hund"
    assert {path.name for path in out.iterdir()} == {*for_programs, "docs", "latest"}
    assert "outside.txt (a link out of the folder), up (a link" in caplog.text

    (out / "docs/private.txt").write_text("Köter")
    (site / "new.txt").write_text("dog")
    with pytest.raises(nmt.UserError, match=r"^\S*private.txt was there already.*overwrite=true"):
        nmt.translate_file(trained, site, out)
    assert [(out / name).read_text() for name in ("docs/private.txt", "new.txt")] == ["Köter", "Hund"]


def test_a_link_finds_its_heading_in_another_file(model, trained, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.md").write_text("[dog](b.md#the-dog) [dog](https://example.org/#a-dog)\n")
    (tmp_path / "in/b.md").write_text("# The dog\n# A dog\n")
    nmt.translate_file(trained, tmp_path / "in", tmp_path / "out")
    assert (tmp_path / "out/b.md").read_text() == '# <a id="the-dog"></a>The Hund\n# A Hund\n'


def test_the_summary_counts_all_prose_that_stays_untranslated(model, trained, tmp_path, caplog):
    page = "<p>dog<p>The cat runs.<p>OK<pre>Run this now</pre><pre>x = f(1);</pre><!-- a b --><!-- c d -->"
    nmt.translate_file(trained, write_lines(tmp_path / "a.html", [page]), tmp_path / "b.html")
    assert "b.html: 4 (comments: 2, code: 1, returned unchanged by the model: 1)" in caplog.text
