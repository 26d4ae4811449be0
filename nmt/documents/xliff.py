"""XLIFF 1.2 and 2. A segment that lacks a translation gets a target, with a state that asks for review."""

import copy
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.text import language_tag
from nmt.corpus.formats.xliff_rules import (
    MEMOQ_STATUS,
    child_of,
    lacks_translation,
    marked_segments,
    segments_of,
    state_of,
    trados_segments,
)
from nmt.corpus.languages import different_languages, needs_other_script
from nmt.documents.document import COMMENTS, NOT_TO_TRANSLATE, OTHER_LANGUAGE, AnnotatedDocument, SourceFile
from nmt.documents.xliff_inline import UnitReader, fill, inline_text, protected_parts, rename_repeats
from nmt.documents.xliff_merging import take_over_files, take_over_headers, take_over_units
from nmt.documents.xliff_provenance import (
    note_in_version_1,
    note_in_version_2,
    own_alternatives,
    state_qualifier,
    trados_attributes,
)
from nmt.documents.xml_file import XML_NAMESPACE, Element, XmlFile, local_name, sibling_tag
from nmt.segments.spans import Segment, text_of
from nmt.translation.hypothesis import Provenance

# XLIFF 2 has no other state between "initial" and "reviewed".
_REVIEW_IN_VERSION_1 = {"state": "needs-review-translation"}
_REVIEW_IN_VERSION_2 = {"state": "translated", "subState": "nmt:needs-review"}
_LOCKS = {"{MQXliff}locked": "locked", "{http://www.memsource.com/mxlf/2.0}locked": "true"}  # memoQ and Phrase


class _Task(NamedTuple):
    """A segment to translate. In XLIFF 1.2, its source may be one of several marked segments of a <seg-source>."""

    owner: Element  # This is the <trans-unit> or the <segment>.
    source: Element
    segment: Segment
    provenance: Provenance = Provenance()


class XliffDocument(AnnotatedDocument):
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
        suitable = set(self.scopes)
        self.other_scopes = [scope for scope in scopes if scope not in suitable]
        if file.earlier:
            earlier = XliffDocument(file.earlier, keeps_language=True)
            if earlier.is_version_2 != self.is_version_2:
                raise UserError(f"{file.earlier.name} is in another version of XLIFF than {file.name}; name another")
            take_over_units(earlier.scopes, self.scopes, _progress)
            take_over_headers(earlier.scopes, self.scopes)
            take_over_files(earlier.other_scopes, root)
        self.skipped: list[tuple[str, str]] = [(COMMENTS, note.text or "") for note in root.iter("{*}note")]
        for scope in self.other_scopes:
            untranslated = (unit for unit in scope.iter("{*}trans-unit") if not inline_text(child_of(unit, "target")))
            self.skipped += [(OTHER_LANGUAGE, inline_text(child_of(unit, "source"))) for unit in untranslated]
        units = (unit for scope in self.scopes for unit in scope.iter("{*}trans-unit", "{*}unit"))
        self._tasks = {unit: tasks for unit in units if (tasks := list(self._find_tasks(unit)))}
        self.segments = [task.segment for tasks in self._tasks.values() for task in tasks]
        self.contexts = [unit.get("resname", unit.get("name")) for unit, tasks in self._tasks.items() for _ in tasks]

    def write_with(self, translations: Sequence[Segment], provenances: Sequence[Provenance]) -> bytes:
        remaining = zip(translations, provenances, strict=True)
        fill_unit = _fill_version_2 if self.is_version_2 else _fill_version_1
        for unit, tasks in self._tasks.items():
            fill_unit(unit, [_Task(task.owner, task.source, *next(remaining)) for task in tasks])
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

    def _find_tasks(self, unit: Element) -> Iterator[_Task]:
        """Yield what is to be translated, and note why anything else stays as it is."""
        forbids = _inherited(unit, "translate") == "no"
        is_locked = any(unit.get(name) == value for name, value in _LOCKS.items())
        reader = UnitReader(unit, forbids)
        trados = trados_segments(unit)
        for owner in unit.iterchildren("{*}segment", "{*}ignorable") if self.is_version_2 else [unit]:
            has_target = bool(inline_text(child_of(owner, "target")))
            for source, target in segments_of(owner, inline_text):
                if source is None:
                    continue
                segment = reader.read(source)
                text, target_text = inline_text(source), inline_text(target)
                definition = trados.get(source.get("mid"))
                state = state_of(owner, definition)
                if is_locked or (definition is not None and definition.get("locked") == "true"):
                    reason = "locked"
                elif local_name(owner) == "ignorable" or (forbids and not text_of(segment).strip()):
                    reason = NOT_TO_TRANSLATE
                elif state == "finished" or not lacks_translation(text, target_text, state):
                    reason = "marked as translated"
                elif target is None and has_target:
                    reason = "without a mark in the target"
                else:
                    self.skipped += [(NOT_TO_TRANSLATE, text_of(parts)) for parts in protected_parts(segment)]
                    self.skipped += [("inside inline codes", inline_text(flow)) for flow in source.iter("{*}sub")]
                    # A segment of nothing but codes may close a pair of another segment.
                    if text or (target is None and len(source)):
                        yield _Task(owner, source, _without_layout(segment, source))
                    continue
                if target_text in ("", text):
                    self.skipped.append((reason, text))


