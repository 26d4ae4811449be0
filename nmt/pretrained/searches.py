"""The searches of pretrained models. They are those of a neural model, which alone has a lexicon and a shortlist."""

from dataclasses import replace

from nmt.neural.search.searches import NEURAL_SEARCHES

PRETRAINED_SEARCHES = replace(
    NEURAL_SEARCHES,
    model_description="a pretrained model",
    settings={name: set(used) - {"shortlist", "coverage"} for name, used in NEURAL_SEARCHES.settings.items()},
)
