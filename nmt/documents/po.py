"""gettext's catalogues and templates. Empty entries are filled and marked fuzzy, and all other lines stay.

An exact match is fuzzy too, since nobody has seen it in its new place. A comment says where each translation is from.
"""

import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import starmap, takewhile

from babel import UnknownLocaleError
from babel.messages.plurals import get_plural

from nmt.base.errors import UserError
from nmt.corpus.formats.po_syntax import CHARSET, PoEntry, header_language, parse_po, plural_rule, quote
from nmt.corpus.languages import different_languages, same_language
from nmt.documents.document import COMMENTS, AnnotatedDocument, SourceFile
from nmt.documents.po_messages import escaped, format_flags, forms_of, takes_same_arguments
from nmt.documents.text_file import TextFile
from nmt.segments.spans import Segment, written
from nmt.translation.hypothesis import Provenance

_PLURAL_FORMS_OF_ENGLISH = "nplurals=2; plural=(n != 1);"
_LINE_WIDTH = 79
# This is a translator's comment, because msgmerge would replace an extracted one while the entry still awaits review.
_OWN_COMMENT = re.compile(r"# nmt: (?:model|repaired|memory)(?:, \d+% match)?(?:, confidence \d+)?\s*")


class PoDocument(AnnotatedDocument):
    def __init__(self, file: SourceFile) -> None:
        name = (file.earlier or file).name
        # msgfmt refuses a byte order mark.
        self._file = replace(TextFile.of(file.earlier or file, CHARSET), has_byte_order_mark=False)
        self.lines: list[str] = self._file.text.split("\n")
        if file.earlier:
            template = PoDocument(replace(file, earlier=None))
            lines = _with_entries_of(template.entries, template.lines, name, self.lines, self._file.encoding)
            self.lines = _updated_by(template.entries, list(parse_po(name, lines, self._file.encoding)), lines)
        entries = list(parse_po(name, self.lines, self._file.encoding))
        self.entries: list[PoEntry] = entries
        self._header_entry = next(
            (entry for entry in entries if entry.strings.keys() == {"msgid", "msgstr"} and entry.sources == [""]), None
        )
        header = self._header_entry.targets[0] if self._header_entry else ""
        messages = [entry for entry in entries if entry.sources[0]]
        self._empty_entries = [entry for entry in messages if not any(entry.targets)]

        language = header_language(header, "Language")
        (file.earlier or file).require_script(language)
        if different_languages(language, file.tgt_lang) and (file.earlier or len(self._empty_entries) < len(messages)):
            raise UserError(
                f"{name} is for translations into {language}, but the model translates into {file.tgt_lang}; "
                "give the template, or a catalogue of that language"
            )
        for entry in filter(None, [self._header_entry, *self._empty_entries]):
            if not self.lines[entry.target_line - 1].lstrip().startswith("msgstr"):
                raise UserError(f"{name} line {entry.target_line} has msgstr after other text; run msgcat on it")
        self._header = _header_for(header, file.tgt_lang)
        rule = plural_rule(self._header)
        assert rule is not None
        self._remembered = file.remembered
        self._forms = [forms_of(entry, self._flags(entry), rule, file.remembered) for entry in self._empty_entries]
        forms = [form for forms in self._forms for form in forms]
        self.segments = [form.source for form in forms]
        self.contexts = [form.context for form in forms]
        self.skipped: list[tuple[str, str]] = []
        for entry in self._empty_entries:
            others = (line for line in self._comments(entry) if not _OWN_COMMENT.fullmatch(line))
            comments = (line[2:] for line in others if line.startswith(("# ", "#.")))
            self.skipped.append((COMMENTS, " ".join(comments)))
        for entry in messages:
            if any(entry.targets) and not all(entry.targets):
                self.skipped.append(("plurals that someone has begun", entry.sources[-1]))
            elif any(target in entry.sources for target in entry.targets):
                self.skipped.append(("marked as translated", entry.sources[0]))

    def write_with(self, translations: Sequence[Segment], provenances: Sequence[Provenance]) -> bytes:
        texts = _with_line_ends(self.lines)

        def replace_targets(entry: PoEntry, new_text: str) -> None:
            _replace_lines(texts, entry.target_line, entry.last_line, new_text)

        translated = zip(map(written, translations), provenances, strict=True)
        for entry, forms in zip(self._empty_entries, self._forms, strict=True):
            fields, parts = [], []
            for index, form in enumerate(forms):
                source = written(form.source)
                translation, provenance = next(translated)
                if (target := self._checked(translation, source, entry)) is None:
                    target, provenance = source, Provenance(confidence=None if provenance.confidence is None else 0)
                fields.append(_field(_target_keyword(entry, index), target))
                parts.append((source, provenance))
            replace_targets(entry, "".join(fields))
            _mark_fuzzy(entry, texts)
            _replace_own_comment(entry, self.lines, texts, Provenance.of_parts(parts))
        if self._header_entry is None:
            texts.insert(0, f'msgid ""\n{_field("msgstr", self._header)}\n')
        elif self._header != self._header_entry.targets[0]:
            replace_targets(self._header_entry, _field("msgstr", self._header))
        return self._file.encode("".join(texts))

    def _checked(self, translation: str, source: str, entry: PoEntry) -> str | None:
        """A person may have left the number out of a plural form, but a model must not change any placeholder."""
        flags = self._flags(entry)
        target = escaped(translation, entry.sources, flags)
        if source in self._remembered or takes_same_arguments(target, source, flags):
            return target
        self.skipped.append(("placeholders that the model mixed up", source))
        return None

    def _flags(self, entry: PoEntry) -> list[str]:
        return format_flags(self._comments(entry))

    def _comments(self, entry: PoEntry) -> list[str]:
        return [self.lines[index].lstrip() for index in _comment_indices(entry, self.lines)]


