import shutil
import subprocess

import polib
import pytest

from nmt import UserError
from tests.documents.support import translated

TEMPLATE = r"""# A comment.
#, fuzzy
msgid ""
msgstr ""
"Project-Id-Version: app\n"
"Language: \n"
"Content-Type: text/plain; charset=CHARSET\n"
"Plural-Forms: nplurals=INTEGER; plural=EXPRESSION;\n"

#. For translators.
#: app.c:1
#, c-format
msgctxt "menu"
msgid "The "
"dog\tsees \"%s\"\n"
msgstr ""

#| msgid "old"
msgid "&cat"
msgstr ""

#, c-format
msgid "One file"
msgid_plural "%d files"
msgstr[0] ""
msgstr[1] ""

#~ msgid "gone"
#~ msgstr ""
"""


def check_with_msgfmt(text, tmp_path):
    if not shutil.which("msgfmt"):
        pytest.skip("gettext's msgfmt is not on the PATH")
    (tmp_path / "out.po").write_text(text, encoding="utf-8")
    subprocess.run(["msgfmt", "--check", "--use-fuzzy", "-o", "out.mo", "out.po"], cwd=tmp_path, check=True)


def test_a_template_becomes_a_catalogue_of_fuzzy_entries(tmp_path):
    text = translated("app.pot", TEMPLATE)
    catalogue = polib.pofile(text)
    first, second, plural = (entry for entry in catalogue if not entry.obsolete)
    assert (first.msgctxt, first.comment, first.occurrences) == ("menu", "For translators.", [("app.c", "1")])
    assert (first.msgstr, first.flags) == ('Der Hund\tsieht "%s"\n', ["fuzzy", "c-format"])
    assert (second.msgstr, second.previous_msgid, second.flags) == ("&Katze", "old", ["fuzzy"])
    assert plural.msgstr_plural == {0: "Eine Datei", 1: "%d Dateien"}
    assert catalogue.metadata["Language"] == "de"
    assert text.endswith('#~ msgid "gone"\n#~ msgstr ""\n')
    check_with_msgfmt(text, tmp_path)


@pytest.mark.parametrize(
    ("language", "forms"),
    [
        ("ja", ["%d Dateien"]),
        ("pl", ["Eine Datei", "%d Dateien", "%d Dateien"]),
        ("ru", ["%d Dateien"] * 3),
        ("ar", ["%d Dateien", "Eine Datei", *["%d Dateien"] * 4]),
    ],
)
def test_the_target_language_sets_the_plural_forms(tmp_path, language, forms):
    text = translated("app.pot", TEMPLATE, tgt_lang=language)
    assert list(polib.pofile(text).find("One file").msgstr_plural.values()) == forms
    check_with_msgfmt(text, tmp_path)


def test_only_empty_entries_change_and_an_old_encoding_becomes_utf8():
    header = 'msgid ""\nmsgstr ""\n"Language: de_AT\\n"\n"Content-Type: text/plain; charset={}\\n"\n'
    header += '"Plural-Forms: nplurals=2; plural=n != 1;\\n"\n\nmsgid "dog"\nmsgstr   "Köter"\n\n'
    content = (header.format("ISO-8859-1") + 'msgid "cat"\nmsgstr ""\n').replace("\n", "\r\n").encode("latin-1")
    expected = header.format("UTF-8") + '#, fuzzy\nmsgid "cat"\nmsgstr "Katze"\n'
    assert translated("de.po", content) == expected.replace("\n", "\r\n").encode()


def test_a_catalogue_of_another_language_is_refused():
    with pytest.raises(UserError, match="translations into fr"):
        translated("fr.po", 'msgid ""\nmsgstr "Language: fr\\n"\n\nmsgid "dog"\nmsgstr "chien"\n')


def test_djangos_template_passes_msgfmt(public_data, tmp_path):
    text = translated("django.po", (public_data / "documents/django-admin.en.po").read_text())
    assert all(entry.fuzzy for entry in polib.pofile(text))
    check_with_msgfmt(text, tmp_path)


def test_a_percent_sign_that_the_model_adds_is_no_placeholder(tmp_path):
    text = translated("a.pot", '#, c-format\nmsgid "all of %s"\nmsgstr ""\n', {"all": "100 %"})
    assert polib.pofile(text)[0].msgstr == "100 %% of %s"
    check_with_msgfmt(text, tmp_path)


def test_each_plural_form_is_translated_with_a_number_that_takes_it():
    script = {"21 files": "21 файл", "22 files": "22 файла", "25 files": "25 файлов"}
    template = 'msgid "One file"\nmsgid_plural "%d files"\nmsgstr[0] ""\nmsgstr[1] ""\n'
    [entry] = polib.pofile(translated("a.pot", template, script, tgt_lang="ru"))
    assert entry.msgstr_plural == {0: "%d файл", 1: "%d файла", 2: "%d файлов"}


@pytest.mark.parametrize("model_language", ["zh-CN", "zh"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.po", 'msgid ""\nmsgstr "Language: zh_TW\\n"\n\nmsgid "dog"\nmsgstr ""\n'),
        ("a.xlf", '<xliff version="2.0" srcLang="en" trgLang="zh-TW"><file/></xliff>'),
    ],
    ids=["po", "xliff"],
)
def test_a_file_that_asks_for_another_script_is_refused(name, content, model_language):
    with pytest.raises(UserError, match=r"asks for zh.TW.* another script"):
        translated(name, content, tgt_lang=model_language)
