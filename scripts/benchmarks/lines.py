"""Measures how the run checkpoint=RUN translates joined sentences, capitals, numbers and tags, and what that costs."""

import random
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial

import sacrebleu

import nmt
from benchmarks.context import Context
from benchmarks.timing import Decode, translate_in_turns
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder
from nmt.segments.parser import parse
from nmt.segments.plain_text import as_written, plain_text
from nmt.segments.spans import Code, codes_of, written
from nmt.translation.memory.entries import Memory

_MODEL_ALONE = {"protect": False, "split_sentences": False}
_MOST_LINES = 1000
_LINES_WITH_NUMBERS = 100
_TURNS = 4


def run(context: Context) -> None:
    model = nmt.load(context.checkpoint)
    sides = PreparedCorpus(RunFolder(context.checkpoint).data).sides(context.settings.split)
    sources, references = (side[:_MOST_LINES] for side in sides)

    def bleu(translations: Sequence[str], targets: Sequence[str] = references, lowercase: bool = False) -> str:
        tokenize = model.info.bleu_tokenize
        result = sacrebleu.corpus_bleu(translations, [targets], tokenize=tokenize, lowercase=lowercase, force=True)
        return f"{result.score:.2f}"

    alone, usual, time_ratio = _translate_both_ways(model, sources)
    print(f"  BLEU of {len(sources):,} lines: {bleu(usual)}; model alone: {bleu(alone)}; time ratio {time_ratio:.2f}")
    joined = bleu(model.translate(_in_pairs(sources)), _in_pairs(references))
    print(f"  Lines joined in pairs: {joined}; translated apart: {bleu(_in_pairs(usual), _in_pairs(references))}")
    if any("<" in source for source in sources):
        _report_tags(model, sources, references, usual)
        same_tags = list(map(_with_tags_of, sources, references))
        print(f"  With the source's tags in the references: {bleu(usual, same_tags)}; alone: {bleu(alone, same_tags)}")
        return

    in_capitals = bleu(model.translate([source.upper() for source in sources]), lowercase=True)
    print(f"  Case-blind, in capitals: {in_capitals}; as written: {bleu(usual, lowercase=True)}")
    rng = random.Random(1)
    numbers = [str(rng.randrange(1000, 100_000)) for _ in sources[:_LINES_WITH_NUMBERS]]
    lines = [
        source.replace(" ", f" {number} ", 1) if " " in source else f"{source} {number}"
        for source, number in zip(sources, numbers, strict=False)
    ]
    kept = sum(number in re.sub(r"\D", "", text) for number, text in zip(numbers, model.translate(lines), strict=True))
    print(f"  Numbers put into the lines that come through: {kept} of {len(numbers)}")


def _translate_both_ways(model: nmt.Translator, sources: list[str]) -> tuple[list[str], list[str], float]:
    """Return the translations of the model alone, the usual ones, and how many times as long those take."""
    model.translate(sources)  # A statistical model remembers its guesses, which would favour the second to run.
    decoders: dict[str, Decode] = {"alone": partial(model.translate, search=_MODEL_ALONE), "usual": model.translate}
    outputs, seconds = translate_in_turns(decoders, sources, -(-len(sources) // _TURNS))
    return outputs["alone"], outputs["usual"], seconds["usual"] / seconds["alone"]


def _in_pairs(lines: Sequence[str]) -> list[str]:
    return [f"{first} {second}" for first, second in zip(lines[::2], lines[1::2], strict=False)]


def _report_tags(model: nmt.Translator, sources: list[str], references: list[str], translations: list[str]) -> None:
    tagged = [index for index, source in enumerate(sources) if _tags(parse([source]))]
    whole = sum(_structure(sources[index]) == _structure(translations[index]) for index in tagged)
    print(f"  Lines whose tags all come out once, nested as before: {whole} of {len(tagged)}")
    _report_pairs("In the translations", [translations[i] for i in tagged], [references[i] for i in tagged])
    # With the reference as the translation, only the placing of the tags is measured.
    model.memory = Memory({_plain(sources[index]): _plain(references[index]) for index in tagged})
    _report_pairs(
        "Put into the references", model.translate([sources[i] for i in tagged]), [references[i] for i in tagged]
    )


def _report_pairs(title: str, translations: list[str], references: list[str]) -> None:
    same = 0
    possible = 0
    total = 0
    for translation, reference in zip(translations, references, strict=True):
        wanted = _enclosed_words(reference)
        total += wanted.total()
        same += (wanted & _enclosed_words(translation)).total()
        possible += sum(count for words, count in wanted.items() if words in _words(translation))
    print(
        f"  {title}, pairs that enclose the reference's words: {same} of {total} ({same / max(1, total):.1%}); "
        f"{same / max(1, possible):.1%} of those whose words are there"
    )


def _tags(segment: Iterable[str | Code]) -> list[Code]:
    return [code for code in codes_of(segment) if code.kind == "tag"]


def _plain(line: str) -> str:
    return plain_text(parse([line]), as_written).text


def _words(text: str) -> str:
    words = re.findall(r"[^\W_]+", re.sub("<[^<>]*>", " ", text).lower())
    return f" {' '.join(words)} "


def _enclosed_words(line: str) -> Counter[str]:
    parts = parse([line])
    contents = (parts[parts.index(tag.opener) : parts.index(tag) + 1] for tag in _tags(parts) if tag.opener)
    enclosed = Counter(_words(written(content)) for content in contents)
    del enclosed[_words("")]
    return enclosed


def _structure(line: str) -> Counter[tuple[str, ...]]:
    """Count each tag together with the opening tags around it."""
    openers: list[str] = []
    structure: Counter[tuple[str, ...]] = Counter()
    for tag in _tags(parse([line])):
        structure[(*openers, tag.text)] += 1
        if tag.role == "open":
            openers.append(tag.text)
        elif tag.role == "close" and openers:
            openers.pop()
    return structure


def _with_tags_of(source: str, reference: str) -> str:
    """Give a reference the tags of its source, if it has the same ones apart from their attributes."""
    parts = parse([reference])
    tags, source_tags = _tags(parts), _tags(parse([source]))
    if [(tag.role, tag.name) for tag in tags] != [(tag.role, tag.name) for tag in source_tags]:
        return reference
    replacements: dict[str | Code, Code] = dict(zip(tags, source_tags, strict=True))
    return written(replacements.get(part, part) for part in parts)