def _comment_indices(entry: PoEntry, lines: list[str]) -> list[int]:
    """Return the indices of the comments and the blank lines before an entry."""

    def is_comment(index: int) -> bool:
        line = lines[index].lstrip()
        return line[:1] in "#" and not line.startswith("#~")

    return list(takewhile(is_comment, reversed(range(entry.first_line - 1))))[::-1]


def _replace_own_comment(entry: PoEntry, lines: list[str], texts: list[str], provenance: Provenance) -> None:
    """Delete what was said about an earlier translation. The new comment goes where gettext's tools would put it."""
    indices = _comment_indices(entry, lines)
    for index in indices:
        if _OWN_COMMENT.fullmatch(lines[index]):
            texts[index] = texts[index].replace(f"{lines[index]}\n", "")
    if provenance != Provenance():
        after = (index for index in indices if lines[index].lstrip().startswith(("#.", "#:", "#,", "#|")))
        index = next(after, entry.first_line - 1)
        texts[index] = f"# nmt: {provenance}\n{texts[index]}"


def _with_line_ends(lines: list[str]) -> list[str]:
    return [f"{line}\n" for line in lines[:-1]] + [lines[-1]]


def _replace_lines(texts: list[str], first: int, last: int, new_text: str) -> None:
    """Each of `texts` takes the place of one line, so the numbers of the lines stay valid."""
    texts[first - 1 : last] = [new_text] + [""] * (last - first)


def _key(entry: PoEntry) -> tuple[str, str]:
    return entry.context, entry.sources[0]


def _with_entries_of(
    template: list[PoEntry], template_lines: list[str], name: str, lines: list[str], encoding: str
) -> list[str]:
    """Return the lines of a catalogue with the messages of a template that it lacks. An obsolete one comes back."""
    present = set(map(_key, parse_po(name, lines, encoding)))
    uncommented = [line[2:].lstrip() if line.startswith("#~") and line[2:3] != "|" else "" for line in lines]
    obsolete = {_key(entry): entry for entry in parse_po(name, uncommented, encoding)}
    merged = lines[:-1] if not lines[-1] else list(lines)
    start = 0
    for entry in template:
        if entry.sources[0] and _key(entry) not in present:
            if old := obsolete.get(_key(entry)):
                span = slice(old.first_line - 1, old.last_line)
                merged[span] = uncommented[span]
                for index in takewhile(lambda index: lines[index].startswith("#~|"), reversed(range(span.start))):
                    merged[index] = lines[index].replace("~", "", 1)
            else:
                own_lines = template_lines[start : entry.last_line]
                merged += ["", *(line for line in own_lines if line.strip() and not line.startswith("#~"))]
        start = entry.last_line
    return [*merged, ""]


