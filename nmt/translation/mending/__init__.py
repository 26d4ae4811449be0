"""Mends what a model gets wrong in a translation: numbers, names, symbols, placeholders and repeats."""
