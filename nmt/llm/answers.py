"""Finds the translation in what a model has answered, or says why there is none.

Something is taken off only where the source has nothing that it could be the translation of.
"""

from collections.abc import Callable

import regex
from sacrebleu import sentence_chrf

from nmt.base.text import normalize_spaces, to_single_line
from nmt.llm.errors import AnswerError, quoted
from nmt.llm.prompts import Prompter

_THOUGHT_START = regex.compile(r"<(?:think|thinking|reasoning)>|\[THINK\]")
_THOUGHT_END = regex.compile(r"</(?:think|thinking|reasoning)>|\[/THINK\]")
_FENCE = regex.compile(r"^```\w*$|^-{3,}$", regex.MULTILINE)
_TAG = regex.compile(r"<[^<>]*>")
_COLON = regex.compile(r"[:：]| [-–—] ")
_SENTENCE_END = regex.compile(r"\p{Sentence_Terminal}\W*\w")
_QUOTES = "\"“”„«»「」'‘’‚"
_WRAPPERS = (
    (regex.compile(r'["“„«»「]\s*([^"“”„«»「」]+?)\s*["“”«»」]'), _QUOTES),
    (regex.compile(r"\*\*([^*]+)\*\*"), "*"),
    (regex.compile(r"`+([^`]+)`+"), "`"),
)
_GREETING = r"(?:(?:sure|certainly|of course|okay)\b\W*)?"
_REMARK = regex.compile(
    r"\W*(?:notes?|explanation|alternatively|literally|breakdown|let me know|i hope|(?:this|the) translation)\b",
    regex.IGNORECASE,
)
# Models refuse in English, or else in one of the languages of their prompt.
_REFUSALS_IN_ENGLISH = (
    r"\bI(?: can[’']?t| cannot| can not| won[’']t| will not|(?:[’']m| am) (?:unable|not able|not allowed) to)"
    r"(?: \w+){0,3} (?:translate|help|assist|comply|provide|fulfil|process|do (?:that|this)|continue|engage|generate)",
    r"^\W*(?:I[’']m sorry|I am sorry|sorry|I apologi[sz]e)\b.{0,30}\bI(?: can[’']?t| cannot| won[’']t|.{2,3} unable)",
    r"\bas an? (?:AI|(?:large )?language model)\b|\bI (?:must|have to) (?:decline|refuse)",
    r"\b(?:provide|share) (?:me with )?the (?:\w+ )?text\b|\bno text (?:\w+ ){0,2}to translate",
)
_OTHER_REFUSALS = (
    r"\b(?:ich kann|kann ich)\b.{0,60}\b(?:nicht|keine)\b.{0,40}(?:übersetz|helfen|behilflich|nachkommen|erfüllen)",
    r"\bje ne (?:peux|suis) pas\b.{0,30}(?:traduire|aider|répondre à cette)",
    r"\bno puedo\b.{0,20}(?:traducir|ayudar|cumplir)",
    r"\bnon posso\b.{0,20}(?:tradurre|aiutar|soddisfare)",
    r"\bnão posso\b.{0,20}(?:traduzir|ajudar|atender)",
    r"\b(?:ik kan|kan ik)\b.{0,60}\bniet\b.{0,30}(?:vertalen|helpen|voldoen)",
    r"\bне могу\b.{0,30}(?:перевести|помочь|выполнить)",
    r"我(?:无法|無法|不能).{0,8}(?:翻译|翻譯|帮|幫|协助|協助|提供|满足)",
    r"(?:翻訳|お手伝い|お応え).{0,8}できません",
)
_REFUSAL = regex.compile("|".join([*_REFUSALS_IN_ENGLISH, *_OTHER_REFUSALS]), regex.IGNORECASE)
_REFUSAL_IN_ENGLISH = regex.compile("|".join(_REFUSALS_IN_ENGLISH), regex.IGNORECASE)
_LEAST_CHRF_OF_ROUND_TRIP = 30
# A translation has at most this many characters for each byte of its source, and a few more.
_MOST_GROWTH = 3
_MOST_ADDED_CHARACTERS = 40


