"""Phrase-based statistical translation, with its inner loops compiled by Numba."""
