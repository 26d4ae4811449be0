"""Approved translations: the exact ones, the near matches, and the file that keeps corrections."""
