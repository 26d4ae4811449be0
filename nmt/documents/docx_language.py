"""Gives a Word document the language and the direction of its translation.

Word keeps three languages for each run: one for East Asian scripts, one for complex scripts, and one for the rest. Text
in a complex script also has its own bold, italics and size. See ECMA-376, part 1, 17.3.2 and annex I.
"""

import copy

import regex

from nmt.base.text import language_tag
from nmt.corpus.languages import same_language
from nmt.documents.writing_systems import is_right_to_left, script_of
from nmt.documents.xml_file import Element, local_name, sibling_tag

_EAST_ASIAN = ("Hang", "Hani", "Hans", "Hant", "Jpan", "Kore")
_COMPLEX = (
    *("Beng", "Deva", "Gujr", "Guru", "Khmr", "Knda", "Laoo", "Mlym"),
    *("Mymr", "Orya", "Sinh", "Taml", "Telu", "Thai", "Tibt"),
)
# Word refuses properties that are out of order. These are the ones that come before each that is added here.
_BEFORE_RTL = (
    *("rStyle", "rFonts", "b", "bCs", "i", "iCs", "caps", "smallCaps", "strike", "dstrike", "outline", "shadow"),
    *("emboss", "imprint", "noProof", "snapToGrid", "vanish", "webHidden", "color", "spacing", "w", "kern"),
    *("position", "sz", "szCs", "highlight", "u", "effect", "bdr", "shd", "fitText", "vertAlign"),
)
_BEFORE = {
    ("rPr", "rtl"): _BEFORE_RTL,
    ("rPr", "cs"): (*_BEFORE_RTL, "rtl"),
    ("rPr", "lang"): (*_BEFORE_RTL, "rtl", "cs", "em"),
    ("pPr", "bidi"): (
        *("pStyle", "keepNext", "keepLines", "pageBreakBefore", "framePr", "widowControl", "numPr"),
        *("suppressLineNumbers", "pBdr", "shd", "tabs", "suppressAutoHyphens", "kinsoku", "wordWrap"),
        *("overflowPunct", "topLinePunct", "autoSpaceDE", "autoSpaceDN"),
    ),
    ("tblPr", "bidiVisual"): ("tblStyle", "tblpPr", "tblOverlap"),
    ("sectPr", "bidi"): (
        *("headerReference", "footerReference", "footnotePr", "endnotePr", "type", "pgSz", "pgMar", "paperSrc"),
        *("pgBorders", "lnNumType", "pgNumType", "cols", "formProt", "vAlign", "noEndnote", "titlePg", "textDirection"),
    ),
}
_LATIN_STRETCH = regex.compile(r"(\p{Latin}(?:\P{L}*+\p{Latin})*+[\d\p{M}]*+)")


class WordLanguage:
    """The change from the language of a document to that of its translation."""

    def __init__(self, src_lang: str | None, tgt_lang: str | None) -> None:
        self._src_lang, self._tgt_lang = src_lang, tgt_lang
        self._attribute = _attribute_for(tgt_lang)
        self._is_right_to_left = is_right_to_left(tgt_lang)

    def stretches(self, text: str) -> list[str]:
        """Cut a text into runs. Latin words must not be marked as being in a complex script."""
        return list(filter(None, _LATIN_STRETCH.split(text))) if self._attribute == "bidi" else [text]

    def mark_run(self, run: Element, text: str) -> None:
        if not self._tgt_lang:
            return
        properties = _child(run, "rPr")
        for old in properties.findall(sibling_tag(run, "rtl")) + properties.findall(sibling_tag(run, "cs")):
            properties.remove(old)
        if self._attribute == "bidi" and not _LATIN_STRETCH.match(text):
            _child(properties, "rtl" if self._is_right_to_left else "cs")
        _child(properties, "lang").set(sibling_tag(run, self._attribute), language_tag(self._tgt_lang))

    def mark_part(self, root: Element) -> None:
        """Change the languages of styles and defaults, and turn paragraphs, tables and sections round."""
        if not self._tgt_lang:
            return

        def tag(name: str) -> str:
            return sibling_tag(root, name)

        source_attribute = tag(_attribute_for(self._src_lang))
        for element in root.iter(tag("lang"), tag("themeFontLang")):
            if same_language(element.get(source_attribute), self._src_lang):
                element.set(tag(self._attribute), language_tag(self._tgt_lang))
        if self._attribute == "bidi":
            for element in list(root.iter(tag("b"), tag("i"), tag("sz"))):
                _copy_for_complex_scripts(element)
        if self._is_right_to_left:
            switches = [_child(_child(paragraph, "pPr"), "bidi") for paragraph in list(root.iter(tag("p")))]
            switches += [_child(_child(table, "tblPr"), "bidiVisual") for table in list(root.iter(tag("tbl")))]
            switches += [_child(section, "bidi") for section in list(root.iter(tag("sectPr")))]
            for switch in switches:
                switch.attrib.clear()
        elif is_right_to_left(self._src_lang):
            for element in list(root.iter(tag("bidi"), tag("bidiVisual"))):
                next(element.iterancestors()).remove(element)


def _attribute_for(language: str | None) -> str:
    if script_of(language) in _EAST_ASIAN:
        return "eastAsia"
    return "bidi" if script_of(language) in _COMPLEX or is_right_to_left(language) else "val"


def _child(parent: Element, name: str) -> Element:
    """Return the child of this name. A missing one is added in its place, which for a list of properties is first."""
    child = parent.find(sibling_tag(parent, name))
    if child is None:
        child = parent.makeelement(sibling_tag(parent, name))
        before = _BEFORE.get((local_name(parent), name), ())
        parent.insert(max((i for i, other in enumerate(parent, 1) if local_name(other) in before), default=0), child)
    return child


def _copy_for_complex_scripts(element: Element) -> None:
    properties = next(element.iterancestors())
    if local_name(properties) == "rPr" and properties.find(f"{element.tag!s}Cs") is None:
        element.addnext(twin := copy.deepcopy(element))
        twin.tag = f"{element.tag!s}Cs"
