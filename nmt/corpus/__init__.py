"""From users' files to clean sentence pairs. Knows only text."""
