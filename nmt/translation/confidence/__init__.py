"""The confidence of a translation: the chrF that it is expected to have, going by the model's validation set."""
