"""`nmt unsupervised`: a lexicon, rounds of phrase-based back-translation, and then rounds of a network."""
