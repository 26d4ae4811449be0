"""How text is cut into words for scoring."""

import re
from collections.abc import Callable, Sequence

from nmt.base.errors import UserError, suggest

# sacrebleu's other tokenisers download a model.
TOKENIZERS = ("13a", "none", "intl", "char", "zh", "ja-mecab", "ko-mecab")

_HAN = re.compile("[\u3400-\u9fff]")
# Kana, Hangul, Thai, Lao, Burmese and Khmer
_BY_CHARACTER = re.compile("[\u3040-\u30ff\uac00-\ud7af\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]")


def choose_tokenizer(references: Sequence[str], given: str | None = None, setting: str = "tokenize") -> str:
    """The given BLEU tokeniser, checked, or one that suits the script of the references."""
    if given is not None:
        if given not in TOKENIZERS:
            raise UserError(f"unknown value {setting}={given}; {suggest(given, TOKENIZERS)}")
        if given.endswith("mecab"):
            from sacrebleu.metrics.bleu import BLEU

            try:
                BLEU(tokenize=given)
            except RuntimeError as error:
                raise UserError(f"{setting}={given} needs MeCab; pip install 'sacrebleu[{given[:2]}]'") from error
        return given
    text = "".join(references[:2000])
    han, others = len(_HAN.findall(text)), len(_BY_CHARACTER.findall(text))
    if han + others <= 0.2 * sum(map(str.isalpha, text)):
        return "13a"
    return "zh" if others < 0.05 * han else "char"


def word_splitter(tokenize: str, lowercase: bool) -> Callable[[str], list[str]]:
    from sacrebleu.metrics.bleu import BLEU

    tokenizer = BLEU(tokenize=tokenize).tokenizer
    return lambda sentence: tokenizer(sentence.lower() if lowercase else sentence).split()
