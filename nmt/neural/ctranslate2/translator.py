"""Translates text with a model that has been exported to CTranslate2."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nmt.base.cache import check_files
from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.neural.alignment import to_token_links
from nmt.neural.ctranslate2.library import MAX_POSITIONS, import_ctranslate2
from nmt.neural.model_spec import ModelSpec
from nmt.neural.search.searches import CTRANSLATE2_SEARCHES
from nmt.neural.store import load_spec
from nmt.neural.tokenizers.subwords import Subwords
from nmt.neural.tokens import BOS, PAD, UNK
from nmt.translation.hypothesis import Hypothesis, PairScore
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import TokenLinks

_BATCHING = {"max_batch_size": 512, "batch_type": "tokens", "max_input_length": MAX_POSITIONS}


def load_exported(folder: Path, settings: DecodingSettings) -> Translator:
    """Open an exported model. On a CPU it gets a worker of one thread for each core."""
    check_files(folder, read_manifest(folder / MODEL_MANIFEST).get("files", {}))
    ctranslate2 = import_ctranslate2()
    device, _, index = settings.device.partition(":")
    on_gpu = device == "cuda" or (device == "auto" and ctranslate2.get_cuda_device_count())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = 1 if on_gpu else settings.threads or cores
    torch_threads = torch.get_num_threads()
    try:
        engine = ctranslate2.Translator(
            str(folder), device, device_index=int(index or 0), inter_threads=workers, intra_threads=1
        )
    except (RuntimeError, ValueError) as error:
        raise UserError(
            f"CTranslate2 cannot run {folder} on device={settings.device} ({error}); use device=cpu"
        ) from error
    torch.set_num_threads(torch_threads)  # The two libraries share OpenMP's setting.
    return ExportedTranslator(load_spec(folder), engine)


class ExportedTranslator(Translator):
    searches = CTRANSLATE2_SEARCHES

    def __init__(self, spec: ModelSpec, engine: Any) -> None:
        super().__init__(spec.info)
        self._spec = spec
        self.known_words = spec.known_words()
        self._engine = engine
        self._target_ids = {piece: token for token, piece in enumerate(spec.vocabularies.target.pieces)}

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        """Return the attention of a search that is made to begin with each translation."""
        vocabularies = self._spec.vocabularies
        source_ids = vocabularies.source.encode(sources)
        target_ids = vocabularies.target.encode(translations)
        prefixes = [pieces[: MAX_POSITIONS - 2] for pieces in _pieces_of(target_ids, vocabularies.target)]
        results = self._engine.translate_batch(
            _pieces_of(source_ids, vocabularies.source),
            target_prefix=prefixes,
            beam_size=1,
            max_decoding_length=max(map(len, prefixes), default=0) + 1,
            return_attention=True,
            **_BATCHING,
        )
        links = []
        for result, source, target in zip(results, source_ids, target_ids, strict=True):
            attention = np.array(result.attention[0], ndmin=2)
            is_whole = attention.shape[0] >= len(target) and attention.shape[1] >= len(source)
            links.append(to_token_links(attention if is_whole else None, source, target, vocabularies))
        return links

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        beam_size = search.beam_size if search.name == "beam" else 1
        if n > beam_size:
            raise UserError(f"nbest={n} needs search=beam with search.beam_size={n} or more")
        sources = _to_pieces(sentences, self._spec.vocabularies.source)
        lengths = np.array([len(pieces) + 1 for pieces in sources], np.int64)
        max_lengths = self._spec.max_lengths(lengths, search).clip(max=MAX_POSITIONS - 1)
        # A call takes one length limit, so sentences with the same limit go together. The calls run side by side.
        pending: dict[int, Any] = {}
        for max_length in np.unique(max_lengths).tolist():
            indices = np.flatnonzero(max_lengths == max_length).tolist()
            results = self._engine.translate_batch(
                [sources[i] for i in indices],
                beam_size=beam_size,
                num_hypotheses=n,
                length_penalty=search.length_penalty,
                min_decoding_length=search.min_length,
                max_decoding_length=max_length,
                no_repeat_ngram_size=search.no_repeat_ngram or 0,
                suppress_sequences=[[self._spec.vocabularies.target.pieces[token]] for token in (PAD, UNK, BOS)],
                return_scores=True,
                asynchronous=True,
                **_BATCHING,
            )
            pending.update(zip(indices, results, strict=True))
        return [self._to_hypotheses(pending[i].result()) for i in range(len(sentences))]

    def _to_hypotheses(self, result: Any) -> list[Hypothesis]:
        hypotheses = []
        for pieces, score in zip(result.hypotheses, result.scores, strict=True):
            text = self._spec.vocabularies.target.decode(self._target_ids[piece] for piece in pieces)
            hypotheses.append(Hypothesis(text, score))
        return hypotheses

    def _score(self, sources: list[str], targets: list[str]) -> list[PairScore]:
        source_pieces = _to_pieces(sources, self._spec.vocabularies.source)
        target_pieces = _to_pieces(targets, self._spec.vocabularies.target)
        results = self._engine.score_batch(source_pieces, target_pieces, **_BATCHING)
        return [PairScore(sum(result.log_probs), max(1, len(result.log_probs))) for result in results]


def _to_pieces(sentences: list[str], subwords: Subwords) -> list[list[str]]:
    return _pieces_of(subwords.encode(sentences), subwords)


def _pieces_of(id_lists: list[list[int]], subwords: Subwords) -> list[list[str]]:
    return [[subwords.pieces[token] for token in ids] for ids in id_lists]
