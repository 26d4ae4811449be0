"""BERTScore, which compares the tokens of a translation and a reference by their vectors in a pretrained encoder.

Zhang et al. 2020, "BERTScore: Evaluating Text Generation with BERT". Precision is the mean, over the translation's
tokens, of the highest cosine with a token of the reference. Recall is the same the other way round, and a sentence
scores their harmonic mean against its best reference. There are no idf weights, and the scores are not rescaled.

Shapes: T tokens, D width.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nmt.base.errors import UserError
from nmt.base.huggingface import PREFIX, ModelFiles, fetch_model, open_network, open_part
from nmt.evaluation.metrics.metric import ReferenceSets, SentenceMetric, make_signature
from nmt.evaluation.metrics.settings import MetricSettings

_SENTENCES_PER_CHUNK = 512
_TOKENS_PER_BATCH = 2048
_MOST_POSITIONS = 512
# The vectors of the references are kept for the next system, up to this many numbers.
_MOST_REMEMBERED_NUMBERS = 200_000_000


class _Vectors(NamedTuple):
    every: Tensor  # [T, D]: As in the paper's code, the start and end marks can be a token's nearest.
    is_text: Tensor  # [T]


class _Encoder:
    """An encoder up to one of its layers. A text that is longer than it can take is read in windows."""

    def __init__(self, files: ModelFiles, layer: int | None) -> None:
        name = f"bertscore_model={files.name}"
        layer_count = open_part("AutoConfig", files.folder, name).num_hidden_layers
        if layer and layer > layer_count:
            raise UserError(f"bertscore_layer={layer}, but {files.name} has {layer_count} layers; lower it")
        self.layer = layer or layer_count
        self._device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self._tokenizer = open_part("AutoTokenizer", files.folder, name)
        self._network = open_network("AutoModel", files.folder, name, num_hidden_layers=self.layer).to(self._device)
        # RoBERTa's first two positions are never used.
        positions = getattr(self._network.config, "max_position_embeddings", _MOST_POSITIONS)
        self._window = min(positions if positions >= _MOST_POSITIONS else positions - 2, _MOST_POSITIONS)

    @torch.inference_mode()
    def encode(self, texts: list[str]) -> dict[str, _Vectors]:
        windows = [(text, ids) for text in texts for ids in self._windows(text)]
        windows.sort(key=lambda window: -len(window[1]))
        parts: dict[str, list[Tensor]] = {text: [] for text in texts}
        remaining = iter(windows)
        for first in remaining:
            batch = [first, *islice(remaining, max(0, _TOKENS_PER_BATCH // len(first[1]) - 1))]
            inputs = self._tokenizer.pad({"input_ids": [ids for _, ids in batch]}, padding_side="right", verbose=False)
            tensors = {key: torch.tensor(value, device=self._device) for key, value in inputs.items()}
            hidden = torch.nn.functional.normalize(self._network(**tensors).last_hidden_state, dim=2).cpu()
            for (text, ids), vectors in zip(batch, hidden, strict=True):
                parts[text].append(vectors[: len(ids)])
        return {text: _joined(vectors) for text, vectors in parts.items()}

    def _windows(self, text: str) -> Iterator[list[int]]:
        start, *ids, end = self._tokenizer.encode(text, verbose=False)
        size = self._window - 2
        for first in range(0, max(1, len(ids)), size):
            yield [start, *ids[first : first + size], end]


class BertScore(SentenceMetric):
    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        files = fetch_model(settings.bertscore_model.removeprefix(PREFIX), _check_config)
        self._encoder = _open_encoder(files, settings.bertscore_layer)
        self._lowercase = settings.lowercase
        self._references = [list(map(self._prepare, texts)) for texts in zip(*references, strict=True)]
        self._remembered: dict[str, _Vectors] = {}
        self.signature = make_signature(
            references, settings.lowercase, model=files.name, revision=files.revision[:8], layer=self._encoder.layer
        )

    def score_sentences(self, hypotheses: Sequence[str]) -> list[float]:
        pairs = list(zip(map(self._prepare, hypotheses), self._references, strict=True))
        scores = []
        for first in range(0, len(pairs), _SENTENCES_PER_CHUNK):
            chunk = pairs[first : first + _SENTENCES_PER_CHUNK]
            texts = dict.fromkeys(text for hypothesis, references in chunk for text in (hypothesis, *references))
            vectors = self._remembered | self._encoder.encode([text for text in texts if text not in self._remembered])
            for hypothesis, references in chunk:
                scores.append(100 * max(_f_score(vectors[hypothesis], vectors[text]) for text in references))
            if sum(known.every.numel() for known in self._remembered.values()) < _MOST_REMEMBERED_NUMBERS:
                self._remembered |= {text: vectors[text] for _, references in chunk for text in references}
        return scores

    def _prepare(self, text: str) -> str:
        return text.strip().lower() if self._lowercase else text.strip()


_open_encoder = lru_cache(1)(_Encoder)


def _check_config(name: str, config: dict[str, Any]) -> None:
    if config.get("model_type") not in ("bert", "distilbert", "roberta", "xlm-roberta", "camembert", "electra"):
        raise UserError(
            f"bertscore_model={name} is of the type {config.get('model_type')}; choose an encoder like BERT or XLM-R"
        )


def _joined(windows: list[Tensor]) -> _Vectors:
    is_text = [0 < position < len(window) - 1 for window in windows for position in range(len(window))]
    return _Vectors(torch.cat(windows), torch.tensor(is_text))


def _f_score(hypothesis: _Vectors, reference: _Vectors) -> float:
    if not (hypothesis.is_text.any() and reference.is_text.any()):
        return 0.0
    cosines = hypothesis.every @ reference.every.T
    precision = cosines[hypothesis.is_text].amax(1).mean()
    recall = cosines[:, reference.is_text].amax(0).mean()
    return float(2 * precision * recall / (precision + recall))
