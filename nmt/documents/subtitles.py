"""SubRip and WebVTT. Only the text lines of cues are replaced.

The libraries for subtitles read both into one model of their own, which has no place for WebVTT's identifiers, cue
settings, notes and style sheets.
"""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import regex

from nmt.base.errors import UserError
from nmt.base.sentences import ends_sentence, join_sentences
from nmt.base.text import UNSPACED_SCRIPTS, language_tag
from nmt.documents.document import COMMENTS, Document, SourceFile
from nmt.documents.html_tokens import unescape
from nmt.documents.subtitle_shares import share_out, with_own_tags
from nmt.documents.text_file import TextFile
from nmt.segments.spans import Code, Segment, merged, text_of

_TIME = r"(?:(\d{1,9}):)?(\d{1,2}):(\d{1,2})[.,](\d{1,3})"
_TIMING = re.compile(rf"\s*{_TIME}\s*-->\s*{_TIME}(?:\s.*)?")
_TIME_TAG = r"<\d[\d:.]*>"
_TAG = rf"</?[A-Za-z][^<>]*>|{_TIME_TAG}|\{{\\[^{{}}]*\}}"
# YouTube gives each word its time like this.
_TIMED_WORD = re.compile(rf"({_TIME_TAG})(?:<c>([^<>]*)</c>)?")
_NEW_SPEAKER = re.compile(rf"(?:{_TAG})*\s*[-–—](?![-\d])|<v[ .]")
_PREFIX = re.compile(rf"(?:\{{\\[^{{}}]*\}}|<v[ .][^<>]*>|{_TIME_TAG}|[-–—](?![-\d])|[♪♫\s])*+")
_SUFFIX = regex.compile(r"(?r)(?:</v>|[♪♫\s])*+")  # It matches backwards from the end.
_WHOLE_STYLE = re.compile(r"(<([A-Za-z]{1,20}+)[^<>]*+>)((?:(?!</\2>).)*+)(</\2>)")
_UNCLOSED_STYLE = re.compile(r"<([A-Za-z]{1,20}+)[^<>]*+>(?!.*</\1>)")
_ELLIPSIS_AT_START = re.compile(r"(?:\.\.\.|…)\s*")
_ELLIPSIS_AT_END = re.compile(r"(?<!\s)\s*+(?:\.\.\.|…)$")
_CLOSING_BRACKETS = (")", "]", "）")  # They end the description of a sound.
_ABBREVIATED_TITLE = re.compile(r"\b[A-Z][a-z]{0,2}\.$")
# A sentence does not go on after a longer pause, or over more cues, than these.
_LONGEST_PAUSE_SECONDS = 3.0
_MOST_CUES = 8
_MOST_STYLES = 8  # around the whole of a turn
_MOST_ROLLING_LINES = 4
_LONGEST_LINE = 42
_LONGEST_FUNCTION_WORD = 4


class _Cue(NamedTuple):
    lines: list[int]  # These have text.
    start: float
    end: float


@dataclass
class _Turn:
    """What one speaker says in one cue, on the file's `lines`. `prefix` and `suffix` hold styling for all of it."""

    lines: range
    start: float
    end: float
    is_new_speaker: bool
    fills_cue: bool
    prefix: str
    text: str
    suffix: str

    @property
    def plain(self) -> str:
        return _plain(self.text)


class SubtitleDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._file = TextFile.of(file)
        self._lines = self._file.text.split("\n")
        self._is_webvtt = self._file.text.lstrip().startswith("WEBVTT")
        self._tgt_lang = file.tgt_lang
        cues = list(self._read_cues(file.name))
        self._originals = self._find_repeats(cues)
        self.skipped = list(self._outside(cues))
        self._groups: list[list[_Turn]] = []
        for turn in self._read_turns(cues):
            if self._groups and len(self._groups[-1]) < _MOST_CUES and _goes_on(self._groups[-1][-1], turn):
                _move_ellipses_out(self._groups[-1][-1], turn)
                self._groups[-1].append(turn)
            else:
                self._groups.append([turn])
        self.segments = [self._read_segment(join_sentences(*(turn.text for turn in group))) for group in self._groups]

    def write(self, translations: Sequence[Segment]) -> bytes:
        new_lines = [[line] for line in self._lines]
        for group, segment, translation in zip(self._groups, self.segments, translations, strict=True):
            if translation == segment or not text_of(translation).strip():
                continue
            shares = with_own_tags(share_out(translation, [len(turn.plain) for turn in group]))
            # With fewer words than cues, the last word stays on the screen.
            shares += shares[-1:] * (len(group) - len(shares))
            for turn, share in zip(group, shares, strict=True):
                new_lines[turn.lines.start : turn.lines.stop] = [self._lay_out(share, turn)] + [[]] * (
                    len(turn.lines) - 1
                )
        for repeat, original in self._originals.items():
            if new_lines[original] != [self._lines[original]]:
                new_lines[repeat] = [self._as_repeat(line, repeat, original) for line in new_lines[original]]
        text = "\n".join(line for lines in new_lines for line in lines)
        if self._tgt_lang and (header := re.match(r"WEBVTT.*\n(?:Kind:.*\n)?Language: *(\S+)", text)):
            text = text[: header.start(1)] + language_tag(self._tgt_lang) + text[header.end() :]
        return self._file.encode(text)

    def _read_cues(self, name: str) -> Iterator[_Cue]:
        timing_lines = [index for index, line in enumerate(self._lines) if _is_timing(line, self._is_webvtt)]
        if not (timing_lines or self._is_webvtt) and self._file.text.strip():
            raise UserError(f"{name} has no line of times such as 00:00:01,000 --> 00:00:02,500; check its format")
        for index, next_index in zip(timing_lines, [*timing_lines[1:], len(self._lines)], strict=False):
            timing = _TIMING.fullmatch(self._lines[index])
            if not timing:
                raise UserError(
                    f"{name} line {index + 1} is not a valid pair of times; write it as 00:00:01,000 --> 00:00:02,500"
                )
            # Only an empty line ends a cue. YouTube begins its cues with a line of one space.
            end = next((line for line in range(index + 1, next_index) if not self._lines[line]), next_index)
            if end == next_index < len(self._lines) and self._lines[end - 1].strip().isdecimal():
                end -= 1  # The empty line before the number of the next cue is missing.
            lines = [line for line in range(index + 1, end) if self._lines[line].strip()]
            yield _Cue(lines, _seconds(timing.groups()[:4]), _seconds(timing.groups()[4:]))

    def _find_repeats(self, cues: list[_Cue]) -> dict[int, int]:
        """Map each line that has rolled over from the cue before to the line in which it first appeared."""
        originals: dict[int, int] = {}
        for before, cue in pairwise(cue for cue in cues if cue.lines):
            old, new = ([_plain(self._lines[line]) for line in item.lines] for item in (before, cue))
            counts = range(min(len(old), len(new), _MOST_ROLLING_LINES), 0, -1)
            count = next((count for count in counts if old[-count:] == new[:count]), 0)
            if count and cue.start - before.end <= _LONGEST_PAUSE_SECONDS:
                for repeat, line in zip(cue.lines, before.lines[-count:], strict=False):
                    originals[repeat] = originals.get(line, line)
        return originals

    def _outside(self, cues: list[_Cue]) -> Iterator[tuple[str, str]]:
        in_cues = {line for cue in cues for line in cue.lines}
        lines = ("" if number in in_cues or "-->" in line else line for number, line in enumerate(self._lines))
        for block in map(str.strip, "\n".join(lines).split("\n\n")):
            if not block.startswith(("WEBVTT", "STYLE", "REGION")):
                yield (COMMENTS, block[4:]) if block.startswith("NOTE") else ("outside the cues", block)

    def _read_turns(self, cues: list[_Cue]) -> Iterator[_Turn]:
        repeated = set(self._originals.values())
        turn = None
        for cue in cues:
            lines = [line for line in cue.lines if line not in self._originals]
            if turn and len(lines) < len(cue.lines):
                turn.end = cue.end
            ranges: list[range] = []
            for line in lines:
                # A line that is shown again must stay one line.
                is_next = ranges and ranges[-1].stop == line and repeated.isdisjoint((line - 1, line))
                ranges.append(range(ranges.pop().start if is_next and not self._begins_turn(line) else line, line + 1))
            fills_cue = len(ranges) == 1 and lines == cue.lines and lines[0] not in repeated
            for span in ranges:
                text = join_sentences(*(self._lines[line].strip() for line in span))
                turn = _Turn(span, cue.start, cue.end, bool(_NEW_SPEAKER.match(text)), fills_cue, *_split_styling(text))
                if turn.plain:
                    yield turn

    def _begins_turn(self, line: int) -> bool:
        """Return whether a later line of a cue has another speaker, or begins another sentence."""
        before, text = map(_plain, self._lines[line - 1 : line + 1])
        is_complete = ends_sentence(before) or before.endswith(('"', *_CLOSING_BRACKETS))
        is_split = is_complete and text[:1].isupper() and not _ABBREVIATED_TITLE.search(before)
        return is_split or bool(_NEW_SPEAKER.match(self._lines[line]))

    def _read_segment(self, text: str) -> Segment:
        parts: Segment = []
        openers: dict[str, Code] = {}
        for index, piece in enumerate(re.split(f"({_TAG})", _TIMED_WORD.sub(r"\2", text))):
            tag = re.match(r"<(/?)([A-Za-z]+)", piece)
            if index % 2 == 0:
                parts.append(unescape(piece) if self._is_webvtt else piece)
            elif tag and tag[1]:
                parts.append(Code("close", piece, openers.pop(tag[2].lower(), None)))
            elif tag:
                openers[tag[2].lower()] = Code("open", piece)
                parts.append(openers[tag[2].lower()])
            else:
                parts.append(Code("void", piece))
        return merged(parts)

    def _lay_out(self, share: Segment, turn: _Turn) -> list[str]:
        is_long = len(text_of(share)) > _LONGEST_LINE and turn.fills_cue
        lines = []
        for parts in share_out(share, [1] * max(len(turn.lines), 1 + is_long)):
            texts = (self._escape(part) if isinstance(part, str) else part.content for part in parts)
            lines.append(re.sub(r"(?<! ) ++((?:</\w+>)*+)$", r"\1", "".join(texts)).lstrip())
        return (turn.prefix + _with_times_of(turn.text, "\n".join(lines)) + turn.suffix).split("\n")

    def _as_repeat(self, translation: str, repeat: int, original: int) -> str:
        if self._lines[repeat] == self._lines[original] and not _TIMED_WORD.search(translation):
            return translation
        prefix, _, suffix = _split_styling(self._lines[repeat])
        return "".join([*re.findall(_TAG, prefix), _plain(translation), *re.findall(_TAG, suffix)])

    def _escape(self, text: str) -> str:
        return html.escape(text, quote=False) if self._is_webvtt else text.replace("-->", "->")


