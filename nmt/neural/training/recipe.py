"""The rules that choose a setting from the corpus and the model, when the user leaves that setting out.

`target_tokens` is always the number of target tokens in the training set.
"""

import math
from collections.abc import Iterable

# The rules were chosen on Multi30k, which has about this many target tokens.
_MULTI30K_TOKENS = 450_000
_SMALLEST_SCALED_BATCH = 1024  # Below this, the optimiser takes too large a share of each step.
_TOKENS_PER_DEVICE = 8192
_FEWEST_STEPS_PER_EPOCH = 200
_LARGEST_BATCH = 65_536
_MOST_EPOCHS = 60
_TOKENS_PER_PARAMETER = 30
_FEWEST_TOKENS_FOR_PENALTIES = 200_000
# Of their runs of 8 words, talks, captions and articles repeat at most 2%. Interface strings and manuals repeat 7%.
_PASSAGE_WORDS = 8
_MOST_REPEATED_IN_FREE_TEXT = 0.03
_LEAST_REPEATED_IN_FORMULAIC_TEXT = 0.06
_DROPOUT_SCALE_IN_FORMULAIC_TEXT = 0.2
# Fewer pairs cannot teach repairing, and more would take minutes to open as a memory.
PAIRS_FOR_MATCHES = range(5000, 1_000_001)
LEAST_MATCHED_SHARE = 0.15


def vocab_size(characters: int, scale: float = 1.0) -> int:
    """Return the size of a vocabulary for a text of this many characters.

    Before it is multiplied by `scale`, it is 2,000 for 5,000 pairs of captions, and grows to the usual 32,000.
    """
    size = 500 * round(2.5 * scale * math.sqrt(characters) / 500)
    return min(32_000, max(500, size))


def batch_tokens(target_tokens: int, scale: float = 1.0, gpus: int = 0) -> int:
    """Return the batch size over all devices.

    A small corpus needs many updates, and a large one can afford less noisy ones. On GPUs a small batch takes as long
    as a large one, so it grows until it fills them, or until an epoch would have too few steps.
    """
    size = 2048 * (target_tokens / _MULTI30K_TOKENS) ** 0.3
    power_of_two = 2 ** round(math.log2(size))
    size = min(_TOKENS_PER_DEVICE, max(512, power_of_two))
    affordable = 2 ** math.floor(math.log2(max(1, target_tokens / _FEWEST_STEPS_PER_EPOCH)))
    size = max(size, min(gpus * _TOKENS_PER_DEVICE, affordable, _LARGEST_BATCH))
    return max(round(scale * size), min(size, _SMALLEST_SCALED_BATCH))


def epochs(target_tokens: int) -> int:
    """Return the number of epochs, which is smaller for a larger corpus."""
    return min(_MOST_EPOCHS, max(3, round(30 * (_MULTI30K_TOKENS / target_tokens) ** 0.4)))


def epochs_on_gpu(target_tokens: int, parameters: int) -> int:
    """Return the number of epochs on a GPU, which has the time to show the model 30 tokens for each parameter."""
    return max(epochs(target_tokens), min(_MOST_EPOCHS, round(_TOKENS_PER_PARAMETER * parameters / target_tokens)))


def learning_rate(width: int, optimizer: str) -> float:
    """Return the peak learning rate, to one digit. Above width 128 it falls, so that a step changes a layer as much.

    The largest singular value of an update grows with the root of the width under Muon, and with the width under AdamW.
    """
    power = 0.5 if optimizer == "muon" else 1
    return float(f"{0.006 * min(1, 128 / width) ** power:.1g}")


def muon_scale(width: int) -> float:
    """Return the factor on the rate of an RNN's matrices. At the full rate, the gates of a wide one saturate."""
    return min(1.0, max(0.25, 64 / width))


def weight_decay(steps_per_epoch: int) -> float:
    """Return the weight decay.

    Weights forget over 1 / (learning rate * decay) steps. That time should be longer when there is more to learn.
    """
    return min(0.3, max(0.02, round(0.2 * math.sqrt(240 / steps_per_epoch), 2)))


def subword_dropout(parameters: int, target_tokens: int) -> float:
    """Return the rate of subword dropout. It lengthens batches, so a corpus that is large for the model gets none."""
    return min(0.05, round(0.012 * parameters / target_tokens, 2))


def spelling_penalty(target_tokens: int) -> float:
    """Return the model's default for `search.spelling`. A very small corpus lacks too many real words to judge by."""
    return 2.0 if target_tokens >= _FEWEST_TOKENS_FOR_PENALTIES else 0.0


def repetition_penalty(target_tokens: int) -> float:
    """Return the model's default for `search.repetition`. A very small corpus has short pieces, which rightly recur."""
    return 1.0 if target_tokens >= _FEWEST_TOKENS_FOR_PENALTIES else 0.0


def dropout_growth(parameters: int, target_tokens: int, scale: float = 1.0) -> float:
    """Return the dropout rate of the first epoch. A model overfits sooner if it is large for its text."""
    return float(f"{0.016 * scale * math.sqrt(parameters / target_tokens):.6g}")


def dropout(growth: float, epoch: float) -> float:
    """Return the dropout rate for an epoch, counted from 1.

    A model overfits as it sees the same text again. The rate depends on the epochs so far, so it suits any budget
    without knowing how many more epochs will fit.
    """
    return min(0.25, round(growth * math.sqrt(epoch), 2))


def repeated_share(sentences: Iterable[str]) -> float:
    """Return the share of the runs of 8 words that repeat an earlier one. Copies of a whole sentence do not count."""
    passages = [
        hash(tuple(words[start : start + _PASSAGE_WORDS]))
        for words in map(str.split, set(sentences))
        for start in range(len(words) - _PASSAGE_WORDS + 1)
    ]
    return 1 - len(set(passages)) / len(passages) if passages else 0.0


def dropout_scale(repeated: float) -> float:
    """Return the factor for the dropout rate, given the `repeated_share` of the corpus.

    In formulaic text, a new sentence is often an old one with a few words changed. It then pays to learn by heart.
    """
    span = _LEAST_REPEATED_IN_FORMULAIC_TEXT - _MOST_REPEATED_IN_FREE_TEXT
    formulaic = min(1.0, max(0.0, (repeated - _MOST_REPEATED_IN_FREE_TEXT) / span))
    return 1 - formulaic * (1 - _DROPOUT_SCALE_IN_FORMULAIC_TEXT)
