"""SubRip and WebVTT. Only the text lines of cues are replaced.

The libraries for subtitles read both into one model of their own, which has no place for WebVTT's identifiers, cue
settings, notes and style sheets.
"""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from nmt.base.errors import UserError
from nmt.base.sentences import ends_sentence, join_sentences
from nmt.base.text import UNSPACED_SCRIPTS
from nmt.documents.document import Document, SourceFile
from nmt.documents.text_file import TextFile
from nmt.translation.spans import Code, Segment, merged, text_of

_TIME = r"(?:(\d+):)?(\d{1,2}):(\d{1,2})[.,](\d{1,3})"
_TIMING = re.compile(rf"\s*{_TIME}\s*-->\s*{_TIME}(?:\s.*)?")
_TAG = r"</?[A-Za-z][^<>]*>|<\d[\d:.]*>|\{\\[^{}]*\}"
_NEW_SPEAKER = re.compile(rf"(?:{_TAG})*\s*[-–—](?![-\d])|<v[ .]")
_PREFIX = re.compile(r"(?:\{\\[^{}]*\}|<v[ .][^<>]*>|[-–—](?![-\d])|[♪♫\s])*")
_SUFFIX = re.compile(r"(?:</v>|[♪♫\s])*$")
_WHOLE_STYLE = re.compile(r"(<([A-Za-z]+)[^<>]*>)((?:(?!</\2>).)*)(</\2>)")
_UNCLOSED_STYLE = re.compile(r"<([A-Za-z]+)[^<>]*>(?!.*</\1>)")
_ELLIPSIS_AT_START = re.compile(r"(?:\.\.\.|…)\s*")
_ELLIPSIS_AT_END = re.compile(r"\s*(?:\.\.\.|…)$")
_CLOSING_BRACKETS = (")", "]", "）")  # They end the description of a sound.
_ABBREVIATED_TITLE = re.compile(r"\b[A-Z][a-z]{0,2}\.$")
# A sentence does not go on after a longer pause, or over more cues, than these.
_LONGEST_PAUSE_SECONDS = 3.0
_MOST_CUES = 8
_LONGEST_LINE = 42
_LONGEST_FUNCTION_WORD = 4

_CUT = re.compile(rf"(?<= )(?![.,;:!?…]+(?: |$))|(?<=[{UNSPACED_SCRIPTS}、。！？])(?=[{UNSPACED_SCRIPTS}])")
# A cut may be this many characters further from its ideal place if it follows such a mark.
_REWARD_FOR_MARK = {**dict.fromkeys(".!?…。！？", 14), **dict.fromkeys(",;:、，–", 8)}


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
        return re.sub(_TAG, "", self.text).strip()


class SubtitleDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._file = TextFile.of(file)
        self._lines = self._file.text.split("\n")
        self._is_webvtt = self._file.text.lstrip().startswith("WEBVTT")
        self._groups: list[list[_Turn]] = []
        for turn in self._read_turns(file.name):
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
            shares = _with_own_tags(_share_out(translation, [len(turn.plain) for turn in group]))
            # With fewer words than cues, the last word stays on the screen.
            shares += shares[-1:] * (len(group) - len(shares))
            for turn, share in zip(group, shares, strict=True):
                new_lines[turn.lines.start : turn.lines.stop] = [self._lay_out(share, turn)] + [[]] * (
                    len(turn.lines) - 1
                )
        return self._file.encode("\n".join(line for lines in new_lines for line in lines))

    def _read_turns(self, name: str) -> Iterator[_Turn]:
        timing_lines = [index for index, line in enumerate(self._lines) if _is_timing(line, self._is_webvtt)]
        if not (timing_lines or self._is_webvtt) and self._file.text.strip():
            raise UserError(f"{name} has no line of times such as 00:00:01,000 --> 00:00:02,500; check its format")
        for index, next_index in zip(timing_lines, [*timing_lines[1:], len(self._lines)], strict=False):
            timing = _TIMING.fullmatch(self._lines[index])
            if not timing:
                raise UserError(
                    f"{name} line {index + 1} is not a valid pair of times; write it as 00:00:01,000 --> 00:00:02,500"
                )
            end = next((line for line in range(index + 1, next_index) if not self._lines[line].strip()), next_index)
            if end == next_index < len(self._lines) and self._lines[end - 1].strip().isdecimal():
                end -= 1  # The blank line before the number of the next cue is missing.
            times = _seconds(timing.groups()[:4]), _seconds(timing.groups()[4:])
            starts = [line for line in range(index + 1, end) if line == index + 1 or self._begins_turn(line)]
            for start, stop in zip(starts, [*starts[1:], end], strict=False):
                text = join_sentences(*(line.strip() for line in self._lines[start:stop]))
                turn = _Turn(
                    range(start, stop), *times, bool(_NEW_SPEAKER.match(text)), len(starts) == 1, *_split_styling(text)
                )
                if turn.plain:
                    yield turn

    def _begins_turn(self, line: int) -> bool:
        """Return whether a later line of a cue has another speaker, or begins another sentence."""
        before, text = (re.sub(_TAG, "", text).strip() for text in self._lines[line - 1 : line + 1])
        is_complete = ends_sentence(before) or before.endswith(('"', *_CLOSING_BRACKETS))
        is_split = is_complete and text[:1].isupper() and not _ABBREVIATED_TITLE.search(before)
        return is_split or bool(_NEW_SPEAKER.match(self._lines[line]))

    def _read_segment(self, text: str) -> Segment:
        parts: Segment = []
        openers: dict[str, Code] = {}
        for index, piece in enumerate(re.split(f"({_TAG})", text)):
            tag = re.match(r"<(/?)([A-Za-z]+)", piece)
            if index % 2 == 0:
                parts.append(html.unescape(piece) if self._is_webvtt else piece)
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
        for parts in _share_out(share, [1] * max(len(turn.lines), 1 + is_long)):
            texts = (self._escape(part) if isinstance(part, str) else part.content for part in parts)
            lines.append(re.sub(r" +((?:</\w+>)*)$", r"\1", "".join(texts)).lstrip())
        return (turn.prefix + "\n".join(lines) + turn.suffix).split("\n")

    def _escape(self, text: str) -> str:
        return html.escape(text, quote=False) if self._is_webvtt else text.replace("-->", "->")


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
    while True:
        start = _PREFIX.match(text)
        end = _SUFFIX.search(text, start.end() if start else 0)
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
            return prefix, text, suffix
        prefix += style[1]
        suffix = style[4] + suffix
        text = style[3]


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


def _with_own_tags(shares: list[Segment]) -> list[Segment]:
    """Close the pairs that are open at the end of a cue, and open them again in the next."""
    closers = {part.opener: part for share in shares for part in share if isinstance(part, Code) and part.opener}
    open_codes: list[Code] = []
    complete = []
    for share in shares:
        reopened = list(open_codes)
        for part in share:
            if isinstance(part, Code) and part in closers:
                open_codes.append(part)
            elif isinstance(part, Code) and part.opener in open_codes:
                open_codes.remove(part.opener)
        complete.append([*reopened, *share, *(closers[code] for code in reversed(open_codes))])
    return complete


def _share_out(segment: Segment, weights: Sequence[float]) -> list[Segment]:
    """Cut a segment between words into parts whose lengths follow `weights`. With too few words, there are fewer."""
    words = _words(segment)
    ends = list(accumulate(len(text_of(word)) for word in words))
    count = min(len(weights), len(words))
    parts = []
    start = 0
    for number, weight_so_far in enumerate(accumulate(weights[: count - 1]), 1):
        ideal = ends[-1] * weight_so_far / sum(weights)
        costs = {
            cut: abs(ends[cut - 1] - ideal) - _REWARD_FOR_MARK.get(text_of(words[cut - 1]).rstrip()[-1:], 0)
            for cut in range(start + 1, len(words) - (count - number) + 1)
        }
        cut = min(costs, key=costs.__getitem__)
        parts.append(merged(part for word in words[start:cut] for part in word))
        start = cut
    return [*parts, merged(part for word in words[start:] for part in word)]


def _words(segment: Segment) -> list[Segment]:
    """Return the words, each with the space after it and with the codes that touch it."""
    words: list[Segment] = [[]]
    for part in segment:
        pieces = [part] if isinstance(part, Code) else _CUT.split(part)
        for index, piece in enumerate(pieces):
            if index > 0 and text_of(words[-1]).strip():
                words.append([])
            words[-1].append(piece)
    if len(words) > 1 and not text_of(words[-1]).strip():
        last = words.pop()
        words[-1] += last
    return words
