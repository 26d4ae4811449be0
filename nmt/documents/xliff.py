"""XLIFF 1.2 and 2. A segment that lacks a translation gets a target, with a state that asks for review."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.text import language_tag
from nmt.corpus.formats.xliff_rules import child_of, lacks_translation, marked_segments, segments_of, state_of
from nmt.corpus.formats.xml_parser import separates_words
from nmt.corpus.languages import different_languages, needs_other_script
from nmt.documents.document import Document, SourceFile
from nmt.documents.xliff_merging import take_over_files, take_over_headers, take_over_units
from nmt.documents.xml_file import XML_NAMESPACE, Element, XmlFile, append_text, local_name, sibling_tag
from nmt.translation.spans import Code, Role, Segment, merged, text_of

# XLIFF 2 has no other state between "initial" and "reviewed".
_REVIEW_IN_VERSION_1 = {"state": "needs-review-translation", "state-qualifier": "mt-suggestion"}
_REVIEW_IN_VERSION_2 = {"state": "translated", "subState": "nmt:needs-review"}
_CONTAINERS = ("g", "pc", "mrk")
_OPENERS = ("bpt", "bx", "sc", "sm")
_CLOSERS = ("ept", "ex", "ec", "em")


class _Task(NamedTuple):
    """A segment to translate. In XLIFF 1.2, its source may be one of several marked segments of a <seg-source>."""

    owner: Element  # This is the <trans-unit> or the <segment>.
    source: Element


class XliffDocument(Document):
    def __init__(self, file: SourceFile, keeps_language: bool = False) -> None:
        """Unless it `keeps_language`, a file without translations may become one for the model's language."""
        self._xml = XmlFile(file)
        root = self._xml.root
        if local_name(root) != "xliff":
            raise UserError(
                f"{file.name} line {root.sourceline} has <{local_name(root)}> in place of <xliff>; export it again"
            )
        self._tgt_lang = file.tgt_lang
        self.is_version_2 = root.get("version", "").startswith("2") or "srcLang" in root.attrib
        self._language_attributes = (
            ("srcLang", "trgLang") if self.is_version_2 else ("source-language", "target-language")
        )
        scopes = [root] if self.is_version_2 else root.findall("{*}file")
        self.scopes = self._scopes_in_languages(file, scopes, keeps_language)
        self.other_scopes = [scope for scope in scopes if scope not in self.scopes]
        if file.earlier:
            earlier = XliffDocument(file.earlier, keeps_language=True)
            if earlier.is_version_2 != self.is_version_2:
                raise UserError(f"{file.earlier.name} is in another version of XLIFF than {file.name}; name another")
            take_over_units(earlier.scopes, self.scopes, _progress)
            take_over_headers(earlier.scopes, self.scopes)
            take_over_files(earlier.other_scopes, root)
        self._tasks = [task for scope in self.scopes for task in self._find_tasks(scope)]
        self.segments = [self._segment(task) for task in self._tasks]
        self.contexts = [_context(task.owner) for task in self._tasks]

    def write(self, translations: Sequence[Segment]) -> bytes:
        for task, translation in zip(self._tasks, translations, strict=True):
            target = _find_or_add_target(task.owner)
            if local_name(task.source) == "mrk":
                _fill(marked_segments(target)[task.source.get("mid")], translation)
            else:
                _fill(target, translation)
            if self.is_version_2:
                task.owner.attrib.update(_REVIEW_IN_VERSION_2)
            else:
                target.attrib.update(_REVIEW_IN_VERSION_1)
        for scope in self.scopes:
            language = scope.get(self._language_attributes[1])
            if not language or different_languages(language, self._tgt_lang):
                self._set_target_language(scope)
        return self._xml.encode()

    def _scopes_in_languages(self, file: SourceFile, scopes: list[Element], keeps_language: bool) -> list[Element]:
        """Return the elements whose languages are the model's. Others are an error only if there is nothing else."""

        def suits(scope: Element) -> bool:
            source, target = map(scope.get, self._language_attributes)
            if different_languages(source, file.src_lang):
                return False
            if needs_other_script(target, file.tgt_lang):
                return False
            if not different_languages(target, file.tgt_lang):
                return True
            if keeps_language or _has_translations(scope):
                return False
            log.warning(
                f"{file.name} asks for {target} but has no translations yet; it becomes a file for {file.tgt_lang}"
            )
            return True

        suitable = list(filter(suits, scopes))
        if scopes and not suitable:
            file.require_script(scopes[0].get(self._language_attributes[1]))
            source, target = (scopes[0].get(name) or "any language" for name in self._language_attributes)
            raise UserError(
                f"{file.name} line {scopes[0].sourceline} asks for {source} to {target}, but the model translates "
                f"{file.src_lang} to {file.tgt_lang}; choose another checkpoint"
            )
        return suitable

    def _set_target_language(self, scope: Element) -> None:
        language = language_tag(self._tgt_lang or "und")
        scope.set(self._language_attributes[1], language)
        for target in scope.iter(sibling_tag(scope, "target")):
            if f"{XML_NAMESPACE}lang" in target.attrib:
                target.set(f"{XML_NAMESPACE}lang", language)

    def _find_tasks(self, scope: Element) -> Iterator[_Task]:
        for owner in scope.iter(sibling_tag(scope, "segment" if self.is_version_2 else "trans-unit")):
            state = state_of(owner)
            if state == "finished" or _is_locked(owner):
                continue
            for source, target in segments_of(owner, _text):
                # A target that has other segments' text but no mark for this one has no place for its translation.
                has_place = target is not None or not _text(child_of(owner, "target"))
                text = _text(source)
                if source is not None and text and has_place and lacks_translation(text, _text(target), state):
                    yield _Task(owner, source)

    def _segment(self, task: _Task) -> Segment:
        unit = task.owner.getparent() if self.is_version_2 else task.owner
        assert unit is not None
        original_data = {data.get("id", ""): data.text or "" for data in unit.iterfind("{*}originalData/{*}data")}
        segment = merged(_read_inline(task.source, original_data, {}))
        spaces = (element.get(f"{XML_NAMESPACE}space") for element in (task.source, *task.source.iterancestors()))
        if next(filter(None, spaces), None) == "preserve" or "\n " not in text_of(segment):
            return segment
        # These line ends only lay out the XML.
        return [re.sub(r"[ \t\n]+", " ", part) if isinstance(part, str) else part for part in segment]


