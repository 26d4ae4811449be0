"""Deals with the characters of a corpus that a pretrained vocabulary lacks. It has no bytes to spell them with.

T5 lacks even Ä and Ö, but its embeddings have spare rows. Those are given to the commonest missing letters.
"""

import json
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

import torch

from nmt.base.atomic import remove, write_json
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.prepared import PreparedCorpus
from nmt.pretrained.spec import PretrainedSpec
from nmt.pretrained.tokenizer import OFFSET, PretrainedTokenizer
from nmt.translation.directions import direction_of

_SAMPLE_CHARACTERS = 2_000_000
_MOST_UNKNOWN_SHARE = 0.2
# A rarer letter cannot be learnt. It is better left unknown, so that a foreign word is carried around the model.
_LEAST_COUNT = 5
_LEAST_SHARE = 5e-5
_SHOWN_CHARACTERS = 8
_TOKENIZER_FILE = "tokenizer.json"


def add_missing_letters(corpus: PreparedCorpus, spec: PretrainedSpec, description: Path) -> None:
    """Add what can be added to the copy of the tokeniser in the folder `description`, and report the rest."""
    missing = _missing_characters(corpus, spec)
    file = description / _TOKENIZER_FILE
    content = json.loads(file.read_bytes()) if file.exists() else {"model": {}}
    size = len(spec.prompts.tokenizer)
    added = []
    # A unigram model has a list of scored pieces. New ones take the next ids, so every token must be in that list.
    if isinstance(content["model"].get("vocab"), list) and len(content["model"]["vocab"]) == size:
        least_count = max(_LEAST_COUNT, _LEAST_SHARE * min(corpus.characters, _SAMPLE_CHARACTERS))
        letters = [letter for letter, count in missing.most_common() if letter.isalpha() and count >= least_count]
        added = letters[: max(0, spec.prompts.config.vocab_size - size)]
    if added:
        lowest_score = min(score for _, score in content["model"]["vocab"])
        content["model"]["vocab"] += [[letter, lowest_score] for letter in added]
        write_json(file, content)
        remove(description / "spiece.model")  # This older form of the tokeniser would lack them.
        log.info(f"Subwords: the vocabulary gains the letters {' '.join(added)}")
    if rest := [character for character, _ in missing.most_common() if character not in added]:
        shown = " ".join(rest[:_SHOWN_CHARACTERS])
        log.info(f"Subwords: the model cannot read or write {len(rest)} of the text's characters, such as {shown}")


@torch.no_grad()
def start_new_letters(network: Any, old: PretrainedTokenizer, new: PretrainedTokenizer) -> None:
    """Give each added letter a vector between those of the unknown token, which stood for it, and of a like letter."""
    matrices = {layer.weight for layer in (network.get_input_embeddings(), network.get_output_embeddings())}
    for token, (old_piece, letter) in enumerate(zip(old.pieces, new.pieces, strict=True)):
        if letter == old_piece:
            continue
        alike = (letter.lower(), unicodedata.normalize("NFD", letter)[0])
        like_token = next((old.pieces.index(piece) for piece in alike if piece in old.pieces), token)
        for matrix in matrices:
            matrix[token - OFFSET] = 0.8 * matrix[old.unknown - OFFSET] + 0.5 * matrix[like_token - OFFSET]


def _missing_characters(corpus: PreparedCorpus, spec: PretrainedSpec) -> Counter[str]:
    missing: Counter[str] = Counter()
    sides = zip(*corpus.sample(_SAMPLE_CHARACTERS), strict=True)
    for language, tokenizer, sentences in zip(direction_of(spec.info), spec.vocabularies, sides, strict=True):
        counts = Counter("".join(sentences))
        encoded = zip(counts, tokenizer.encode(counts), strict=True)
        unknown = Counter({character: counts[character] for character, ids in encoded if tokenizer.unknown in ids})
        share = unknown.total() / counts.total()
        if share > _MOST_UNKNOWN_SHARE:
            shown = " ".join(character for character, _ in unknown.most_common(_SHOWN_CHARACTERS))
            raise UserError(
                f"the vocabulary of {spec.prompts.name} lacks {share:.0%} of the {language} text's characters, "
                f"such as {shown}; choose a model for that script, or leave init= out"
            )
        missing += unknown
    return missing