def _updated_by(template: list[PoEntry], entries: list[PoEntry], lines: list[str]) -> list[str]:
    """Return the lines of a catalogue with the template's plurals, and its translations where they are further on."""

    def progress(entry: PoEntry) -> int:
        return 0 if not any(entry.targets) else 1 if entry.is_fuzzy else 2

    by_key = {_key(entry): entry for entry in template if entry.sources[0]}
    header = next((entry.targets[0] for entry in entries if _key(entry) == ("", "")), "")
    rule = plural_rule(header) or plural_rule(_header_for(header, header_language(header, "Language")))
    assert rule is not None
    texts = _with_line_ends(lines)
    for old in entries:
        new = by_key.get(_key(old))
        if new is None or (progress(new) <= progress(old) and new.sources == old.sources):
            continue
        if progress(new) >= progress(old):
            targets, is_fuzzy = new.targets, new.is_fuzzy
        else:
            # As msgmerge does, this spreads the translation over the new forms, and asks for a review.
            targets = (old.targets + old.targets[-1:] * rule.forms)[: rule.forms if len(new.sources) > 1 else 1]
            is_fuzzy = True
        fields = {keyword: text for keyword, text in new.strings.items() if not keyword.startswith("msgstr")}
        fields |= {_target_keyword(new, index): target for index, target in enumerate(targets)}
        _replace_lines(texts, old.first_line, old.last_line, "".join(starmap(_field, fields.items())))
        _replace_own_comment(old, lines, texts, Provenance())
        if is_fuzzy:
            _mark_fuzzy(old, texts)
        elif old.flags_line:
            flags = re.sub(r",\s*fuzzy", "", texts[old.flags_line - 1])
            texts[old.flags_line - 1] = "" if flags.strip() == "#" else flags
        for lost in reversed([target for target in old.targets if target and target not in targets]):
            top = (old.flags_line or old.first_line) - 1
            texts[top] = f"# Earlier translation: {quote(lost)}\n{texts[top]}"
    return "".join(texts).split("\n")


def _target_keyword(entry: PoEntry, form: int) -> str:
    return f"msgstr[{form}]" if len(entry.sources) > 1 else "msgstr"


def _header_for(header: str, language: str | None) -> str:
    """Return the header with the language, its plural forms, and the encoding in which the file is written."""
    is_same_language = language is None or same_language(header_language(header, "Language"), language)
    if not is_same_language and language:
        header = _with_field(header, "Language", language.replace("-", "_"))
    if not (is_same_language and plural_rule(header)):
        header = _with_field(header, "Plural-Forms", _plural_forms(language))
    if not re.search(r"charset=UTF-8\b", header, re.IGNORECASE):
        header = _with_field(header, "Content-Type", "text/plain; charset=UTF-8")
    return header


def _plural_forms(language: str | None) -> str:
    with suppress(UnknownLocaleError, ValueError):
        return get_plural((language or "en").replace("-", "_")).plural_forms
    return _PLURAL_FORMS_OF_ENGLISH


def _with_field(header: str, name: str, value: str) -> str:
    new_header, count = re.subn(rf"^{name}:.*", lambda _: f"{name}: {value}", header, flags=re.MULTILINE)
    if count:
        return new_header
    return "".join(f"{line}\n" for line in [*header.splitlines(), f"{name}: {value}"])


def _field(keyword: str, text: str) -> str:
    """Return the lines of a keyword and its text, laid out as gettext's tools do."""
    one_line = f"{keyword} {quote(text)}"
    if len(one_line) <= _LINE_WIDTH and "\n" not in text[:-1]:
        return f"{one_line}\n"
    wrapper = textwrap.TextWrapper(
        _LINE_WIDTH - 2,
        expand_tabs=False,
        replace_whitespace=False,
        drop_whitespace=False,
        break_long_words=False,
        break_on_hyphens=False,
    )
    strings = [string for line in re.findall(r"[^\n]*\n|[^\n]+", text) for string in wrapper.wrap(line)]
    return f'{keyword} ""\n' + "".join(f"{quote(string)}\n" for string in strings)


def _mark_fuzzy(entry: PoEntry, texts: list[str]) -> None:
    if entry.is_fuzzy:
        return
    if entry.flags_line:
        texts[entry.flags_line - 1] = texts[entry.flags_line - 1].replace("#,", "#, fuzzy,", 1)
        return
    # The flags come before the comments that hold an earlier source.
    index = entry.first_line - 1
    while index > 0 and texts[index - 1].startswith("#|"):
        index -= 1
    texts[index] = f"#, fuzzy\n{texts[index]}"
