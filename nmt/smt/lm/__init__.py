"""N-gram models over words, word classes and operations."""
