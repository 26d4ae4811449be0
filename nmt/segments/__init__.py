"""The syntax of lines and of documents' segments, apart from any model: how it is found, and how it is checked."""
