"""Models from Hugging Face, which run under the search and the trainer of the neural family."""
