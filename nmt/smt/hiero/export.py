"""Exports a hierarchical model's grammar and weights in the text formats of cdec."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from nmt.base.jit import Ints
from nmt.smt.hiero.features import HIERO_FEATURES, rule_features
from nmt.smt.hiero.grammar import all_rules
from nmt.smt.hiero.translator import GAP_NAMES, load_model
from nmt.smt.phrase.export import escape_words, format_links, open_compressed
from nmt.smt.phrase.extracted_table import phrases_at
from nmt.smt.phrase.store import open_sentences
from nmt.smt.phrase.table import ListedTable, PhrasePairs


def export_cdec(model: Path, out: Path) -> None:
    """Write grammar.gz and weights.txt of the model folder `model` into the folder `out`."""
    translator = load_model(model, None)
    assert isinstance(translator.table, ListedTable)
    source_names, target_names = (_symbol_names(language.vocabulary.words()) for language in translator.languages)
    source_words = open_sentences(model)[0].words
    phrases = ((pairs, phrases_at(source_words, pairs.spans[:, 0])) for pairs in translator.table.all_pairs())
    with open_compressed(out / "grammar.gz") as file:
        for chunks in (phrases, all_rules(translator.decoder.grammar)):
            for rules, sources in chunks:
                file.writelines(f"{line}\n" for line in _rule_lines(rules, sources, source_names, target_names))
    weights = translator.by_feature_name(translator.weights)
    (out / "weights.txt").write_text("".join(f"{name} {weight:.6g}\n" for name, weight in weights.items()))


def _symbol_names(words: Sequence[str]) -> list[str]:
    return [GAP_NAMES.get(symbol, name) for symbol, name in enumerate(escape_words(words))]


def _rule_lines(rules: PhrasePairs, sources: Ints, source_names: list[str], target_names: list[str]) -> Iterator[str]:
    rows = zip(sources.tolist(), rules.spans.tolist(), rule_features(rules).tolist(), strict=True)
    for rule, (symbols, (start, end), values) in enumerate(rows):
        source = " ".join(source_names[symbol] for symbol in symbols[: end - start])
        target = " ".join(target_names[symbol] for symbol in rules.target(rule))
        named_values = zip(HIERO_FEATURES, values, strict=True)
        features = " ".join(f"{feature.name}={value:.6g}" for feature, value in named_values if value)
        links = format_links((i, j) for i, j in rules.pair_links(rule) if symbols[i] not in GAP_NAMES)
        yield f"[X] ||| {source} ||| {target} ||| {features} ||| {links}"
