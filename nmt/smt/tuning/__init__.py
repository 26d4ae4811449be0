"""Fits the feature weights to BLEU on the validation set."""
