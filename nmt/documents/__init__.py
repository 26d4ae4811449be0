"""Files that are read, translated and written back with all else kept as it was."""
