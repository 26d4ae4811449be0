"""Every figure in docs/benchmarks.md that is not a plain `nmt` command comes from a module here."""
