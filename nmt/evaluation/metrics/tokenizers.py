"""Chooses one of sacrebleu's tokenisers, and splits text into words with it."""

import re
from collections.abc import Callable, Iterable, Sequence

from nmt.base.errors import UserError, suggest
from nmt.corpus.tokenized_text import differ_in_tokenization, looks_tokenized

# sacrebleu's other tokenisers are left out, because they download a model.
TOKENIZERS = ("13a", "none", "intl", "char", "zh", "ja-mecab", "ko-mecab")

_SAMPLE_SENTENCES = 2000  # This many references are enough to recognise their script.
_HAN = re.compile("[\u3400-\u9fff]")
# Text in kana, Hangul, Thai, Lao, Burmese or Khmer is scored character by character.
_CHARACTER_SCRIPTS = re.compile("[\u3040-\u30ff\uac00-\ud7af\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]")


def choose_tokenizer(
    references: Sequence[str],
    requested: str | None = None,
    setting: str = "tokenize",
    *,
    stored: str | None = None,
    outputs: Iterable[Sequence[str]] = (),
) -> str:
    """Check and return the requested tokeniser, or else a model's `stored` one, or else one that suits the references.

    Text goes without one only if each system's `outputs` are tokenised as the references are. `setting` is the name
    under which the user gave the tokeniser, for error messages.
    """
    if requested is None:
        by_script = _tokenizer_for_script("".join(references[:_SAMPLE_SENTENCES]))
        requested = stored or ("none" if by_script == "13a" and looks_tokenized(references) else by_script)
        if requested == "none" and any(differ_in_tokenization(references, output) for output in outputs):
            return by_script
    if requested not in TOKENIZERS:
        raise UserError(f"unknown value {setting}={requested}; {suggest(requested, TOKENIZERS)}")
    if requested.endswith("mecab"):
        _require_mecab(requested, setting)
    return requested


def word_splitter(tokenize: str, lowercase: bool) -> Callable[[str], list[str]]:
    """Return a function that splits a sentence into words with the tokeniser named `tokenize`."""
    from sacrebleu.metrics.bleu import BLEU

    tokenizer = BLEU(tokenize=tokenize).tokenizer

    def split(sentence: str) -> list[str]:
        if lowercase:
            sentence = sentence.lower()
        return tokenizer(sentence).split()

    return split


def _tokenizer_for_script(text: str) -> str:
    letter_count = sum(map(str.isalpha, text))
    han_count = len(_HAN.findall(text))
    other_count = len(_CHARACTER_SCRIPTS.findall(text))
    if han_count + other_count <= 0.2 * letter_count:
        return "13a"
    # Japanese is also written with Han characters, but has many kana among them.
    return "zh" if other_count < 0.05 * han_count else "char"


def _require_mecab(tokenize: str, setting: str) -> None:
    from sacrebleu.metrics.bleu import BLEU

    try:
        BLEU(tokenize=tokenize)
    except RuntimeError as error:
        language = tokenize.removesuffix("-mecab")
        raise UserError(f"{setting}={tokenize} needs MeCab; pip install 'sacrebleu[{language}]'") from error
