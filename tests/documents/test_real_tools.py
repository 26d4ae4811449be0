"""Whatever a model says, msgfmt and an ICU parser accept each entry, and each XLIFF target has its source's codes."""

import random
import re
from collections import Counter

import polib
import pytest
from lxml import etree

import nmt
from nmt.translation.hypothesis import Hypothesis
from tests.documents.support import CASES, translated
from tests.documents.test_po import check_with_msgfmt
from tests.support import scripted

NOISE = [*"%{}~$'\"<>&#|\\()", "%s", "%d", "%1", "%n", "%(a)s", "{0}", "{a}", "$a", "~a", "<b>", "7", "d", "é"]
# These are the formats of gettext 0.21, each with some of its directives.
DIRECTIVES = {
    "c": ["%s", "%5.2f", "%lld", "%m", "%%", "%<PRIu64>", "% d", "%*d"],
    "objc": ["%@", "%d"],
    "python": ["%(a)s", "%(b c).1f", "%%"],
    "python-brace": ["{a}", "{0[b]}", "{c:>8.2f}", "{{", "{d.e}"],
    "java": ["{0}", "{1,number,integer}", "''", "'{'", "{2,choice,0#no|1#{2}}", "it''s"],
    "java-printf": ["%s", "%,d", "%tY", "%n"],
    "csharp": ["{0}", "{1,-5:N2}", "}}"],
    "javascript": ["%s", "%j", "%d"],
    "scheme": ["~a", "~10,2F", "~%"],
    "lisp": ["~A", "~:D", "~5,'0D"],
    "elisp": ["%s", "%S", "%d"],
    "librep": ["%s", "%^d"],
    "ruby": ["%{a}", "%<b>5.2f", "%-5<c>d"],
    "sh": ["$a", "${b}"],
    "awk": ["%s", "%5d"],
    "lua": ["%s", "%q", "%d"],
    "object-pascal": ["%0:s", "%1:-5.2f"],
    "smalltalk": ["%1", "%2", "%%"],
    "qt": ["%1", "%L2"],
    "qt-plural": ["%n", "%Ln"],
    "kde": ["%1"],
    "boost": ["%1%", "%|2$+5|"],
    "tcl": ["%s", "%ld"],
    "perl": ["%s", "%vd", "%d"],
    "perl-brace": ["{a}", "{b}"],
    "php": ["%s", "%'*10d"],
    "gcc-internal": ["%qs", "%+D", "%<a%>", "%wd"],
    "gfc-internal": ["%s", "%L", "%ld"],
    "ycp": ["%1", "%2"],
}


def says_anything(language, seed=0):
    """Return a model that loses, repeats and shuffles words, and adds signs."""
    rng = random.Random(seed)

    def babble(sentence):
        words = rng.choices(sentence.split(), k=len(sentence.split())) + rng.sample(NOISE, 3)
        return "".join(word + rng.choice(["", " ", " "]) for word in rng.sample(words, len(words)))

    model = scripted({}, tgt_lang=language)
    model._search = lambda sentences, *_: [[Hypothesis(babble(sentence), 0.0)] for sentence in sentences]
    return model


def check_icu(source, target):
    """Return whether the source has a plural or a select."""
    if not re.search(r"\{\w+, (plural|select)", source):
        return False
    assert pytest.importorskip("pyicumessageformat").Parser().parse(target)
    return True


def check_catalogue(text, model, folder):
    catalogue = polib.pofile(text)
    catalogue.metadata = {}
    for entry in catalogue:
        entry.msgstr, entry.msgstr_plural = "", dict.fromkeys(entry.msgstr_plural, "")
    output = translated("a.pot", str(catalogue), tgt_lang=model.info.tgt_lang, model=model)
    check_with_msgfmt(output, folder)
    entries = [entry for entry in polib.pofile(output) if not entry.obsolete]
    forms = [(entry.msgid, form) for entry in entries for form in entry.msgstr_plural.values() or [entry.msgstr]]
    assert all(form for _, form in forms)
    return Counter(entries=len(entries), icu=sum(check_icu(*form) for form in forms))


def check_xliff(content, model):
    root = etree.fromstring(content)
    etree.strip_elements(root, "{*}target", "{*}alt-trans", "{*}seg-defs", with_tail=False)
    etree.strip_attributes(root, "state", "approved", "source-language", "target-language", "srcLang", "trgLang")
    root = etree.fromstring(translated("a.xlf", etree.tostring(root), tgt_lang=model.info.tgt_lang, model=model))
    counts = Counter()
    for owner in root.iter("{*}trans-unit", "{*}segment"):
        if owner.get("translate") == "no":
            continue
        target = owner.find("{*}target")
        sides = target.getprevious(), target
        codes = [Counter((code.tag, *code.items()) for code in side.iterdescendants()) for side in sides]
        is_icu = check_icu(*("{x}".join(side.itertext()) for side in sides))
        assert codes[0].keys() == codes[1].keys() if is_icu else codes[0] == codes[1]
        counts.update(entries=1, icu=is_icu, codes=codes[0].total())
    return counts


def check_file(path, model, folder):
    is_catalogue = path.suffix in (".po", ".pot")
    return check_catalogue(path.read_text(), model, folder) if is_catalogue else check_xliff(path.read_bytes(), model)


def catalogues_in(folder):
    return sorted(path for path in folder.rglob("*") if re.fullmatch(r"\.(pot?|xlf|\w*xliff)", path.suffix))


@pytest.fixture(params=["anything", "trained"])
def model(request):
    return says_anything("ru") if request.param == "anything" else nmt.load(request.getfixturevalue("trained"))


def test_hard_cases(model, tmp_path):
    counts = sum((check_file(path, model, tmp_path) for path in catalogues_in(CASES)), Counter())
    assert (counts["entries"], counts["icu"]) == (19, 3)


def test_public_catalogues(public_data, tmp_path):
    counts = [check_file(path, says_anything("pl"), tmp_path)["entries"] for path in catalogues_in(public_data)]
    assert len(counts) >= 8
    assert all(counts)


def every_format(seed):
    rng = random.Random(seed)
    catalogue = polib.POFile()
    for name, directives in DIRECTIVES.items():
        for number in range(4):
            words = rng.sample([*directives, "the", "dog", "sees"], len(directives) + 3)
            entry = polib.POEntry(msgctxt=name, msgid=f"{number} {' '.join(words)}", flags=[f"{name}-format"])
            catalogue.append(entry)
        entry.msgid, entry.msgid_plural, entry.msgstr_plural = "One dog", f"{directives[0]} dogs", {0: ""}
    catalogue.append(polib.POEntry(msgid="{n, plural, one {# dog} other {# dogs}} in {place}"))
    return str(catalogue)


@pytest.mark.parametrize("language", ["de", "ar"])
def test_every_format_flag(language, tmp_path):
    counts = check_catalogue(every_format(0), says_anything(language), tmp_path)
    assert counts == {"entries": 4 * len(DIRECTIVES) + 1, "icu": 1}
