"""Decoding algorithms, written once against the step interface."""
