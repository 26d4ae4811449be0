"""Turns users' files into clean sentence pairs. This package handles only text, and knows nothing about models.

`streams`, `encoding` and `lines` turn a path into bytes, text and lines. `formats/` parses each file format, and
`reader` and `corpora` choose the parser. `cleaning` filters the pairs, and `prepared` splits and stores them.
"""
