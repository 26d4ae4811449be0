"""Measures every figure in docs/ that does not come from a plain `nmt` command.

Each part of the benchmark is a module with a function `run`. A peer is another toolkit that we compare nmt with.
"""
