"""The searches of neural models, and the settings that each of them reads."""

from nmt.base.unused import Unused
from nmt.translation.searches import Searches
from nmt.translation.settings import SearchSettings

_ANY_ENGINE = ("length_penalty", "min_length", "max_length", "no_repeat_ngram")
_PYTORCH = (*_ANY_ENGINE, "align", "batch_tokens", "shortlist")


def _special_cases(search: SearchSettings) -> Unused:
    if search.name in ("greedy", "sample"):
        return {"beam_size": f"with search={search.name}, except in sentences whose terms must be forced"}
    if search.name == "beam" and search.beam_size == 1:
        return dict.fromkeys(
            ("lookahead", "coverage", "spelling", "repetition"), "with search.beam_size=1, which is greedy search"
        )
    if search.name == "diverse" and (search.groups or search.beam_size) == 1:
        return {"diversity": "with only one group"}
    return {}


NEURAL_SEARCHES = Searches(
    "a neural model",
    {
        "beam": (*_PYTORCH, "beam_size", "lookahead", "coverage", "spelling", "repetition"),
        "greedy": _PYTORCH,
        "sample": (*_PYTORCH, "temperature", "top_k", "top_p", "seed"),
        "diverse": (*_PYTORCH, "beam_size", "lookahead", "groups", "diversity"),
    },
    _special_cases,
)

CTRANSLATE2_SEARCHES = Searches("a CTranslate2 model", {"beam": (*_ANY_ENGINE, "beam_size"), "greedy": _ANY_ENGINE})

_MASK_PREDICT = ("iterations", "min_length", "max_length", "align", "batch_tokens", "shortlist")
# Its beam holds translations of different lengths.
MASK_PREDICT_SEARCHES = Searches(
    "a mask-predict model", {"beam": (*_MASK_PREDICT, "beam_size"), "greedy": _MASK_PREDICT}
)