def _plain(text: str) -> str:
    return re.sub(_TAG, "", text).strip()


def _is_timing(line: str, is_webvtt: bool) -> bool:
    """Return whether a line is meant to give the times of a cue. The text of SubRip may have an arrow too."""
    return "-->" in line and (
        is_webvtt or bool(re.match(r"\s*-?\d+:", line)) or bool(re.search(r"\d:\d\d[.,]\d", line))
    )


def _seconds(fields: Sequence[str | None]) -> float:
    hours, minutes, seconds, fraction = fields
    return 3600 * int(hours or 0) + 60 * int(minutes or 0) + float(f"{seconds}.{fraction}")


def _split_styling(text: str) -> tuple[str, str, str]:
    """Return the position, dash and tags before the text of a turn, that text, and what follows it."""
    text = re.sub(r"</([biu])> <\1>", " ", text)
    prefix = ""
    suffix = ""
    for _ in range(_MOST_STYLES):
        start = _PREFIX.match(text)
        end = _SUFFIX.match(text, start.end() if start else 0)
        assert start is not None
        assert end is not None
        prefix += start[0]
        suffix = end[0] + suffix
        text = text[start.end() : end.start()]
        if unclosed := _UNCLOSED_STYLE.match(text):
            prefix += unclosed[0]
            text = text[unclosed.end() :]
            continue
        style = _WHOLE_STYLE.fullmatch(text)
        if not style:
            break
        prefix += style[1]
        suffix = style[4] + suffix
        text = style[3]
    return prefix, text, suffix


def _with_times_of(source: str, translation: str) -> str:
    """Spread the times inside a turn over the words of its translation. They must keep their order and their cue."""
    times = [match[1] for match in _TIMED_WORD.finditer(source)]
    if not times:
        return translation
    gaps = [
        match.start()
        for match in re.finditer(rf"{_TAG}|(\s+|(?<=[{UNSPACED_SCRIPTS}])\B)", translation)
        if match.lastindex
    ]
    gaps = gaps or [len(translation)]
    pieces = [translation[start:end] for start, end in pairwise([0, *gaps, len(translation)])]
    for gap, numbers in groupby(range(len(times)), lambda number: 1 + number * len(gaps) // len(times)):
        word = f"<c>{pieces[gap]}</c>" if "<c>" in source and "<" not in pieces[gap] else pieces[gap]
        pieces[gap] = "".join(times[number] for number in numbers) + word
    return "".join(pieces)


def _goes_on(turn: _Turn, next_turn: _Turn) -> bool:
    """Return whether the sentence of one turn goes on in the next."""
    is_other_voice = next_turn.is_new_speaker and not (next_turn.prefix == turn.prefix and "<v" in turn.prefix)
    if is_other_voice or next_turn.start - turn.end > _LONGEST_PAUSE_SECONDS or "♪" in turn.suffix:
        return False
    before = _ELLIPSIS_AT_END.sub("", turn.plain)
    after = next_turn.plain.lstrip(".… ")
    if ends_sentence(before) or before.endswith(_CLOSING_BRACKETS) or not (before and after[:1].isalnum()):
        return False
    if not after[0].isupper() or before.endswith(","):
        return True
    # A capital begins a new sentence, unless the words before it cannot end one.
    last_word = before.rpartition(" ")[2]
    is_function_word = last_word.isalpha() and last_word.islower() and len(last_word) <= _LONGEST_FUNCTION_WORD
    return before == turn.plain and (is_function_word or before.isupper() or after.startswith(("I ", "I'")))


def _move_ellipses_out(turn: _Turn, next_turn: _Turn) -> None:
    """Keep the dots that only say that a sentence goes on out of that sentence."""
    if dots := _ELLIPSIS_AT_END.search(turn.text):
        turn.text = turn.text[: dots.start()]
        turn.suffix = dots[0] + turn.suffix
    if dots := _ELLIPSIS_AT_START.match(next_turn.text):
        next_turn.text = next_turn.text[dots.end() :]
        next_turn.prefix += dots[0]
