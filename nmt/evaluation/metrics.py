"""Corpus scores with their signatures, by sacrebleu."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from nmt.base.errors import UserError, suggest
from nmt.base.settings import Count

# sacrebleu's other tokenisers download a model.
TOKENIZERS = ("13a", "none", "intl", "char", "zh", "ja-mecab", "ko-mecab")

_HAN = re.compile("[\u3400-\u9fff]")
# Kana, Hangul, Thai, Lao, Burmese and Khmer
_BY_CHARACTER = re.compile("[\u3040-\u30ff\uac00-\ud7af\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]")


@dataclass(frozen=True)
class MetricSettings:
    metrics: list[Literal["bleu", "chrf"]] = field(default_factory=lambda: ["bleu", "chrf"])
    tokenize: str | None = None
    lowercase: bool = False
    bleu_order: Count = 4

    def __post_init__(self) -> None:
        if not self.metrics:
            raise UserError("metrics is empty; give metrics=[bleu,chrf]")


@dataclass(frozen=True)
class Score:
    """A score from 0 to 100. Two are comparable if their signatures and test sets are the same."""

    score: float
    signature: str
    details: dict[str, Any] = field(default_factory=dict)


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


def check_counts(sentences: int, references: Sequence[Sequence[str]]) -> None:
    if not sentences:
        raise UserError("there is nothing to score; give at least one sentence and its reference")
    for number, reference in enumerate(references, 1):
        if len(reference) != sentences:
            transposed = len(references) == sentences
            raise UserError(
                f"there are {sentences} sentences but reference set {number} has {len(reference)}; "
                + ("pass a list per reference set, not per sentence" if transposed else "the counts must be equal")
            )


def score_corpus(
    hypotheses: Sequence[str], references: Sequence[Sequence[str]], settings: MetricSettings
) -> dict[str, Score]:
    """`references` holds one or more whole reference translations, each as long as `hypotheses`."""
    return {name: _METRICS[name](hypotheses, references, settings) for name in settings.metrics}


def _bleu(hypotheses: Sequence[str], references: Sequence[Sequence[str]], settings: MetricSettings) -> Score:
    from sacrebleu.metrics.bleu import BLEU

    tokenize = choose_tokenizer(references[0], settings.tokenize)
    # force: tokenised text is scored on purpose under tokenize=none.
    metric = BLEU(settings.lowercase, tokenize == "none", tokenize, max_ngram_order=settings.bleu_order)
    result = metric.corpus_score(hypotheses, references)
    order = "" if settings.bleu_order == 4 else f"|order:{settings.bleu_order}"
    details = {
        "precisions": result.precisions,
        "brevity_penalty": result.bp,
        "hyp_length": result.sys_len,
        "ref_length": result.ref_len,
    }
    return Score(result.score, f"{metric.get_signature()}{order}", details)


def _chrf(hypotheses: Sequence[str], references: Sequence[Sequence[str]], settings: MetricSettings) -> Score:
    from sacrebleu.metrics.chrf import CHRF

    metric = CHRF(lowercase=settings.lowercase)
    return Score(metric.corpus_score(hypotheses, references).score, str(metric.get_signature()))


_METRICS = {"bleu": _bleu, "chrf": _chrf}