def read_answer(answer: str, source: str, prompter: Prompter, ask: Callable[[str], str]) -> str:
    """Return the translation of `source`. `ask` returns the answer to a further prompt."""
    lines = _lines_of(answer, source)
    first, *others = _without_introduction(lines, source, prompter)
    # Each further sentence of the source may have a line of its own. What reads as a remark there may be either.
    further = len(_SENTENCE_END.findall(source))
    remarks = [i for i, line in enumerate(others) if _REMARK.match(line) or (line[0] == "(" and "(" not in source)]
    is_doubtful = any(index < further for index in remarks)
    others = others[: min(remarks, default=None)]
    text = _unwrapped(" ".join([first, *others]), source)
    if any(map(_REFUSAL.search, (lines[0], text))) and not _says_the_same(source, text, prompter, ask):
        raise AnswerError(f"is a refusal, {quoted(' '.join(lines))}")
    if _has_words(source) and not _has_words(text):
        raise AnswerError("is empty")
    is_too_long = len(text) > _MOST_GROWTH * len(source.encode()) + _MOST_ADDED_CHARACTERS
    if is_too_long or is_doubtful or len(others) > further:
        raise AnswerError(f"is more than a translation, {quoted(' '.join(lines))}")
    return text


def _has_words(text: str) -> bool:
    return any(map(str.isalnum, _TAG.sub("", text)))


def _lines_of(answer: str, source: str) -> list[str]:
    """Return the lines that have text, without the model's reasoning. Its start may be a part of the prompt."""
    if not _THOUGHT_END.search(source):
        answer = _THOUGHT_END.split(answer)[-1]
    if _THOUGHT_START.match(answer.lstrip()) and not _THOUGHT_START.search(source):
        raise AnswerError("is cut off in its reasoning", "raise llm.max_tokens or the server's limit")
    lines = (normalize_spaces(to_single_line(line)) for line in _FENCE.sub("", answer.strip()).splitlines())
    if not (with_text := list(filter(None, lines))):
        raise AnswerError("is empty")
    return with_text


def _without_introduction(lines: list[str], source: str, prompter: Prompter) -> list[str]:
    """Take off a repeat of the source, a line such as "Here it is:", and a label such as "German:"."""
    target = f"(?:{regex.escape(prompter.target)}|{regex.escape(prompter.target.partition(' (')[0])})"

    def has_spare_colon() -> bool:
        return len(_COLON.findall(" ".join(lines))) > len(_COLON.findall(source))

    while lines[1:] and (
        f"{prompter.source}: {source}" == lines[0].replace("**", "")
        or regex.fullmatch(_GREETING, lines[0], regex.IGNORECASE)
        or (lines[0].rstrip("*").endswith((":", "：")) and not _COLON.search(source))
        or (regex.search(r"(?i)translat.*:\**$", lines[0]) and has_spare_colon())
    ):
        lines = lines[1:]
    label = (
        rf"{_GREETING}\**(?:here(?: is|[’']s) [^:]{{0,60}}translat[^:]{{0,40}}|(?:the )?(?:{target} )?translation"
        rf"(?: (?:in|into|to) {target})?(?: is)?|{target})\**:(?:\*\*)? *(.*)"
    )
    # As in: The German translation of "Open" is "Öffnen".
    statement = (
        rf"[^{_QUOTES}]{{0,50}}[{_QUOTES}]{regex.escape(source)}[{_QUOTES}],? (?:(?:in|into|to) {target} )?"
        rf"(?:is|translates (?:to|as))(?: translated as)?:? ([{_QUOTES}].+[{_QUOTES}])(?: in {target})?\.?"
    )
    match = regex.fullmatch(statement, lines[0], regex.IGNORECASE)
    if not match and has_spare_colon():
        match = regex.fullmatch(label, lines[0], regex.IGNORECASE)
    return [match[1], *lines[1:]] if match else lines


def _unwrapped(text: str, source: str) -> str:
    for pattern, marks in _WRAPPERS * 2:  # Quotes may be inside the bold, or outside.
        if (match := pattern.fullmatch(text)) and source[:1] not in marks and source.rstrip(".")[-1:] not in marks:
            text = match[1]
    return text


def _says_the_same(source: str, text: str, prompter: Prompter, ask: Callable[[str], str]) -> bool:
    """Return whether what reads as a refusal is a translation. Translated back, a refusal is unlike the source."""
    if prompter.source.startswith("English") and _REFUSAL_IN_ENGLISH.search(text):
        return text == source or (prompter.target.startswith("English") and bool(_REFUSAL.search(source)))
    if _REFUSAL.search(source):
        return True
    back = _THOUGHT_END.split(ask(prompter.reverse.prompt(text, {}, ())))[-1]
    return sentence_chrf(back.lower(), [source.lower()]).score >= _LEAST_CHRF_OF_ROUND_TRIP
