"""A phrase table that stores the aligned corpus, and extracts phrase pairs only when a sentence needs them."""