def _text(element: Element | None) -> str:
    return "" if element is None else text_of(_read_inline(element, {}, {})).strip()


def _has_translations(scope: Element) -> bool:
    owners = scope.iter(sibling_tag(scope, "trans-unit"), sibling_tag(scope, "segment"))
    return any(_text(child_of(owner, "target")) not in ("", _text(child_of(owner, "source"))) for owner in owners)


def _progress(unit: Element) -> int:
    """Return 0 for a unit that is not translated, 1 for our own unreviewed suggestion, and 2 for anybody's work."""
    if unit.get("approved") == "yes":
        return 2
    stated = [element for element in unit.iter("{*}target", "{*}segment") if element.get("state")]
    reviews = (_REVIEW_IN_VERSION_1.items(), _REVIEW_IN_VERSION_2.items())
    if stated and all(any(review <= set(element.items()) for review in reviews) for element in stated):
        return 1
    # A name may be right as it is, and then only the state shows the work.
    is_finished = any(state_of(owner) == "finished" for owner in unit.iter("{*}trans-unit", "{*}segment"))
    return 2 if is_finished or _has_translations(unit) else 0


def _context(owner: Element) -> str | None:
    return owner.get("resname") or next((unit.get("name") for unit in owner.iterancestors("{*}unit")), None)


def _is_locked(element: Element) -> bool:
    values = (ancestor.get("translate") for ancestor in (element, *element.iterancestors()))
    return next(filter(None, values), None) == "no"


def _read_inline(
    element: Element, original_data: Mapping[str, str], openers: dict[str | None, Code]
) -> Iterator[str | Code]:
    """Yield the text and the codes of an element. `openers` collects the opening codes by their ids."""
    yield element.text or ""
    children = iter(element)
    for child in children:
        name = local_name(child)
        is_protected = child.get("mtype") == "protected" or child.get("translate") == "no"
        if is_protected and (span := _marked_span(child)):
            yield Code("word", span)
            *_, end_marker = islice(children, len(span) - 1)
            yield end_marker.tail or ""
            continue
        if name in _CONTAINERS and not is_protected:
            opener = Code("open", child)
            yield opener
            yield from _read_inline(child, original_data, openers)
            yield Code("close", child, opener)
        elif name in _OPENERS:
            opener = Code("open", child)
            openers[child.get("rid") or child.get("id")] = opener
            yield opener
        elif name in _CLOSERS:
            yield Code("close", child, openers.pop(child.get("startRef") or child.get("rid") or child.get("id"), None))
        else:
            yield Code(_role_of_single(child, original_data), child)
        yield child.tail or ""


def _marked_span(start: Element) -> list[Element]:
    """Return the elements from an <sm/> to its <em/>, or none if they are not such a pair of siblings."""
    span = [start]
    for sibling in start.itersiblings():
        span.append(sibling)
        if local_name(sibling) == "em" and sibling.get("startRef") == start.get("id"):
            return span
    return []


def _role_of_single(element: Element, original_data: Mapping[str, str]) -> Role:
    name = local_name(element)
    if name == "cp" or (name and separates_words(dict(element.items()), element.text, original_data)):
        return "break"
    # A placeholder with a space on each side stands for a word, such as a name that a program fills in.
    previous = element.getprevious()
    parent = element.getparent()
    before = previous.tail if previous is not None else parent.text if parent is not None else ""
    stands_apart = (before or "").endswith(" ") and (element.tail or "").startswith(" ")
    return "word" if name in _CONTAINERS or (name in ("x", "ph") and stands_apart) else "void"


def _find_or_add_target(owner: Element) -> Element:
    """Return the target. If the source has marked segments and the target has not, it gets empty ones."""
    source = child_of(owner, "seg-source")
    if source is None:
        source = child_of(owner, "source")
    assert source is not None
    target = child_of(owner, "target")
    if target is None:
        target = owner.makeelement(sibling_tag(owner, "target"))
        if space := source.get(f"{XML_NAMESPACE}space"):
            target.set(f"{XML_NAMESPACE}space", space)
        owner.insert(owner.index(source) + 1, target)
        target.tail = source.tail
        source.tail = owner.text if not (owner.text or "").strip() else None
    if not _text(target) and not marked_segments(source).keys() <= marked_segments(target).keys():
        target.text = source.text
        target[:] = [copy.deepcopy(child) for child in source]
    return target


def _fill(target: Element, translation: Segment) -> None:
    target.text = None
    del target[:]
    open_elements = [target]
    for part in translation:
        if isinstance(part, str):
            append_text(open_elements[-1], part)
            continue
        if isinstance(part.content, list):
            open_elements[-1].extend(map(copy.deepcopy, part.content))
            open_elements[-1][-1].tail = None
            continue
        is_container = local_name(part.content) in _CONTAINERS and part.role != "word"
        if is_container and part.role == "close":
            open_elements.pop()
            continue
        element = copy.deepcopy(part.content)
        element.tail = None
        open_elements[-1].append(element)
        if is_container:
            element.text = None
            del element[:]
            open_elements.append(element)
