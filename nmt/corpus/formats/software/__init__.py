"""The files in which programs keep their texts by key. A reader says where a value lies, and how to write another."""
