"""Scores for translations. Knows only text."""
