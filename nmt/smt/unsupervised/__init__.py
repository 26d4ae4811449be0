"""Translation without parallel text: a lexicon from word embeddings, and phrase tables by back-translation."""
