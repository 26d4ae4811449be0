"""Neural translation: subwords, models, training and search."""
