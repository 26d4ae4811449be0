"""Language models that translate behind OpenAI's chat API."""