def _inherited(element: Element, attribute: str) -> str | None:
    return next(filter(None, (ancestor.get(attribute) for ancestor in (element, *element.iterancestors()))), None)


def _without_layout(segment: Segment, source: Element) -> Segment:
    """Remove the line ends that only lay out the XML."""
    if "\n " not in text_of(segment) or _inherited(source, f"{XML_NAMESPACE}space") == "preserve":
        return segment
    return [re.sub(r"[ \t\n]+", " ", part) if isinstance(part, str) else part for part in segment]


def _has_translations(scope: Element) -> bool:
    owners = scope.iter(sibling_tag(scope, "trans-unit"), sibling_tag(scope, "segment"))
    return any(
        inline_text(child_of(owner, "target")) not in ("", inline_text(child_of(owner, "source"))) for owner in owners
    )


def _progress(unit: Element) -> int:
    """Return 0 for an untranslated unit, 1 for a stale text or our own suggestion, and 2 for anybody's work."""
    if unit.get("approved") == "yes":
        return 2
    stated = [element for element in unit.iter("{*}target", "{*}segment") if element.get("state")]
    # Other tools ask for a review of their matches with the same state.
    qualifier = {} if own_alternatives(unit) else {"state-qualifier": state_qualifier(Provenance())}
    reviews = ((_REVIEW_IN_VERSION_1 | qualifier).items(), _REVIEW_IN_VERSION_2.items())
    is_ours = stated and all(any(review <= set(element.items()) for review in reviews) for element in stated)
    if is_ours and unit.get(MEMOQ_STATUS) in (None, "MachineTranslated"):
        return 1
    # A name may be right as it is, and then only the state shows the work.
    states = {state_of(owner) for owner in unit.iter("{*}trans-unit", "{*}segment")}
    if "finished" in states | {state_of(unit, definition) for definition in trados_segments(unit).values()}:
        return 2
    return _has_translations(unit) * (1 if "needs-translation" in states else 2)


def _fill_version_1(unit: Element, tasks: list[_Task]) -> None:
    target = _find_or_add_target(unit)
    if state_of(unit) == "needs-translation" and _has_translations(unit):
        target.addnext(note := unit.makeelement(sibling_tag(unit, "note")))
        note.text = f"Earlier translation: {inline_text(target)}"
    marks = marked_segments(target)
    trados = trados_segments(unit)
    for task in tasks:
        key = task.source.get("mid")
        filled = marks[key] if local_name(task.source) == "mrk" else target
        fill(filled, task.segment)
        if key in trados:
            trados[key].attrib.pop("percent", "")
            trados[key].attrib.update(trados_attributes(task.provenance))
        elif not trados:
            note_in_version_1(target, filled, task.provenance)
    if not trados:
        whole = Provenance.of_parts((inline_text(task.source), task.provenance) for task in tasks)
        target.attrib.update(_REVIEW_IN_VERSION_1 | {"state-qualifier": state_qualifier(whole)})
    if MEMOQ_STATUS in unit.attrib:
        unit.set(MEMOQ_STATUS, "MachineTranslated")


def _fill_version_2(unit: Element, tasks: list[_Task]) -> None:
    ids = {element.get("id") for element in unit.iterdescendants()}
    for task in tasks:
        target = _find_or_add_target(task.owner)
        fill(target, task.segment)
        rename_repeats(target, ids)
        task.owner.attrib.update(_REVIEW_IN_VERSION_2)
        note_in_version_2(task.source, target, task.provenance, ids)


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
    if not inline_text(target) and not marked_segments(source).keys() <= marked_segments(target).keys():
        target.text = source.text
        target[:] = [copy.deepcopy(child) for child in source]
        for mark in filter(inline_text, marked_segments(target).values()):
            fill(mark, [])
    return target
