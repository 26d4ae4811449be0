"""The command line: Hydra overrides in, dataclasses out, one module per command."""
