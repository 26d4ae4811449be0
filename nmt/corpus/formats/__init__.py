"""A module per file format. Each reads a `Stream` into a `Corpus`, as it goes."""
