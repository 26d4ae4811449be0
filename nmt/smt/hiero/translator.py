"""The `Translator` of a hierarchical system. It runs the chart decoder, and turns its derivations into tokens."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path

from nmt.base.jit import Floats, Ints
from nmt.smt.hiero.decoder import ChartDecoder
from nmt.smt.hiero.extract import FIRST_GAP, SECOND_GAP
from nmt.smt.hiero.features import HIERO_FEATURES
from nmt.smt.hiero.grammar import open_grammar
from nmt.smt.hiero.hypergraph import GLUE_RULE
from nmt.smt.language import Language
from nmt.smt.phrase import store
from nmt.smt.phrase.decoder.features import sequence_features
from nmt.smt.phrase.log_linear import LogLinearTranslator, Translation, links_inside
from nmt.smt.phrase.source_sentence import SourceSentence
from nmt.smt.phrase.table import PhrasePairs
from nmt.smt.searches import HIERO_SEARCHES
from nmt.smt.tuning.tuner import NbestList
from nmt.translation.hypothesis import Segment
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.word_alignment import Link

GAP_NAMES = {FIRST_GAP: "[X,1]", SECOND_GAP: "[X,2]"}

RULES = "rules"


@dataclass
class _Output:
    """What has been read of a derivation so far."""

    tokens: list[str] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    rules: list[Segment] = field(default_factory=list)


class HieroTranslator(LogLinearTranslator):
    """A trained hierarchical system. `sequence_groups` maps the name of each language model to its feature group."""

    searches = HIERO_SEARCHES

    def __init__(
        self,
        info: ModelInfo,
        languages: tuple[Language, Language],
        decoder: ChartDecoder,
        sequence_groups: dict[str, str],
        threads: int | None,
    ) -> None:
        features = [*HIERO_FEATURES, *sequence_features(sequence_groups)]
        super().__init__(info, languages, decoder.table, features, threads)
        self.decoder = decoder

    def nbest_for_tuning(self, source: Ints, pairs: PhrasePairs, weights: Floats, n: int) -> NbestList:
        derivations = self.decoder.decode(source, pairs, weights, SearchSettings(), n)
        return NbestList(derivations.features, derivations.words)

    def _translations(self, sentence: SourceSentence, search: SearchSettings, n: int) -> Iterator[Translation]:
        found = self.decoder.decode(sentence.words, self._pairs_of(sentence, search), self.weights, search, n)
        for (first, end), features in zip(pairwise(found.starts), found.features, strict=True):
            # The glue rules only put the trees of the other rules side by side, so they are not shown.
            steps = iter([step for step in found.steps[first:end].tolist() if step[0] != GLUE_RULE])
            output = _Output()
            for step in steps:
                self._read_tree(sentence, found.rules, step, steps, output)
            yield Translation(output.tokens, features, output.links, derivation=tuple(output.rules))

    def _read_tree(
        self, sentence: SourceSentence, rules: PhrasePairs, step: list[int], steps: Iterator[list[int]], output: _Output
    ) -> None:
        """Add a step to the output, and with it the following `steps` that fill its gaps."""
        rule, start, end = step
        tokens = self._target_tokens(sentence, rules, rule)
        gaps = {j: symbol for j, symbol in enumerate(rules.target(rule)) if symbol in GAP_NAMES}
        place = len(output.rules)
        gap_spans = {}
        token_indices = {}
        for j, token in enumerate(tokens):
            if j in gaps:
                child = next(steps)
                gap_spans[gaps[j]] = range(*child[1:])
                self._read_tree(sentence, rules, child, steps, output)
                tokens[j] = GAP_NAMES[gaps[j]]
            else:
                token_indices[j] = len(output.tokens)
                output.tokens.append(token)

        # A gap is one symbol of the source, at the position of its first word.
        name_at = {span[0]: GAP_NAMES[gap] for gap, span in gap_spans.items()}
        inside_gaps = {position for span in gap_spans.values() for position in span[1:]}
        positions = [position for position in range(start, end) if position not in inside_gaps]
        links = links_inside(rules, rule, len(tokens))
        output.links += [(positions[i], token_indices[j]) for i, j in links if j not in gaps]
        source_symbols = [[name_at[i]] if i in name_at else sentence.groups[i] for i in positions]
        source_text = _text_with_gaps([token for symbol in source_symbols for token in symbol], sentence.source_text)
        output.rules.insert(place, Segment(source_text, _text_with_gaps(tokens, sentence.target_text), start, end))


def _text_with_gaps(tokens: list[str], text_of: Callable[[list[str]], str]) -> str:
    """Return one side of a rule. The names of gaps must not go through `text_of`, which takes digits for masks."""
    runs = groupby(tokens, lambda token: token in GAP_NAMES.values())
    return " ".join(" ".join(run) if is_gap else text_of(list(run)) for is_gap, run in runs)


def open_translator(model: Path, info: ModelInfo, threads: int | None) -> HieroTranslator:
    """The `Opener` of hierarchical models."""
    automaton, token_maps, groups = store.open_sequence_models(model)
    decoder = ChartDecoder(store.open_table(model), open_grammar(model / RULES), automaton, token_maps)
    return HieroTranslator(info, store.open_languages(model), decoder, groups, threads)


def load_model(model: Path, threads: int | None) -> HieroTranslator:
    """Check the files of a model folder, and return its translator."""
    return store.load_with(open_translator, model, threads)
