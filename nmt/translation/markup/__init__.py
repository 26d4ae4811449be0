"""Takes tags, Markdown and accelerator marks out of a line, and puts them into its translation."""
