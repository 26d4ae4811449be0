"""The settings that follow from the size of the corpus when the user gives none."""

import math

# Where the rules are anchored: the target tokens of Multi30k, on which they were chosen.
_ANCHOR = 450_000


def vocab_size(characters: int) -> int:
    """For the text that one vocabulary must cover: 2,000 for 5,000 captions, up to the usual 32,000."""
    return min(32_000, max(500, 500 * round(2.5 * math.sqrt(characters) / 500)))


def batch_tokens(target_tokens: int) -> int:
    """A small corpus needs many updates; a large one can afford steadier ones."""
    return min(8192, max(512, 2 ** round(math.log2(2048 * (target_tokens / _ANCHOR) ** 0.3))))


def epochs(target_tokens: int) -> int:
    return min(60, max(3, round(30 * (_ANCHOR / target_tokens) ** 0.4)))


def weight_decay(steps_per_epoch: int) -> float:
    """Weights forget over 1 / (rate * decay) steps, which should be more of them the more there is to learn."""
    return min(0.3, max(0.02, round(0.2 * math.sqrt(240 / steps_per_epoch), 2)))


def subword_dropout(parameters: int, target_tokens: int) -> float:
    """It costs longer batches, so a corpus that is large beside the model goes without."""
    return min(0.05, round(0.012 * parameters / target_tokens, 2))


def dropout(parameters: int, target_tokens: int, epoch: int) -> float:
    """A model overfits as it sees the same text again, and sooner the larger it is beside that text.

    Going by the passes so far suits any budget, without knowing how many more will fit into it.
    """
    return min(0.25, round(0.016 * math.sqrt(epoch * parameters / target_tokens), 2))
