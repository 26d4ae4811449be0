"""Trains for minutes= on two halves of Multi30k, and gives the lexicon's precision and each stage's BLEU."""

import json
from collections import defaultdict
from pathlib import Path

import nmt
from benchmarks.context import Context
from nmt.corpus.lines import read_lines

_STEMS = {"valid": "val", "test": "test_2016_flickr"}
_COMMONEST = (300, 1000, None)


def run(context: Context) -> None:
    settings = context.settings
    corpus = context.corpus_folder("multi30k") / "tok"
    out = Path(settings.out) if settings.out else context.new_folder()
    out.mkdir(parents=True, exist_ok=True)
    english, german = (list(read_lines(str(corpus / f"train.lc.norm.tok.{language}"))) for language in ("en", "de"))
    half = len(english) // 2
    texts = {out / "text.en": english[:half], out / "text.de": german[half:]}
    for file, lines in texts.items():
        file.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")

    test = [corpus / f"{_STEMS[settings.split]}.lc.norm.tok.{language}" for language in ("en", "de")]
    result = nmt.unsupervised(
        mono=list(texts),
        data={"test": test, "bleu_tokenize": "none"},
        train={"max_minutes": settings.minutes},
        device=settings.device,
        out=out / "run",
    )
    stages = result.path / "stages"
    german_words = {word for line in german[half:] for word in line.split()}
    _print_precision(stages / "lexicon/lexicon.tsv", context.corpus_folder("dictionary") / "en-de.tsv.gz", german_words)
    for file in sorted(stages.glob("*/figures.json"), key=lambda file: file.stat().st_mtime):
        figures = json.loads(file.read_bytes())
        if "test_bleu" in figures:
            scores = f"round trips {figures['round_trip_bleu']:5.2f}  BLEU {figures['test_bleu']:5.2f}"
            print(f"  {file.parent.name:10} {figures['seconds']:5.0f} s  {scores}")
    bleu = nmt.evaluate(result.path).scores["bleu"].score
    print(f"  The chosen model, with beam search: BLEU {bleu:.2f}, after {result.seconds / 60:.1f} minutes")


def _print_precision(lexicon: Path, dictionary: Path, target_words: set[str]) -> None:
    """Only words count for which the dictionary has a translation that occurs in the target text."""
    right_translations = defaultdict(set)
    for source, target in map(str.split, read_lines(str(dictionary))):
        if target in target_words:
            right_translations[source].add(target)
    entries = (line.split("\t") for line in read_lines(str(lexicon)))
    is_right = [target in right_translations[source] for source, target in entries if source in right_translations]
    for count in _COMMONEST:
        words = is_right[:count]
        print(f"  Precision at 1 of the {len(words):,} commonest words: {sum(words) / len(words):.1%}")
